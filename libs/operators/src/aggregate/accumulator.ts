import type { Value } from '@millrace/model';
import type { State } from '../state/state.js';

/** Gathers one group's values on the sending side. What it saves is plain data. */
export interface Gatherer<Part> {
  add(value: Value, weight: number): void;
  save(): Part;
}

export interface Update<Total, Part> {
  /** Names the entries that the accumulator may keep for this group, besides its total. */
  readonly group: string;
  total: Total;
  readonly parts: readonly Part[];
}

/** One aggregate call. Its total is plain data, which is stored in the group's entry. */
export interface Accumulator<Total = unknown, Part = unknown> {
  gather(): Gatherer<Part>;
  initial(): Total;
  /** Adds parts to the totals of many groups. It never fails for their values. */
  apply(updates: readonly Update<Total, Part>[], state: State): Promise<void> | undefined;
  /** Throws when the result cannot be represented. The total stays exact, so the group may recover. */
  result(total: Total): Value;
}

/** An accumulator whose parts are totals, so it keeps nothing else. */
export function summary<Total>(
  gather: () => Gatherer<Total>,
  merge: (total: Total, part: Total) => Total,
  result: (total: Total) => Value,
): Accumulator<Total, Total> {
  return {
    gather,
    initial: () => gather().save(),
    apply: (updates) => {
      for (const update of updates) update.total = update.parts.reduce(merge, update.total);
      return undefined;
    },
    result,
  };
}

/** A gatherer that folds values into plain data. */
export function folding<Total>(
  initial: Total,
  add: (total: Total, value: Value, weight: number) => Total,
): () => Gatherer<Total> {
  return () => {
    let total = initial;
    return {
      add: (value, weight) => {
        total = add(total, value, weight);
      },
      save: () => total,
    };
  };
}
