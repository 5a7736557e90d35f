import type { DuckDBAppender, DuckDBBlobValue, DuckDBValue } from '@duckdb/node-api';
import { ByteReader, ByteWriter, type DataType, rowCodec, toBuffer, type Value } from '@millrace/model';

/*
 * DuckDB holds each value as JavaScript does: a DECIMAL as its unscaled integer, a timestamp as nanoseconds in 128 bits,
 * a DATE or TIME as a count. So order and equality agree, and nothing is rounded. A nested value is opaque bytes.
 */

export type ColumnType = 'BOOLEAN' | 'INTEGER' | 'BIGINT' | 'HUGEINT' | 'DOUBLE' | 'VARCHAR' | 'BLOB';

const bigintDigitsMax = 18;

export function columnType(type: DataType): ColumnType {
  switch (type.kind) {
    case 'BOOLEAN':
    case 'BIGINT':
      return type.kind;
    case 'TINYINT':
    case 'SMALLINT':
    case 'INT':
    case 'DATE':
    case 'TIME':
      return 'INTEGER';
    case 'DECIMAL':
      return type.precision <= bigintDigitsMax ? 'BIGINT' : 'HUGEINT';
    case 'TIMESTAMP':
    case 'TIMESTAMP_LTZ':
      return 'HUGEINT';
    case 'FLOAT':
    case 'DOUBLE':
      return 'DOUBLE';
    case 'CHAR':
    case 'STRING':
    case 'VARIANT':
      return 'VARCHAR';
    default:
      return 'BLOB';
  }
}

/** Whether DuckDB can only carry values of the type, and not compare them. */
export function isOpaque({ kind }: DataType): boolean {
  return kind === 'ARRAY' || kind === 'MAP' || kind === 'ROW';
}

export function columnNames(count: number, qualifier = ''): string[] {
  return Array.from({ length: count }, (_, index) => `${qualifier}c${index}`);
}

/** Names the expressions c0, c1 and so on. SQL has no rows without columns, so an empty list gets one. */
export function selectList(exprs: readonly string[]): string {
  return exprs.length === 0 ? 'TRUE AS c0' : exprs.map((expr, index) => `${expr} AS c${index}`).join(', ');
}

/** Appends a value that is not null. */
export function columnWriter(type: DataType, appender: DuckDBAppender): (value: Value) => void {
  if (isOpaque(type)) {
    const [codec, out] = [rowCodec([type]), new ByteWriter()];
    return (value) => {
      out.length = 0;
      codec.write(out, [value]);
      appender.appendBlob(out.written());
    };
  }
  const writers: Record<ColumnType, (value: Value) => void> = {
    BOOLEAN: (value) => appender.appendBoolean(value as boolean),
    INTEGER: (value) => appender.appendInteger(value as number),
    BIGINT: (value) => appender.appendBigInt(value as bigint),
    HUGEINT: (value) => appender.appendHugeInt(value as bigint),
    DOUBLE: (value) => appender.appendDouble(value as number),
    VARCHAR: (value) => appender.appendVarchar(value as string),
    BLOB: (value) => appender.appendBlob(value as Uint8Array),
  };
  return writers[columnType(type)];
}

export interface ColumnReader {
  /** What to select. */
  readonly sql: string;
  /** Converts a value that is not null. The result shares no memory with DuckDB. */
  read(value: DuckDBValue): Value;
}

export function columnReader(type: DataType, name: string): ColumnReader {
  const bytesOf = (value: DuckDBValue): Uint8Array => (value as DuckDBBlobValue).bytes;
  if (isOpaque(type)) {
    const codec = rowCodec([type]);
    return { sql: name, read: (value) => codec.read(new ByteReader(Buffer.from(bytesOf(value))))[0] as Value };
  }
  const held = columnType(type);
  if (held === 'BLOB') return { sql: name, read: (value) => Buffer.from(bytesOf(value)) };
  // The driver's own decoding of text drops a leading U+FEFF.
  if (held === 'VARCHAR') return { sql: `encode(${name})`, read: (value) => toBuffer(bytesOf(value)).toString() };
  return { sql: `CAST(${name} AS ${held})`, read: (value) => value as Value };
}
