import type { DataType, TableDefinition } from '@millrace/model';
import { defineTable, type TableSpec } from '@millrace/schema';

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
