import { heldLiteral } from '@millrace/duckdb';
import { type Column, type ColumnId, type DataType, isScalar, MillraceError, type Value } from '@millrace/model';
import { joined } from '../duckdb/sql.js';
import type { Filter } from '../requests.js';

export type Leaf = Exclude<Filter, { filters: unknown }>;

const depthMax = 200;

export function columnOf(columns: readonly Column[], id: ColumnId): Column {
  const column = columns.find((each) => each.id === id);
  if (column) return column;
  throw new MillraceError('COLUMN_NOT_FOUND', `the lake table has no column with the id ${id}`);
}

export function checkFilter(filter: Filter, columns: readonly Column[], depth = 0): void {
  if (depth > depthMax) throw new MillraceError('LIMIT_EXCEEDED', `a filter nests more than ${depthMax} deep`);
  if ('filters' in filter) for (const part of filter.filters) checkFilter(part, columns, depth + 1);
  else if (!isScalar(columnOf(columns, filter.column).type)) {
    throw new MillraceError('UNSUPPORTED', 'a filter on lake files takes only scalar columns');
  }
}

/** One side of a comparison in SQL, and how to spell the values on its other side. */
export interface Operand {
  readonly sql: string;
  literal(value: Value): string;
  /** Conditions that every passing row meets too, by which DuckDB can skip row groups. */
  readonly bounds?: readonly string[];
}

export function heldOperand(sql: string, type: DataType): Operand {
  return { sql, literal: (value) => heldLiteral(type, value) };
}

export function filterSql(filter: Filter, operandOf: (leaf: Leaf) => Operand): string {
  if ('filters' in filter)
    return joined(
      filter.kind === 'and' ? 'AND' : 'OR',
      filter.filters.map((part) => filterSql(part, operandOf)),
    );
  const operand = operandOf(filter);
  return joined('AND', [...(operand.bounds ?? []), leafSql(filter, operand)]);
}

function leafSql(leaf: Leaf, { sql, literal }: Operand): string {
  if ('value' in leaf) return `(${sql} ${leaf.kind} ${literal(leaf.value)})`;
  if ('values' in leaf) return leaf.values.length > 0 ? `(${sql} IN (${leaf.values.map(literal)}))` : 'FALSE';
  return `(${sql} IS ${leaf.kind === 'null' ? '' : 'NOT '}NULL)`;
}
