// Rows that wait for the watermark.
import { type Field, MillraceError, type Row, typesOf } from '@millrace/model';
import { Changes, type Flow } from '../flow/changes.js';
import type { Due, HoldSpec } from '../job-plan.js';
import { changesIn, type Operator, type OperatorContext } from '../operator.js';
import { keyEncoder, rowText } from '../state/keys.js';
import { dueTime, never } from './due.js';
import { netted, shareOf, Timers } from './timers.js';

interface Waiting {
  readonly input: readonly Field[];
  readonly due: Due;
  /** Of the rows that are due at one time, those that agree on these columns are given together. By default, equal ones. */
  readonly partition?: readonly number[];
}

/** Gives `next` the net rows in the order of their due times. */
function holding({ input, due, partition }: Waiting, { state }: OperatorContext, next: Flow): Operator {
  const timers = new Timers(state, 'hold');
  const [text, partitionOf] = [rowText(typesOf(input)), partition && keyEncoder(typesOf(input), partition)];
  const hold = (row: Row, weight: number): void => {
    const [time, item] = [dueTime(due, row), text.encode(row)];
    if (time === never) throw new MillraceError('INTERNAL', 'a row that has no time would wait for ever');
    timers.set([time, shareOf(partitionOf?.(row) ?? item), item, weight]);
  };
  return {
    process: async (arrivals) => changesIn(arrivals).forEach(hold),
    advance: (watermark) =>
      timers.fire(watermark, (fired) => {
        const released = new Changes();
        for (const [item, weight] of netted(fired)) released.add(text.decode(item), weight);
        return next(released);
      }),
  };
}

/** An operator that gets its input only once that is due, and in order. */
export function sortedByTime(waiting: Waiting, context: OperatorContext, inner: Operator): Operator {
  const held = holding(waiting, context, (changes) => inner.process([{ input: 0, changes }]));
  return {
    process: held.process,
    advance: async (watermark) => {
      const reached = (await held.advance?.(watermark)) ?? watermark;
      return (await inner.advance?.(reached)) ?? reached;
    },
  };
}

export function holdOperator({ input, due, passesComplete }: HoldSpec, context: OperatorContext, next: Flow): Operator {
  const held = holding({ input, due }, context, next);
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
