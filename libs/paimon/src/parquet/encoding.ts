import { type Column, type DataType, isScalar, isTimestamp } from '@millrace/model';
import type { LakeSchema } from '../schema/schema.js';
import type { ShreddedObject } from '../variant/shredding.js';

/** What a file's schema leaves open about one of its columns. */
export interface ColumnEncoding {
  readonly id: number;
  /**
   * Some values do not fit the column's Parquet type, so the file has the further column `_EXACT_<id>`.
   * For a timestamp, the column is in microseconds and that one has the nanoseconds that remain.
   * For any other type, it has the whole of each value that did not fit, as `rowCodec` writes it.
   */
  readonly hasExact?: boolean;
  readonly shredding?: ShreddedObject;
}

/** Lists only the columns about which there is something to say. */
export type FileEncoding = readonly ColumnEncoding[];

/** Timestamps beyond this many nanoseconds from 1970 do not fit 64 bits. DuckDB takes the largest value for infinity. */
export const fileNanosMax = 2n ** 63n - 2n;

export function isFineTimestamp(type: DataType): boolean {
  return isTimestamp(type) && 'precision' in type && type.precision > 6;
}

export function mayHaveEncoding({ type }: Column): boolean {
  return !isScalar(type) || isFineTimestamp(type);
}

export function encodingOf(encoding: FileEncoding, { id }: Column): ColumnEncoding {
  return encoding.find((column) => column.id === id) ?? { id };
}

export function exactColumns(schema: LakeSchema, encoding: FileEncoding): Column[] {
  return schema.columns.filter((column) => encodingOf(encoding, column).hasExact);
}

export type TimestampUnit = 'ms' | 'us' | 'ns';

export function timestampUnit(precision: number, hasExact = false): TimestampUnit {
  if (precision <= 3) return 'ms';
  return precision <= 6 || hasExact ? 'us' : 'ns';
}

/** Names for a file's columns, in order, that SQL can use whatever users have called them. */
export function columnAliases(schema: LakeSchema, encoding: FileEncoding): string[] {
  return [
    ...(schema.key.length > 0 ? [...schema.key.map(({ id }) => `k${id}`), 'seq', 'kind'] : []),
    ...schema.columns.map(({ id }) => `v${id}`),
    ...exactColumns(schema, encoding).map(({ id }) => `x${id}`),
  ];
}
