import {
  type Column,
  type ColumnId,
  compareValues,
  type DataType,
  isScalar,
  MillraceError,
  type Value,
  widening,
} from '@millrace/model';
import { heldLiteral } from '../duckdb/held.js';
import { joined } from '../duckdb/sql.js';
import { type ColumnStats, type DataFile, statsOf, statsOfValues } from '../format/data-file.js';
import { bucketOf } from '../format/partition-path.js';
import type { LakeSchema } from '../format/schema.js';
import type { Filter } from '../requests.js';

export type Leaf = Exclude<Filter, { filters: unknown }>;

/** A filter that allows more keys than this does not skip buckets. */
const keysMax = 10_000;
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

/** False only if no row of the file passes. With `isKeyOnly`, only if none would pass whatever its other columns held. */
export function mayMatch(filter: Filter, columns: readonly Column[], file: DataFile, isKeyOnly: boolean): boolean {
  if ('filters' in filter)
    return filter.filters[filter.kind === 'and' ? 'every' : 'some']((part) => mayMatch(part, columns, file, isKeyOnly));
  const { schema } = file;
  const isIt = ({ id }: Column): boolean => id === filter.column;
  const [index, inPartition] = [schema.columns.findIndex(isIt), schema.partitionKey.findIndex(isIt)];
  if (isKeyOnly && inPartition < 0 && !schema.key.some(isIt)) return true;
  if (index < 0) return filter.kind === 'null';
  const widen = widening((schema.columns[index] as Column).type, {
    ...columnOf(columns, filter.column).type,
    notNull: false,
  });
  if (!widen) return true;
  const { min, max, nulls } =
    inPartition < 0 ? statsOf(file, index) : statsOfValues([file.partition[inPartition] ?? null]);
  return boundsAllow(filter, { min: widen(min), max: widen(max), nulls }, inPartition < 0 ? file.rows : 1);
}

function boundsAllow(leaf: Leaf, { min, max, nulls }: ColumnStats, rows: number): boolean {
  if (leaf.kind === 'null') return nulls > 0;
  if (nulls === rows) return false;
  const low = (value: Value): number => (min === null ? -1 : compareValues(min, value));
  const high = (value: Value): number => (max === null ? 1 : compareValues(max, value));
  const within = (value: Value): boolean => value !== null && low(value) <= 0 && high(value) >= 0;
  if (!('value' in leaf)) return !('values' in leaf) || leaf.values.some(within);
  const { kind, value } = leaf;
  if (value === null) return false;
  if (kind === '=') return within(value);
  if (kind === '<>') return low(value) !== 0 || high(value) !== 0;
  if (kind === '<' || kind === '<=') return low(value) < (kind === '<' ? 0 : 1);
  return high(value) > (kind === '>' ? 0 : -1);
}

/** The only buckets, of `buckets`, that can hold rows which pass; undefined when any can. */
export function bucketsFor(
  filter: Filter,
  columns: readonly Column[],
  schema: LakeSchema,
  buckets: number,
): Set<number> | undefined {
  let keys: Value[][] = [[]];
  for (const { id, type } of schema.bucketKey) {
    const values = valuesFor(filter, id);
    if (!values || keys.length * values.length > keysMax || !hashesAlike(type, columnOf(columns, id).type))
      return undefined;
    keys = keys.flatMap((key) => values.map((value) => [...key, value]));
  }
  return new Set(keys.map(bucketOf(schema.bucketKey, [...schema.bucketKey.keys()], buckets)));
}

function hashesAlike(stored: DataType, asked: DataType): boolean {
  const essence = (type: DataType): string =>
    JSON.stringify([type.kind, 'precision' in type && type.precision, 'scale' in type && type.scale]);
  return essence(stored) === essence(asked);
}

/** Among them is every value that the column has in a row that passes. */
function valuesFor(filter: Filter, column: ColumnId): readonly Value[] | undefined {
  if (!('filters' in filter)) {
    if (filter.column !== column) return undefined;
    if (filter.kind === '=') return [filter.value];
    return filter.kind === 'in' ? filter.values : undefined;
  }
  const parts = filter.filters.map((part) => valuesFor(part, column));
  const known = parts.filter((part) => part !== undefined);
  if (filter.kind === 'and') return known.sort((a, b) => a.length - b.length)[0];
  return known.length === parts.length ? known.flat() : undefined;
}

/** One side of a comparison in SQL, and how to spell the values on its other side. */
export interface Operand {
  readonly sql: string;
  literal(value: Value): string;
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
  const { sql, literal } = operandOf(filter);
  if ('value' in filter) return `(${sql} ${filter.kind} ${literal(filter.value)})`;
  if ('values' in filter) return filter.values.length > 0 ? `(${sql} IN (${filter.values.map(literal)}))` : 'FALSE';
  return `(${sql} IS ${filter.kind === 'null' ? '' : 'NOT '}NULL)`;
}
