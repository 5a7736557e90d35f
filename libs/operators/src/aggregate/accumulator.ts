import type { Value } from '@millrace/model';
import type { Gatherer, Summary } from '@millrace/sql';
import type { State } from '../state/state.js';

export interface Update<Total, Part> {
  /** Names the entries that the accumulator may keep for this group, besides its total. */
  readonly group: string;
  total: Total;
  readonly parts: readonly Part[];
}

/** Keeps the `JobState` of one aggregate call. Its total is plain data, which is stored in the group's entry. */
export interface Accumulator<Total = unknown, Part = unknown> {
  /** For the sending side. */
  gather(): Gatherer<Part>;
  initial(): Total;
  /** Adds parts to the totals of many groups. It never fails for their values. */
  apply(updates: readonly Update<Total, Part>[], state: State): Promise<void> | undefined;
  /** Throws when the result cannot be represented. The total stays exact, so the group may recover. */
  result(total: Total): Value;
}

/** Its parts are totals, so it keeps nothing else. */
export function summaryAccumulator({ gather, merge, result }: Summary): Accumulator {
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
