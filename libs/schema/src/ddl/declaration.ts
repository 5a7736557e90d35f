import {
  type Column,
  currentSchema,
  didYouMean,
  indexesOf,
  MillraceError,
  quoted,
  type TableDefinition,
} from '@millrace/model';
import type { OptionSet } from '../options/option-set.js';
import type { TableSpec } from './spec.js';

export type DeclaredColumn = Column | { readonly name: string; readonly expression: string; readonly comment?: string };

/** A table as DDL spells it, with the ids of its stored columns. CREATE and ALTER both go through this. */
export interface Declaration extends TableSpec {
  readonly columns: readonly DeclaredColumn[];
}

/** What the rules for a table's settings work from. */
export interface RuleContext {
  readonly columns: readonly Column[];
  readonly primaryKey: readonly Column[];
  readonly partitionKey: readonly Column[];
  readonly options: OptionSet;
  readonly notices: string[];
  /** The stored column `name`. If there is none, the error says that `referrer` names it. */
  column(name: string, referrer: string): Column;
}

export function isStored(column: DeclaredColumn): column is Column {
  return 'type' in column;
}

export function idsOf(columns: readonly Column[]): number[] {
  return columns.map((column) => column.id);
}

export function columnsOf(table: TableDefinition, ids: readonly number[]): Column[] {
  const schema = currentSchema(table);
  return indexesOf(schema, ids).map((index) => schema.columns[index] as Column);
}

export function findColumn(columns: readonly DeclaredColumn[], name: string, referrer: string): DeclaredColumn {
  const found = columns.find((column) => column.name === name);
  if (found) return found;
  const hint = didYouMean(
    name,
    columns.map((column) => column.name),
  );
  const message = `${referrer} names the column ${quoted(name)}, which does not exist${hint}`;
  throw new MillraceError('COLUMN_NOT_FOUND', message, { column: name });
}

export function declarationOf(table: TableDefinition): Declaration {
  const columns: DeclaredColumn[] = [...currentSchema(table).columns];
  for (const { position, ...column } of table.computed) columns.splice(position, 0, column);
  const namesOf = (ids: readonly number[]): string[] => columnsOf(table, ids).map((column) => column.name);
  const { comment, watermark, options } = table;
  return {
    columns,
    primaryKey: namesOf(table.primaryKey),
    partitionKey: namesOf(table.partitionKey),
    comment,
    watermark,
    options,
  };
}

/** `object` without its undefined members, so that it equals itself after a trip through the catalog. */
export function compact<T extends object>(object: T): T {
  return Object.fromEntries(Object.entries(object).filter(([, value]) => value !== undefined)) as T;
}
