import { type Column, type ColumnId, compareValues, type DataType, type Value, widening } from '@millrace/model';
import { type ColumnStats, type DataFile, statsOf, statsOfValues } from '../format/data-file.js';
import { bucketOf } from '../format/partition-path.js';
import type { State } from '../meta/state.js';
import type { Filter, ScanRequest } from '../requests.js';
import type { LakeSchema } from '../schema/schema.js';
import { checkFilter, columnOf, type Leaf } from './filter.js';

/** A filter that allows more keys than this does not skip buckets. */
const keysMax = 10_000;

/** The files that may hold a row which passes the filter, each bucket's together. */
export function planScan(state: State, { columns, filter }: Omit<ScanRequest, 'snapshot'>): DataFile[] {
  if (filter) checkFilter(filter, columns);
  const allowed = new Map<number, Set<number> | undefined>();
  return [...state.filesByBucket.values()].flatMap((members) => {
    if (!filter) return members;
    const { bucket, buckets, schema } = members[0] as DataFile;
    if (!allowed.has(buckets)) allowed.set(buckets, bucketsFor(filter, columns, schema, buckets));
    if (allowed.get(buckets)?.has(bucket) === false) return [];
    // A file that fails on another column may still supersede rows that pass.
    const isKeyOnly = state.needsMerge(members);
    return members.filter((file) => mayMatch(filter, columns, file, isKeyOnly));
  });
}

/** False only if no row of the file passes. With `isKeyOnly`, only if none would pass whatever its other columns held. */
function mayMatch(filter: Filter, columns: readonly Column[], file: DataFile, isKeyOnly: boolean): boolean {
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
function bucketsFor(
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
