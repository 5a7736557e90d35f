import { batchCodec } from '@millrace/columnar';
import { type Column, MillraceError, quoted, type Row, rowUpgrader, type Schema, widening } from '@millrace/model';

/** Rows with the columns that describe them. */
export interface Rows<R = Row> {
  readonly columns: readonly Column[];
  readonly rows: readonly R[];
}

/** Turns rows of `from` into rows of `to`, by column id. A column that `from` lacks is null. */
export function projector(from: readonly Column[], to: readonly Column[]): (row: Row) => Row {
  if (from === to) return (row) => row;
  for (const { id, name, type } of to) {
    const source = from.find((column) => column.id === id);
    if (source && !widening({ ...source.type, notNull: true }, type)) {
      throw new MillraceError('VERSION_CONFLICT', `the type of column ${quoted(name)} changed while it was being read`);
    }
  }
  return rowUpgrader(from, to, null);
}

/** Decodes a batch of `schema` that the bucket pruned to `sent` (or did not), as rows of `to`. */
export function decodeBatch(
  batch: Uint8Array,
  schema: Schema,
  sent: readonly Column[] | undefined,
  to: readonly Column[],
): Row[] {
  const columns = sent?.flatMap(({ id }) => schema.columns.find((column) => column.id === id) ?? []) ?? schema.columns;
  return batchCodec(columns.map((column) => column.type))
    .decode(batch)
    .map(projector(columns, to));
}
