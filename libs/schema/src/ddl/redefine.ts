// A table that takes a whole new definition and keeps its buckets.

import { isDeepStrictEqual } from 'node:util';
import {
  type Column,
  currentSchema,
  formatType,
  isKeyTable,
  nullable,
  quoted,
  type TableDefinition,
} from '@millrace/model';
import { isFrozen } from '../options/names.js';
import { nextColumnId } from './alter.js';
import { columnsOf, declarationOf } from './declaration.js';
import { buildTable } from './define.js';

const signatureOf = ({ name, type }: Column): string => `${quoted(name)} ${formatType(nullable(type))}`;

/** Why the rows of `wanted` could not take the place of the table's own, key by key; undefined if they can. */
export function redefinitionFault(table: TableDefinition, wanted: TableDefinition): string | undefined {
  const differs = (aspect: (each: TableDefinition) => unknown): boolean =>
    !isDeepStrictEqual(aspect(table), aspect(wanted));
  const frozenOptions = ({ options }: TableDefinition): string[] =>
    options.flatMap(([name, value]) => (isFrozen(name) ? `${name}=${value}` : [])).sort();
  const { sequence, groups } = wanted.settings.merge;
  if (!isKeyTable(table)) return 'it is a log table, whose rows cannot be taken back';
  if (differs((each) => columnsOf(each, each.primaryKey).map(signatureOf))) return 'its key changes';
  if (differs((each) => columnsOf(each, each.partitionKey).map(signatureOf))) return 'its partition key changes';
  if (differs(({ settings }) => settings.buckets)) return 'its bucket count changes';
  if (differs(frozenOptions)) return 'an option changes that ALTER TABLE could not change';
  return sequence.length + groups.length > 0 ? 'its writes are ordered by a sequence' : undefined;
}

/**
 * The table with the columns and options of `wanted`, which has no `redefinitionFault`. A column keeps its id if it keeps
 * its name and type. Only such a column can be NOT NULL, since the stored rows have no value for the others.
 */
export function redefineTable(table: TableDefinition, wanted: TableDefinition): TableDefinition {
  let nextId = nextColumnId(table);
  const columns = currentSchema(wanted).columns.map((column): Column => {
    const kept = currentSchema(table).columns.find(
      (old) => old.name === column.name && signatureOf(old) === signatureOf(column),
    );
    return { ...column, id: kept?.id ?? nextId++, type: kept?.type.notNull ? column.type : nullable(column.type) };
  });
  return buildTable({ ...declarationOf(wanted), columns }, table.schemas, table.settings.replicas).definition;
}
