import assert from 'node:assert/strict';
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { after } from 'node:test';
import { fileURLToPath } from 'node:url';
import {
  ChangeKind,
  compareValues,
  currentSchema,
  type DataType,
  type Row,
  type TableDefinition,
} from '@millrace/model';
import { openFileStore } from '@millrace/storage';
import { tempDir } from '../../../../test/support/temp-dir.js';
import { type PaimonTable, type ReadRequest, Warehouse, type WarehouseOptions } from '../index.js';

export const INT: DataType = { kind: 'INT' };
export const BIGINT: DataType = { kind: 'BIGINT' };
export const STRING: DataType = { kind: 'STRING' };
export const VARIANT: DataType = { kind: 'VARIANT' };

/** Multiplies the work of the random tests. */
export const seeds = Number(process.env.MILLRACE_SEEDS ?? 1);

interface Shape {
  readonly key?: readonly string[];
  readonly partition?: readonly string[];
  readonly bucketKey?: readonly string[];
  readonly buckets?: number;
  readonly options?: Record<string, string>;
}

/** As much of a definition as the lake looks at. Column ids count from 0. */
export function define(types: Record<string, DataType>, shape: Shape = {}): TableDefinition {
  const {
    key = [],
    partition = [],
    bucketKey = key.filter((name) => !partition.includes(name)),
    buckets = 1,
    options = {},
  } = shape;
  const names = Object.keys(types);
  const ids = (chosen: readonly string[]) => chosen.map((name) => names.indexOf(name));
  const columns = names.map((name, id) => ({
    id,
    name,
    type: key.includes(name) ? { ...types[name], notNull: true } : types[name],
  }));
  return {
    schemas: [{ id: 0, columns }],
    computed: [],
    primaryKey: ids(key),
    partitionKey: ids(partition),
    options: Object.entries(options),
    settings: { buckets, bucketKey: ids(bucketKey) },
  } as TableDefinition;
}

export const columnsOf = (definition: TableDefinition) => currentSchema(definition).columns;

export function altered(definition: TableDefinition, change): TableDefinition {
  const { schemas } = definition;
  return { ...definition, schemas: [...schemas, { id: schemas.length, columns: change(columnsOf(definition)) }] };
}

/** It is closed when the test, or else the file, ends. */
export function testWarehouse(options: Partial<WarehouseOptions> = {}, store = openFileStore(tempDir())) {
  const warehouse = new Warehouse(store, { scratchDir: tempDir(), threads: 1, ...options });
  after(() => warehouse.close());
  let tables = 0;
  const rootOf = (table: PaimonTable) => table.location.slice(store.location.length + 1);
  return { warehouse, store, rootOf, newTable: () => warehouse.table(`db.db/t${tables++}`) };
}

/** A copy of one of the tables in `testing/lake`, which its README describes. */
export function storedTable(name: string): PaimonTable {
  const directory = tempDir();
  cpSync(fileURLToPath(new URL(`lake/${name}`, import.meta.url)), join(directory, name), { recursive: true });
  return testWarehouse({}, openFileStore(directory)).warehouse.table(name);
}

export const inserts = (rows: readonly Row[]) => rows.map((row) => ({ kind: ChangeKind.insert, row }));
export const deletes = (rows: readonly Row[]) => rows.map((row) => ({ kind: ChangeKind.delete, row }));

export function put(table: PaimonTable, definition: TableDefinition, rows: readonly Row[], request = {}) {
  return table.write({ definition, changes: [inserts(rows)], ...request });
}

export const sorted = (rows: readonly Row[]) => rows.toSorted(compareValues);

export async function collect(pages: AsyncIterable<Row[]>): Promise<Row[]> {
  const rows: Row[] = [];
  for await (const page of pages) rows.push(...page);
  return rows;
}

/** Of the latest snapshot in the latest schema, unless the request says otherwise. Sorted, unless it asks for an order. */
export async function rowsOf(table: PaimonTable, request: Partial<ReadRequest> = {}): Promise<Row[]> {
  const read = await table.read({
    snapshot: await table.latest(),
    columns: (await table.schema()).columns,
    isUnleased: true,
    ...request,
  });
  const rows = await collect(read.pages()).finally(() => read.close());
  return request.isOrdered ? rows : sorted(rows);
}

export function refused(action: Promise<unknown>, code: string, message = /./) {
  return assert.rejects(action, { code, message });
}
