// Rows that wait for the watermark.
import { type Field, type Row, typesOf } from '@millrace/model';
import { Changes, type Flow } from '../flow/changes.js';
import type { Due, HoldSpec } from '../job-plan.js';
import { changesIn, type Operator, type OperatorContext } from '../operator.js';
import { rowText } from '../state/keys.js';
import { dueTime } from './due.js';
import { netted, Timers } from './timers.js';

/** Gives `next` the net rows in the order of their due times. Those of one time come in one batch. */
export function holding(fields: readonly Field[], due: Due, { state }: OperatorContext, next: Flow): Operator {
  const timers = new Timers(state, 'hold', true);
  const text = rowText(typesOf(fields));
  return {
    process: async (arrivals) =>
      changesIn(arrivals).forEach((row, weight) => void timers.set(dueTime(due, row), text.encode(row), weight)),
    advance: (watermark) =>
      timers.fire(watermark, (fired) => {
        const released = new Changes();
        for (const [item, weight] of netted(fired)) released.add(text.decode(item), weight);
        return next(released);
      }),
  };
}

/** An operator that gets its input only once that is due, and in order. */
export function sortedByTime(fields: readonly Field[], due: Due, context: OperatorContext, inner: Operator): Operator {
  const held = holding(fields, due, context, (changes) => inner.process([{ input: 0, changes }]));
  return {
    process: held.process,
    advance: async (watermark) => {
      const reached = (await held.advance?.(watermark)) ?? watermark;
      return (await inner.advance?.(reached)) ?? reached;
    },
  };
}

export function holdOperator({ input, due, passesComplete }: HoldSpec, context: OperatorContext, next: Flow): Operator {
  const held = holding(input, due, context, next);
  const passes = (row: Row): boolean => passesComplete && due.every(({ column }) => row[column] !== null);
  return {
    ...held,
    process: async (arrivals) => {
      const [passing, changes] = [new Changes(), new Changes()];
      changesIn(arrivals).forEach((row, weight) => void (passes(row) ? passing : changes).add(row, weight));
      await held.process([{ input: 0, changes }]);
      await next(passing);
    },
  };
}
