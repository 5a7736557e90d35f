// The aggregates that give one of their values. A job stores that one alone, unless it may be taken back.
import { compareValues, type Row, type Value } from '@millrace/model';
import { failure } from '../functions/define.js';
import { type AggregateBehaviour, type Declaration, defineAggregate, sameInDuckDb } from './define.js';
import { compareRows, type Fold } from './folds.js';
import { type Gatherer, orderOf, type Summary } from './job-state.js';

/** Whether a later value takes the place of the kept one. */
type Replaces = (value: Value, kept: Value) => boolean;

class Choice implements Fold, Gatherer<Value> {
  #kept: Value | undefined;

  constructor(private readonly replaces: Replaces) {}

  add(value: Value): void {
    if (this.#kept === undefined || this.replaces(value, this.#kept)) this.#kept = value;
  }

  result(): Value {
    return this.#kept ?? null;
  }

  save(): Value {
    return this.result();
  }
}

function choice(replaces: Replaces, result = (kept: Value): Value => kept): Summary<Value> {
  return {
    kind: 'summary',
    gather: () => new Choice(replaces),
    merge: (kept, value) => (value !== null && (kept === null || replaces(value, kept)) ? value : kept),
    result: (kept) => (kept === null ? null : result(kept)),
  };
}

function extreme(which: 'min' | 'max'): AggregateBehaviour {
  const descending = which === 'max';
  const replaces: Replaces = (value, kept) => compareValues(value, kept) * (descending ? 1 : -1) > 0;
  const order = [{ column: 0, descending, nullsFirst: false }];
  return {
    ignoresRepeats: true,
    fold: () => () => new Choice(replaces),
    state: (_call, retracts) => (retracts ? { kind: 'sorted', order, wanted: 1 } : choice(replaces)),
    duckDb: (call, hasNested) => (hasNested ? undefined : sameInDuckDb(call)),
    columnFunction: which,
    isLight: true,
  };
}

function edge(which: 'first' | 'last'): AggregateBehaviour {
  const isLast = which === 'last';
  return {
    window: 'frame',
    keepsNulls: (call) => 'partitionBy' in call && !call.ignoreNulls,
    ignoresRepeats: true,
    fold: () => () => new Choice(() => isLast),
    state: (call, retracts) => {
      // The last is the first in the opposite order.
      const order = orderOf(call, 1).map(({ column, descending, nullsFirst }) => ({
        column,
        descending: descending !== isLast,
        nullsFirst: nullsFirst !== isLast,
      }));
      if (retracts) return { kind: 'sorted', order, ties: isLast ? 'newest' : 'oldest', wanted: 1 };
      if (order.length === 0) return choice(() => isLast);
      const replaces: Replaces = (value, kept) => {
        const sign = compareRows(order, value as Row, kept as Row);
        return sign < 0 || (sign === 0 && isLast);
      };
      return { ...choice(replaces, (kept) => (kept as Row)[0] as Value), isOrdered: true };
    },
  };
}

export const choiceAggregates: readonly Declaration[] = [
  defineAggregate('MIN(value ANY) same', 'The least value.', extreme('min')),
  defineAggregate('MAX(value ANY) same', 'The greatest value.', extreme('max')),
  defineAggregate(
    'FIRST_VALUE | ANY_VALUE(value ANY) same',
    'The first value. With OVER, it skips NULLs only with IGNORE NULLS.',
    edge('first'),
  ),
  defineAggregate(
    'LAST_VALUE(value ANY) same',
    'The last value. With OVER, it skips NULLs only with IGNORE NULLS.',
    edge('last'),
  ),
];

function refuseSecond(): never {
  throw failure('a scalar subquery gave more than one row');
}

/** The binder makes it of a scalar subquery. Users cannot call it. */
export const singleValue = defineAggregate('SINGLE_VALUE(value ANY) same', "The only row's value.", {
  keepsNulls: () => true,
  fold: () => () => new Choice(refuseSecond),
  state: () => ({ kind: 'sorted', order: [], wanted: 2 }),
});
