import { type Column, isScalar, MillraceError, quoted } from '@millrace/model';
import { columnOf } from '../read/filter.js';
import type { CompactRequest } from '../requests.js';
import type { LakeSchema } from '../schema/schema.js';

export type Order = NonNullable<CompactRequest['order']>;

const orderColumnsMax = 8;

export function orderColumns(schema: LakeSchema, { columns }: Order): Column[] {
  if (schema.key.length > 0) {
    throw new MillraceError(
      'UNSUPPORTED',
      'the files of a table with a primary key are sorted by that key, and cannot take another order',
    );
  }
  if (columns.length === 0 || columns.length > orderColumnsMax) {
    throw new MillraceError('BAD_REQUEST', `an order needs 1 to ${orderColumnsMax} columns`);
  }
  return columns.map((id) => {
    const column = columnOf(schema.columns, id);
    if (isScalar(column.type)) return column;
    throw new MillraceError('TYPE_MISMATCH', `${quoted(column.name)} has no order`, { column: column.name });
  });
}

/** The rows of a write buffer's table, and what to sort them by within each bucket. */
export function ordered(table: string, schema: LakeSchema, order: Order | undefined): { source: string; by: string } {
  const cells = (order ? orderColumns(schema, order) : schema.key).map(({ id }) => `v${id}`);
  if (order?.strategy !== 'zorder') return { source: table, by: [...cells, 'seq'].join() };
  // The curve runs over ranks rather than values, so that every column weighs the same whatever its type and skew.
  const bits = Math.min(16, Math.floor(62 / cells.length));
  const rankOf = (cell: string): string =>
    `floor(percent_rank() OVER (PARTITION BY bucket ORDER BY ${cell}) * ${2 ** bits - 1})::BIGINT`;
  const ranks = cells.map((cell, index) => `${rankOf(cell)} AS rank${index}`);
  const curve = cells.flatMap((_, index) =>
    Array.from(
      { length: bits },
      (_, bit) => `(((rank${index} >> ${bit}) & 1) << ${(bit + 1) * cells.length - 1 - index})`,
    ),
  );
  return { source: `(SELECT *, ${ranks} FROM ${table})`, by: `${curve.join(' + ')}, seq` };
}
