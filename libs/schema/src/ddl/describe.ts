import { formatType, nullable, quoteIdentifier, type TableDefinition, type TableDescriptor } from '@millrace/model';
import { type DeclaredColumn, declarationOf, isStored } from './declaration.js';

function literal(text: string): string {
  return `'${text.replaceAll("'", "''")}'`;
}

function nameList(names: readonly string[]): string {
  return `(${names.map(quoteIdentifier).join(', ')})`;
}

function columnLine(column: DeclaredColumn): string {
  const body = isStored(column) ? formatType(column.type) : `AS ${column.expression}`;
  const comment = column.comment === undefined ? '' : ` COMMENT ${literal(column.comment)}`;
  return `${quoteIdentifier(column.name)} ${body}${comment}`;
}

function block(lines: readonly string[]): string {
  return `(\n${lines.map((line) => `  ${line}`).join(',\n')}\n)`;
}

/** A statement that creates the table as it is now. */
export function showCreateTable(table: TableDescriptor): string {
  const { columns, watermark, primaryKey, partitionKey, comment, options } = declarationOf(table);
  const lines = columns.map(columnLine);
  if (watermark) lines.push(`WATERMARK FOR ${quoteIdentifier(watermark.column)} AS ${watermark.expression}`);
  if (primaryKey.length > 0) lines.push(`PRIMARY KEY ${nameList(primaryKey)} NOT ENFORCED`);
  const clauses = [`CREATE TABLE ${quoteIdentifier(table.database)}.${quoteIdentifier(table.name)} ${block(lines)}`];
  if (comment !== undefined) clauses.push(`COMMENT ${literal(comment)}`);
  if (partitionKey.length > 0) clauses.push(`PARTITIONED BY ${nameList(partitionKey)}`);
  if (options.length > 0)
    clauses.push(`WITH ${block(options.map(([name, value]) => `${literal(name)} = ${literal(value)}`))}`);
  return clauses.join('\n');
}

/** The columns of `describeTable`. `null` is BOOLEAN and the rest are STRING. */
export const describeHeadings = ['name', 'type', 'null', 'key', 'extras', 'watermark', 'comment'] as const;

type Cell = string | null;
export type DescribeRow = [
  name: string,
  type: Cell,
  nullable: boolean,
  key: Cell,
  extras: Cell,
  watermark: Cell,
  comment: Cell,
];

/** One row for each column. A computed column has a type only if `typeOf`, which needs a SQL binder, gives one. */
export function describeTable(table: TableDefinition, typeOf?: (computedName: string) => string): DescribeRow[] {
  const { columns, watermark, primaryKey } = declarationOf(table);
  return columns.map((column) => {
    const { name, comment = null } = column;
    const key = primaryKey.includes(name) ? `PRI(${primaryKey.join(', ')})` : null;
    const mark = watermark?.column === name ? watermark.expression : null;
    if (!isStored(column)) return [name, typeOf?.(name) ?? null, true, key, `AS ${column.expression}`, mark, comment];
    const extras = table.settings.autoIncrement?.column === column.id ? 'AUTO_INCREMENT' : null;
    return [name, formatType(nullable(column.type)), !column.type.notNull, key, extras, mark, comment];
  });
}
