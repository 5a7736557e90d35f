import type { Row, Value } from '@millrace/model';
import type { Item } from './frames.js';

/** What a function gives a row, or why it cannot. */
export type Outcome = Value | Error;

/**
 * A window function over a stretch of a partition that goes to its end. Of the rows before the stretch it knows only its
 * carry, which is plain data, and undefined at the partition's start.
 */
export interface WindowFunction<Carry = unknown> {
  /** For the rows from `from` on. */
  results(items: readonly Item[], from: number, carry: Carry | undefined): Outcome[];
  /** The carry after some more rows. Absent if it needs none. */
  carried?(items: readonly Item[], carry: Carry | undefined): Carry;
  /** The first row whose result may depend on the row at `index`; by default that row. */
  affected?(items: readonly Item[], index: number): number;
  /** The first row that the result at `index` needs besides the carry; by default that row. */
  needed?(items: readonly Item[], index: number): number;
  /** Throws for a row that it cannot take. */
  check?(row: Row): unknown;
}

export const wholePartition = (): number => Number.NEGATIVE_INFINITY;

/** Calls `at` for each row from `from` on, in order. */
export function eachFrom(items: readonly Item[], from: number, at: (index: number) => Value): Outcome[] {
  const outcomes: Outcome[] = [];
  for (let index = from; index < items.length; index++) {
    try {
      outcomes.push(at(index));
    } catch (error) {
      outcomes.push(error as Error);
    }
  }
  return outcomes;
}

/** A function that follows from a state which each row moves on, so that its carry is that state. */
export function scanning<Carry>(
  step: (carry: Carry | undefined, item: Item) => Carry,
  result: (carry: Carry, item: Item) => Value,
): WindowFunction<Carry> {
  const carried = (items: readonly Item[], carry: Carry | undefined): Carry => items.reduce(step, carry) as Carry;
  return {
    carried,
    results(items, from, carry) {
      let state = carried(items.slice(0, from), carry);
      return eachFrom(items, from, (index) => {
        state = step(state, items[index] as Item);
        return result(state, items[index] as Item);
      });
    },
  };
}
