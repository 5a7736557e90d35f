import assert from 'node:assert/strict';
import {
  type DataType,
  type ErrorCode,
  MillraceError,
  type TableDefinition,
  type TableDescriptor,
} from '@millrace/model';
import { type DefinedTable, defineTable } from '../ddl/define.js';
import type { TableSpec } from '../ddl/spec.js';

export type Options = Record<string, string>;

export const INT: DataType = { kind: 'INT' };
export const STRING: DataType = { kind: 'STRING' };

const stock: Record<string, DataType> = {
  id: INT,
  day: STRING,
  shop: STRING,
  qty: INT,
  rev: { kind: 'BIGINT' },
  seen: { kind: 'TIMESTAMP', precision: 3 },
  bits: { kind: 'BYTES' },
  lots: { kind: 'ARRAY', element: { kind: 'ROW', fields: ['lot', 'age'].map((name) => ({ name, type: INT })) } },
};

export interface Changes extends Partial<TableSpec> {
  /** Replaces the types of stock columns, or adds columns. */
  readonly types?: Record<string, DataType>;
}

/** Defines a table of stock columns, keyed by `id` unless `changes` says otherwise. */
export function define(options: Options = {}, { types, ...changes }: Changes = {}): DefinedTable {
  const columns = Object.entries({ ...stock, ...types }).map(([name, type]) => ({ name, type }));
  return defineTable({ columns, primaryKey: ['id'], partitionKey: [], options: Object.entries(options), ...changes });
}

/** The table as a catalog would hold it, with partition ids from 1. */
export function described(definition: TableDefinition, partitions: readonly string[][] = []): TableDescriptor {
  return {
    ...definition,
    database: 'default',
    name: 'stock',
    id: 'only',
    revision: 1,
    firstSlot: 0,
    streams: 1,
    partitions: partitions.map((values, index) => ({ id: index + 1, values })),
    nextPartitionId: partitions.length + 1,
  };
}

/** Asserts a coded error, of `code` if one is given, whose message holds `words`. */
export function refuses(action: () => unknown, words: string, code?: ErrorCode): void {
  const matches = (error: unknown): boolean =>
    error instanceof MillraceError && error.code === (code ?? error.code) && error.message.includes(words);
  assert.throws(action, matches, `expected a refusal that says ${words}`);
}
