import type { CatalogCommand } from '@millrace/bus';
import type { TableDescriptor, TableName } from '@millrace/model';
import { defineTable, type TableSpec } from '@millrace/schema';
import { newTableId } from './commands.js';
import { newDescriptor } from './table-rules.js';

type CreateTable = CatalogCommand & { kind: 'create-table' };

/** A table that does not exist yet. A job can be planned on it, and stored in the transaction that creates it. */
export interface NewTable {
  /** It has the id, columns and settings that the table will have. */
  readonly table: TableDescriptor;
  readonly command: CreateTable;
}

export function newTable(name: TableName, spec: TableSpec, internal?: CreateTable['internal']): NewTable {
  const id = newTableId();
  return {
    table: newDescriptor(name, id, defineTable(spec).definition),
    command: { kind: 'create-table', table: name, id, spec, ifNotExists: false, ...(internal && { internal }) },
  };
}
