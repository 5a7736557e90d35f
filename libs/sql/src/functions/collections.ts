import { compareValues, type DataType, type MapEntry, type Row, type Value } from '@millrace/model';
import { invalid } from '../errors.js';
import { assign, coerce, commonTypeOf, mismatch, unify } from '../expr/coerce.js';
import type { Evaluator } from '../expr/context.js';
import { mapOf } from '../expr/convert.js';
import { textOf } from '../expr/to-text.js';
import { callOf } from '../expr/tree.js';
import { BIGINT, describeType, familyOf, INT, partsOf, STRING, untyped, VARIANT } from '../expr/typing.js';
import type { Expr } from '../plan.js';
import { type Args, checkElements, define, type FunctionDefinition, joinBounded } from './define.js';
import { variantMember } from './json-path.js';
import { setKey } from './logic.js';

function all(evaluators: readonly Evaluator[]): (row: Row) => Value[] {
  return (row) => evaluators.map((evaluate) => evaluate(row));
}

function partOf(collection: Expr, index: number): DataType {
  return partsOf(collection.type)[index] as DataType;
}

function bindMap(args: Args): Expr {
  if (args.length % 2 !== 0) throw invalid('MAP takes keys and values in turn, so an even number of arguments');
  const [keys = [], values = []] = [0, 1].map((parity) =>
    unify(
      args.filter((_, index) => index % 2 === parity),
      'MAP',
    ),
  );
  const type: DataType = { kind: 'MAP', key: keys[0]?.type ?? untyped, value: values[0]?.type ?? untyped };
  return callOf(
    'MAP',
    keys.flatMap((key, index) => [key, values[index] as Expr]),
    type,
  );
}

function bindItem([collection, subscript]: Args): Expr {
  const { type } = collection;
  if (type.kind === 'MAP') {
    const key = commonTypeOf([type.key, subscript.type], 'the key of a MAP');
    return callOf('ITEM', [coerce(collection, { ...type, key }), coerce(subscript, key)], type.value);
  }
  if (type.kind === 'VARIANT' && familyOf(subscript.type) === 'text') {
    return callOf('ITEM', [collection, coerce(subscript, STRING)], VARIANT);
  }
  const index = assign(subscript, BIGINT);
  if (!index || (type.kind !== 'ARRAY' && type.kind !== 'VARIANT')) {
    throw mismatch(`cannot subscript ${describeType(type)} with ${describeType(subscript.type)}`);
  }
  return callOf('ITEM', [collection, index], type.kind === 'ARRAY' ? type.element : VARIANT);
}

function distinct(items: Row): Value[] {
  return [...new Map(items.map((item) => [setKey(item), item])).values()];
}

function concat(...arrays: Row[]): Value[] {
  checkElements(arrays.reduce((sum, items) => sum + items.length, 0));
  return arrays.flat();
}

function sifting(keepsShared: boolean): (a: Row, b: Row) => Value[] {
  return (a, b) => {
    const others = new Set(b.map(setKey));
    return distinct(a.filter((item) => others.has(setKey(item)) === keepsShared));
  };
}

function indexOf(items: Row, value: Value): number {
  return items.findIndex((item) => compareValues(item, value) === 0);
}

function sorted(items: Row, ascending = true, nullsFirst = ascending): Value[] {
  const present = items.filter((item) => item !== null).sort((a, b) => compareValues(a, b) * (ascending ? 1 : -1));
  const nulls = items.filter((item) => item === null);
  return nullsFirst ? [...nulls, ...present] : [...present, ...nulls];
}

function slice(items: Row, start: number, end = items.length): Value[] {
  const place = (position: number): number => (position < 0 ? items.length + position + 1 : Math.max(1, position));
  return items.slice(Math.max(0, place(start) - 1), Math.max(0, place(end)));
}

/** A function of an array and a value, in which only a NULL array gives NULL. */
function withValue(text: string, doc: string, run: (items: Row, value: Value) => Value): FunctionDefinition {
  return define(text, doc, { seesNulls: true, run: (items: Row | null, value: Value) => items && run(items, value) });
}

