import { branchOf, MillraceError, rootName, type TableName } from '@millrace/model';
import type { PaimonTable, Warehouse } from '@millrace/paimon';

export function noLake(): MillraceError {
  return new MillraceError(
    'UNSUPPORTED',
    'this needs a lake: start every node with --lake and a shared directory or an S3 URL',
  );
}

/** The directory of a table and its branches, below the lake's. */
export function rootPath(table: TableName): string {
  const { database, name } = rootName(table);
  return `${database}.db/${name}`;
}

export function paimonOf(warehouse: Warehouse, table: TableName): PaimonTable {
  return warehouse.table(rootPath(table), branchOf(table));
}
