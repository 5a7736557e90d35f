import {
  ByteReader,
  ByteWriter,
  currentSchema,
  type DataType,
  type TableDefinition,
  typesOf,
  writeCodec,
} from '@millrace/model';
import { defineTable, type TableSpec } from '@millrace/schema';
import { createWriteReader } from '../write-reader.js';

export const INT: DataType = { kind: 'INT' };
export const BIGINT: DataType = { kind: 'BIGINT' };
export const STRING: DataType = { kind: 'STRING' };
export const BYTES: DataType = { kind: 'BYTES' };

/** A table with the key `id` INT, then `columns`. */
export function keyedSpec(columns: Record<string, DataType>, options: Record<string, string> = {}): TableSpec {
  return {
    columns: Object.entries({ id: INT, ...columns }).map(([name, type]) => ({ name, type })),
    primaryKey: ['id'],
    partitionKey: [],
    options: Object.entries(options),
  };
}

export function keyedTable(columns: Record<string, DataType>, options: Record<string, string> = {}): TableDefinition {
  return defineTable(keyedSpec(columns, options)).definition;
}

/** Gives a user's writes as a bucket gets them. */
export function writeReaderOf(table: TableDefinition) {
  const [{ read }, codec] = [createWriteReader(table), writeCodec(typesOf(currentSchema(table).columns))];
  return (input, op) => {
    const out = new ByteWriter();
    codec.write(out, read(input, op));
    return codec.read(new ByteReader(out.written()));
  };
}
