import { validateBitmap32 } from '@millrace/merge';
import { compareValues, type DataType, type Row, type Value } from '@millrace/model';
import { Collection, Distinct, refuseSecond } from '@millrace/query';
import { bitmapMember, sqlLimits } from '@millrace/sql';
import { type AggregateSpec, type CallSpec, typesOf } from '../job-plan.js';
import { orderEncoder } from '../state/keys.js';
import type { Accumulator } from './accumulator.js';
import { bitmapOfBitmaps, bitmapOfMembers } from './bitmaps.js';
import { distinct, listing, netting, type Ordering, ordered } from './multisets.js';
import { choice, count, exactTotal, moments, truth } from './summaries.js';

export interface CompiledCall {
  /** What a row brings to the aggregate; undefined when it is skipped. Throws for a value that cannot be added. */
  readonly read: (row: Row) => Value | undefined;
  readonly accumulator: Accumulator;
}

export function compileCalls({ input, calls, retracts }: AggregateSpec): CompiledCall[] {
  return calls.map((spec) => {
    const types = typesOf(input);
    const columns = [...spec.args, ...spec.order.map(({ column }) => column)];
    const valueTypes = columns.map((column) => types[column] as DataType);
    return { read: readerOf(spec, columns), accumulator: accumulatorOf(spec, valueTypes, retracts) };
  });
}

/** Whether a call stores each of its values, rather than a summary. */
export function storesValues({ call: { name, distinct: isDistinct } }: CallSpec, retracts: boolean): boolean {
  if (name === 'LISTAGG' || name === 'ARRAY_AGG') return true;
  if (/^(MIN|MAX|.*_VALUE|RB_(BUILD|OR|AND)_AGG)$/.test(name)) return retracts;
  return isDistinct && !name.startsWith('BOOL_');
}

/** A value is the only one of `columns`, or else a row of them. */
function readerOf({ call, args, filter }: CallSpec, columns: readonly number[]): CompiledCall['read'] {
  const keepsNulls = call.name === 'SINGLE_VALUE' || (call.name === 'ARRAY_AGG' && !call.ignoreNulls);
  const required = keepsNulls ? [] : args;
  const [only] = columns;
  const pick =
    only !== undefined && columns.length === 1
      ? (row: Row): Value => row[only] as Value
      : (row: Row): Value => columns.map((column) => row[column] as Value);
  const checked = valueChecker(call.name);
  return (row) => {
    if (filter !== undefined && row[filter] !== true) return undefined;
    for (const column of required) if (row[column] === null) return undefined;
    return checked(pick(row));
  };
}

function valueChecker(name: string): (value: Value) => Value {
  if (name === 'RB_BUILD_AGG') return (value) => bitmapMember(value as bigint);
  if (!name.startsWith('RB_')) return (value) => value;
  return (value) => {
    validateBitmap32(value as Uint8Array);
    return value;
  };
}

function accumulatorOf(spec: CallSpec, types: readonly DataType[], retracts: boolean): Accumulator {
  const { call } = spec;
  const once = (inner: Accumulator): Accumulator => {
    const [only] = types;
    const tuple: DataType = { kind: 'ROW', fields: types.map((type) => ({ name: '', type })) };
    return call.distinct ? distinct(only && types.length === 1 ? only : tuple, inner) : inner;
  };
  switch (call.name) {
    case 'COUNT':
      return once(count());
    case 'SUM':
    case 'AVG':
      return once(call.type.kind === 'DOUBLE' ? moments(call) : exactTotal(call));
    case 'STDDEV_POP':
    case 'STDDEV_SAMP':
    case 'VAR_POP':
    case 'VAR_SAMP':
      return once(moments(call));
    case 'BOOL_AND':
    case 'BOOL_OR':
      return truth(call.name);
    case 'MIN':
    case 'MAX':
      return extreme(call.name === 'MAX', types, retracts);
    case 'FIRST_VALUE':
    case 'LAST_VALUE':
      return edge(orderingOf(spec, types, retracts, 1));
    case 'SINGLE_VALUE':
      return ordered(orderingOf(spec, types, retracts, 2), netting, (values) =>
        values.length > 1 ? refuseSecond() : (values[0] ?? null),
      );
    case 'LISTAGG':
    case 'ARRAY_AGG':
      return ordered(orderingOf(spec, types, retracts, sqlLimits.elementsMax + 1), listing, (values) =>
        collected(spec, values),
      );
    case 'RB_BUILD_AGG':
      return bitmapOfMembers(retracts);
    case 'RB_OR_AGG':
      return bitmapOfBitmaps('orInPlace', retracts);
    case 'RB_AND_AGG':
      return bitmapOfBitmaps('andInPlace', retracts);
    case 'RB_XOR_AGG':
      return once(bitmapOfBitmaps('xorInPlace', retracts));
  }
}

function extreme(descending: boolean, types: readonly DataType[], retracts: boolean): Accumulator {
  if (!retracts) return choice((value, kept) => compareValues(value, kept) * (descending ? 1 : -1) > 0);
  const order = [{ column: 0, descending, nullsFirst: false }];
  return ordered({ types, order, wanted: 1, retracts, newestFirst: false }, netting, ([first = null]) => first);
}

/** LAST_VALUE is the first in the opposite order. */
function orderingOf(
  { call, order }: CallSpec,
  types: readonly DataType[],
  retracts: boolean,
  wanted: number,
): Ordering {
  const newestFirst = call.name === 'LAST_VALUE';
  const columns = order.map(({ descending, nullsFirst }, index) => ({
    column: index + 1,
    descending: descending !== newestFirst,
    nullsFirst: nullsFirst !== newestFirst,
  }));
  return { types, order: columns, wanted, retracts, newestFirst };
}

function edge(ordering: Ordering): Accumulator {
  const { types, order, retracts, newestFirst } = ordering;
  if (retracts) return ordered(ordering, listing, ([first = null]) => first);
  if (order.length === 0) return choice(() => newestFirst);
  const orderOf = orderEncoder(types, order);
  return choice(
    (value, kept) =>
      newestFirst ? orderOf(value as Row) <= orderOf(kept as Row) : orderOf(value as Row) < orderOf(kept as Row),
    (kept) => (kept as Row)[0] as Value,
  );
}

function collected({ call }: CallSpec, values: readonly Value[]): Value {
  const separator = call.args[1]?.kind === 'literal' ? (call.args[1].value as string | null) : null;
  const collection = call.name === 'LISTAGG' ? new Collection(separator ?? '') : new Collection();
  const fold = call.distinct ? new Distinct(collection) : collection;
  for (const value of values) fold.add(value);
  return fold.result();
}
