import type { DataType, Row, Value } from './types.js';

/** Stands in a merged row for a value that is not computed yet. Such a row must be settled before it is encoded. */
export interface LazyValue {
  /** About the bytes that the value will take. */
  readonly weight: number;
}

/** About the bytes that a value takes in a changelog batch, for bounds on caches and batches. */
export function weightOf(value: Value | LazyValue | undefined): number {
  if (typeof value === 'string') return 4 + value.length;
  if (typeof value !== 'object' || value === null) return 8;
  if (value instanceof Uint8Array) return 4 + value.length;
  if ('weight' in value) return 4 + value.weight;
  let weight = 4;
  for (let index = 0; index < value.length; index++) weight += weightOf(value[index]);
  return weight;
}

type Weigher = (value: Value) => number;

/** As `weightOf`, for rows of `types`. It also counts the fields of a null ROW, which a batch stores all the same. */
export function rowWeigher(types: readonly DataType[]): (row: Row) => number {
  return types.some(hasRow) ? fieldsWeigher(types) : weightOf;
}

function hasRow(type: DataType): boolean {
  if (type.kind === 'MAP') return hasRow(type.key) || hasRow(type.value);
  return type.kind === 'ARRAY' ? hasRow(type.element) : type.kind === 'ROW';
}

function weigherOf(type: DataType): Weigher {
  if (!hasRow(type)) return weightOf;
  if (type.kind === 'ROW') return fieldsWeigher(type.fields.map((field) => field.type));
  const { key, value, element } = type as Partial<Record<'key' | 'value' | 'element', DataType>>;
  const weigh = element ? weigherOf(element) : fieldsWeigher([key, value] as DataType[]);
  return (items) => (items === null ? 8 : (items as Row).reduce<number>((sum, item) => sum + weigh(item), 4));
}

function fieldsWeigher(types: readonly DataType[]): Weigher {
  const weighers = types.map(weigherOf);
  const weighAll = (row: Row): number => weighers.reduce((sum, weigh, index) => sum + weigh(row[index] ?? null), 4);
  const ofNull = weighAll([]);
  return (row) => (row === null ? ofNull : weighAll(row as Row));
}
