import { compareValues, MillraceError, type Row, type Value } from '@millrace/model';
import { setKey } from '../functions/logic.js';
import { sqlLimits } from '../limits.js';
import type { AggregateCall, SortColumn } from '../plan.js';
import type { AggregateBehaviour } from './define.js';
import type { Gatherer, Summary } from './job-state.js';

/** One aggregate over the values of one group or frame, in memory. Asking for its result leaves it as it is. */
export interface Fold {
  add(value: Value): void;
  /** Takes back a value that was added, which lets a frame slide. Absent when the aggregate cannot. */
  remove?(value: Value): void;
  result(): Value;
}

/** A summary that can take any value back serves as the fold too. */
export function summarized(summaryOf: (call: AggregateCall) => Summary): Pick<AggregateBehaviour, 'fold' | 'state'> {
  return {
    state: summaryOf,
    fold: (call) => {
      const summary = summaryOf(call);
      return () => new SummaryFold(summary);
    },
  };
}

class SummaryFold implements Fold {
  readonly #gatherer: Gatherer<unknown>;

  constructor(private readonly summary: Summary) {
    this.#gatherer = summary.gather();
  }

  add(value: Value): void {
    this.#gatherer.add(value, 1);
  }

  remove(value: Value): void {
    this.#gatherer.add(value, -1);
  }

  result(): Value {
    return this.summary.result(this.#gatherer.save());
  }
}

export function checkCollected(count: number): void {
  if (count <= sqlLimits.elementsMax) return;
  throw new MillraceError('LIMIT_EXCEEDED', `an aggregate may collect at most ${sqlLimits.elementsMax} values`);
}

/** Keeps every value. `finish` must leave them as they are, and is not called for none, which give NULL. */
export class Collection implements Fold {
  readonly #values: Value[] = [];

  constructor(private readonly finish: (values: readonly Value[]) => Value) {}

  add(value: Value): void {
    checkCollected(this.#values.push(value));
  }

  result(): Value {
    return this.#values.length === 0 ? null : this.finish(this.#values);
  }
}

/** Passes each value on once. */
export class Distinct implements Fold {
  readonly #seen = new Set<unknown>();

  constructor(private readonly fold: Fold) {}

  add(value: Value): void {
    const { size } = this.#seen;
    if (this.#seen.add(setKey(value)).size > size) this.fold.add(value);
  }

  result(): Value {
    return this.fold.result();
  }
}

export function compareRows(order: readonly SortColumn[], left: Row, right: Row): number {
  for (const { column, descending, nullsFirst } of order) {
    const [a, b] = [left[column] as Value, right[column] as Value];
    const sign = compareValues(a, b);
    if (sign !== 0) return (a === null || b === null ? !nullsFirst : descending) ? -sign : sign;
  }
  return 0;
}
