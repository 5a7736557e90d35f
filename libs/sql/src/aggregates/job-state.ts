// The kinds of state that a job can keep for one aggregate call of one group. `libs/operators` stores them.
import type { DataType, Value } from '@millrace/model';
import type { AggregateCall, SortColumn } from '../plan.js';

export type JobState = Summary | DistinctValues | SortedValues;

/** Gathers some of a group's values. A negative weight takes a value back. What it saves is plain data. */
export interface Gatherer<Part> {
  add(value: Value, weight: number): void;
  save(): Part;
}

/** Stores one total. Senders gather the totals of their rows, and the group's actor merges those into its own. */
export interface Summary<Total = unknown> {
  readonly kind: 'summary';
  /** Its values are rows of the arguments and then the keys of the call's ORDER BY. Any other summary ignores those. */
  readonly isOrdered?: boolean;
  /** Checks and converts a value before it is gathered. A row for which it throws is rejected. */
  readonly admit?: (value: Value) => Value;
  gather(): Gatherer<Total>;
  /** It must not fail. */
  merge(total: Total, part: Total): Total;
  /** Throws when the result cannot be represented. The total stays exact, so the group may recover. */
  result(total: Total): Value;
}

/** Stores how often each value occurs. The summary sees a value when its first copy comes and when its last goes. */
export interface DistinctValues {
  readonly kind: 'distinct';
  readonly summary: Summary;
  /** Of the values, where `admit` has changed it. */
  readonly type?: DataType;
  /** For a summary that cannot always take values back: whether it must be made again from those that are left. */
  readonly mustRebuild?: (came: readonly Value[], went: readonly Value[]) => boolean;
}

/** Stores the values in order. The result is the function's fold of the first ones. */
export interface SortedValues {
  readonly kind: 'sorted';
  /** Its columns are the arguments, and then the keys of the call's ORDER BY. */
  readonly order: readonly SortColumn[];
  /** Which of two values that tie comes first, if that matters. */
  readonly ties?: 'oldest' | 'newest';
  /** How many values the result depends on; by default all. */
  readonly wanted?: number;
}

/** The call's ORDER BY, over rows that start with so many arguments. */
export function orderOf({ orderBy }: AggregateCall, argumentCount: number): SortColumn[] {
  return orderBy.map(({ descending, nullsFirst }, index) => ({
    column: argumentCount + index,
    descending,
    nullsFirst,
  }));
}
