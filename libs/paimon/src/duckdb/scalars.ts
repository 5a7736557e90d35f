import { type HeldType, heldType } from '@millrace/duckdb';
import { type DataType, pow10 } from '@millrace/model';
import { timestampUnit } from '../parquet/encoding.js';

/* SQL between a scalar as DuckDB holds it, and as a data file stores it. */

/** The nanoseconds of a held timestamp that lie below its microseconds. */
export function nanosBelowMicros(held: string): string {
  return `((${held} % 1000 + 1000) % 1000)`;
}

/** What to write for a held scalar. The footer later says what the plain integers mean. */
export function toFile(type: DataType, held: string, hasExact = false): string {
  switch (type.kind) {
    case 'TINYINT':
    case 'SMALLINT':
    case 'FLOAT':
      return `${held}::${type.kind}`;
    case 'DECIMAL':
      if (type.precision > 18) return `${held}::DECIMAL(38, 0)`;
      return type.precision > 9 ? held : `${held}::INTEGER`;
    case 'TIMESTAMP':
    case 'TIMESTAMP_LTZ': {
      const unit = timestampUnit(type.precision, hasExact);
      if (unit === 'ns') return `${held}::BIGINT`;
      return `(${hasExact ? `(${held} - ${nanosBelowMicros(held)})` : held} // ${unit === 'ms' ? 1_000_000 : 1000})::BIGINT`;
    }
    default:
      return held;
  }
}

/** The held form of a scalar that DuckDB has read. `exact` names the column of remaining nanoseconds, if there is one. */
export function fromFile(type: DataType, column: string, exact?: string): string {
  switch (type.kind) {
    case 'DECIMAL':
      if (type.scale === 0) return `${column}::${heldType(type)}`;
      if (type.precision + type.scale >= 38) return `replace(${column}::VARCHAR, '.', '')::${heldType(type)}`;
      // DuckDB would keep a product of two narrow decimals in 64 bits, and overflow.
      return `(${column} * '${pow10(type.scale)}'::DECIMAL(${type.precision + type.scale >= 18 ? 38 : type.scale + 1}, 0))::${heldType(type)}`;
    case 'DATE':
      return `(${column} - DATE '1970-01-01')::INTEGER`;
    case 'TIME':
      return `(epoch_us(${column}) // 1000)::INTEGER`;
    case 'TIMESTAMP':
    case 'TIMESTAMP_LTZ':
      if (timestampUnit(type.precision, exact !== undefined) === 'ns') return `epoch_ns(${column})::HUGEINT`;
      return `(epoch_us(${column})::HUGEINT * 1000${exact ? ` + ${exact}` : ''})`;
    default:
      return hiddenFromBloom(heldType(type), `${column}::${heldType(type)}`);
  }
}

/**
 * DuckDB turns an equality, and the keys of a join, into a look-up in a column's bloom filter. It hashes bytes as their
 * escaped text, and a double by its bits, which differ among NaNs and among zeros, and so skips rows that match. It
 * cannot do that through an operator, even one that changes nothing.
 */
export function hiddenFromBloom(type: HeldType, column: string): string {
  if (type === 'BLOB') return `(${column} || ''::BLOB)`;
  return type === 'DOUBLE' ? `(${column} * 1)` : column;
}