export const collectionFunctions: readonly FunctionDefinition[] = [
  define('ARRAY(element T?...) ARRAY<T>', '`ARRAY[a, b]` makes an array.', { lazy: all }),
  define('MAP(key_or_value ANY?...) MAP', '`MAP[k1, v1, k2, v2]` makes a map; the last value of a key wins.', {
    bind: bindMap,
    lazy: (parts) => (row) => {
      const values = all(parts)(row);
      return mapOf(
        values.flatMap((key, index): MapEntry[] => (index % 2 === 0 ? [[key, values[index + 1] as Value]] : [])),
      );
    },
  }),
  define('ROW(field ANY...) ROW', '`ROW(a, b)` or `(a, b)` makes a row; `row.name` reads a field.', {
    type: (args) => ({ kind: 'ROW', fields: args.map(({ type }, index) => ({ name: `EXPR$${index}`, type })) }),
    lazy: all,
  }),
  define(
    'ITEM | ELEMENT_AT(collection ANY, subscript ANY) the element',
    '`array[index]` from 1, `map[key]`, or a member of a VARIANT; NULL if there is none.',
    {
      bind: bindItem,
      make: (_type, [{ type }]) => {
        if (type.kind === 'VARIANT') return variantMember;
        if (type.kind === 'ARRAY') return (items: Row, index: bigint) => items[Number(index) - 1] ?? null;
        return (entries: MapEntry[], key: Value) =>
          entries.find((entry) => compareValues(entry[0], key) === 0)?.[1] ?? null;
      },
    },
  ),
  define('CARDINALITY | SIZE(collection ANY) INT', 'The number of elements of an ARRAY, or entries of a MAP.', {
    type: ([{ type }]) => {
      if (type.kind === 'ARRAY' || type.kind === 'MAP' || type === untyped) return INT;
      throw mismatch(`CARDINALITY takes an ARRAY or a MAP, not ${describeType(type)}`);
    },
    run: (items: Row) => items.length,
  }),
  withValue(
    'ARRAY_CONTAINS(array ARRAY<T>, value T) BOOLEAN',
    'Whether it holds the value, which may be NULL.',
    (items, value) => indexOf(items, value) >= 0,
  ),
  define(
    'ARRAY_POSITION(array ARRAY<T>, value T) INT',
    'The first position of the value, from 1; 0 if it is absent.',
    (items: Row, value: Value) => indexOf(items, value) + 1,
  ),
  withValue('ARRAY_APPEND(array ARRAY<T>, value T) ARRAY<T>', 'Adds at the end.', (items, value) =>
    concat(items, [value]),
  ),
  withValue('ARRAY_PREPEND(array ARRAY<T>, value T) ARRAY<T>', 'Adds at the start.', (items, value) =>
    concat([value], items),
  ),
  withValue(
    'ARRAY_REMOVE(array ARRAY<T>, value T) ARRAY<T>',
    'Drops every element equal to the value.',
    (items, value) => items.filter((item) => compareValues(item, value) !== 0),
  ),
  define('ARRAY_CONCAT(array ARRAY<T>...) ARRAY<T>', 'Joins arrays.', concat),
  define('ARRAY_DISTINCT(array ARRAY) same', 'Keeps the first of equal elements.', distinct),
  define('ARRAY_UNION(a ARRAY<T>, b ARRAY<T>) ARRAY<T>', 'The distinct elements of both.', (a: Row, b: Row) =>
    distinct(concat(a, b)),
  ),
  define(
    'ARRAY_INTERSECT(a ARRAY<T>, b ARRAY<T>) ARRAY<T>',
    'The distinct elements of `a` that are in `b`.',
    sifting(true),
  ),
  define(
    'ARRAY_EXCEPT(a ARRAY<T>, b ARRAY<T>) ARRAY<T>',
    'The distinct elements of `a` that are not in `b`.',
    sifting(false),
  ),
  define('ARRAY_REVERSE(array ARRAY) same', 'The elements in reverse.', (items: Row) => items.toReversed()),
  define(
    'ARRAY_SORT(array ARRAY, ascending BOOLEAN?, nulls_first BOOLEAN?) same',
    'Sorts; NULL is lowest by default.',
    sorted,
  ),
  define(
    'ARRAY_SLICE(array ARRAY, start INT, end INT?) same',
    'From `start` to `end`, both included; -1 is the last.',
    slice,
  ),
  define(
    'ARRAY_MIN(array ARRAY<T>) T',
    'The least element, skipping NULLs.',
    (items: Row) => sorted(items, true, false)[0] ?? null,
  ),
  define('ARRAY_MAX(array ARRAY<T>) T', 'The greatest element.', (items: Row) => sorted(items, false)[0] ?? null),
  define(
    'ARRAY_JOIN(array ARRAY, separator STRING, for_null STRING?) STRING',
    'Joins as text; skips NULLs unless `for_null` is given.',
    {
      make:
        (_type, [array]) =>
        (items: Row, separator: string, forNull?: string) =>
          joinBounded(
            items.flatMap((item) => (item === null ? (forNull ?? []) : textOf(partOf(array, 0), item))),
            separator,
          ),
    },
  ),
  define('MAP_KEYS(map MAP) ARRAY', 'The keys.', {
    type: ([map]) => ({ kind: 'ARRAY', element: partOf(map, 0) }),
    run: (entries: MapEntry[]) => entries.map(([key]) => key),
  }),
  define('MAP_VALUES(map MAP) ARRAY', 'The values.', {
    type: ([map]) => ({ kind: 'ARRAY', element: partOf(map, 1) }),
    run: (entries: MapEntry[]) => entries.map(([, value]) => value),
  }),
  define('MAP_ENTRIES(map MAP) ARRAY', 'The entries, as ROWs of `key` and `value`.', {
    type: ([map]) => {
      const fields = ['key', 'value'].map((name, index) => ({ name, type: partOf(map, index) }));
      return { kind: 'ARRAY', element: { kind: 'ROW', fields } };
    },
    run: (entries: MapEntry[]) => entries,
  }),
  define('MAP_FROM_ARRAYS(keys ARRAY, values ARRAY) MAP', 'Pairs keys with values; NULL if their numbers differ.', {
    type: ([keys, values]) => ({ kind: 'MAP', key: partOf(keys, 0), value: partOf(values, 0) }),
    run: (keys: Row, values: Row) =>
      keys.length === values.length ? mapOf(keys.map((key, index) => [key, values[index] as Value])) : null,
  }),
  define('MAP_UNION(map MAP...) MAP', 'Merges maps; the last value of a key wins.', {
    bind: (args) => {
      const maps = unify(args, 'MAP_UNION');
      return callOf('MAP_UNION', maps, (maps[0] as Expr).type);
    },
    run: (...maps: MapEntry[][]) => mapOf(concat(...maps) as MapEntry[]),
  }),
];
