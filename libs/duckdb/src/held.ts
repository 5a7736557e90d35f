import { type DataType, isBinary, isScalar, isTimestamp, msPerDay, pow10, toBuffer, type Value } from '@millrace/model';

/**
 * DuckDB holds each value as JavaScript does: a DECIMAL as its unscaled integer, a timestamp as nanoseconds in 128 bits,
 * a DATE or TIME as a count. So order and equality agree, and nothing is rounded. A nested value is opaque bytes.
 */
export type HeldType = 'BOOLEAN' | 'INTEGER' | 'BIGINT' | 'HUGEINT' | 'DOUBLE' | 'VARCHAR' | 'BLOB';

export function heldType(type: DataType): HeldType {
  if (type.kind === 'BOOLEAN' || type.kind === 'BIGINT') return type.kind;
  if (type.kind === 'DECIMAL') return type.precision <= 18 ? 'BIGINT' : 'HUGEINT';
  if (type.kind === 'FLOAT' || type.kind === 'DOUBLE') return 'DOUBLE';
  if (type.kind === 'CHAR' || type.kind === 'STRING' || type.kind === 'VARIANT') return 'VARCHAR';
  if (isTimestamp(type)) return 'HUGEINT';
  return isBinary(type) || !isScalar(type) ? 'BLOB' : 'INTEGER';
}

/** Text and bytes are spelt in hexadecimal, so that no character of a user's reaches the SQL. */
export function heldLiteral(type: DataType, value: Value): string {
  if (value === null) return `CAST(NULL AS ${heldType(type)})`;
  if (typeof value === 'string') return `decode(from_hex('${Buffer.from(value).toString('hex')}'))`;
  if (value instanceof Uint8Array) return `from_hex('${toBuffer(value).toString('hex')}')`;
  return `CAST('${Object.is(value, -0) ? '-0' : value}' AS ${heldType(type)})`;
}

/** The SQL twin of the model's `widening`, for scalars. */
export function widenHeld(from: DataType, to: DataType, held: string): string {
  const cast = heldType(from) === heldType(to) ? held : `${held}::${heldType(to)}`;
  if (from.kind === 'DATE' && to.kind === 'TIMESTAMP') return `(${cast} * ${msPerDay}000000)`;
  const digits = to.kind === 'DECIMAL' ? to.scale - (from.kind === 'DECIMAL' ? from.scale : 0) : 0;
  return digits === 0 ? cast : `(${cast} * ${heldLiteral(to, pow10(digits))})`;
}
