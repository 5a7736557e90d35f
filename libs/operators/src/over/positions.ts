// The window functions that go by a row's place in its partition, and by its neighbours.
import type { Value } from '@millrace/model';
import type { LiteralExpr } from '@millrace/sql';
import type { OverSpec } from '../job-plan.js';
import { afterPeers, firstPeer, type Item } from './frames.js';
import { eachFrom, scanning, type WindowFunction, wholePartition } from './window-function.js';

type Call = OverSpec['calls'][number];
type Maker = (call: Call, timeOf: (item: Item | undefined) => bigint | null) => WindowFunction;

export function constantOf({ call }: Call, index: number): Value {
  return (call.args[index] as LiteralExpr).value;
}

type Ranks = readonly [number: number, rank: number, dense: number, order: string];

function ranking(which: 0 | 1 | 2): Maker {
  return () =>
    scanning<Ranks>(
      (before, { order }) => {
        const [number, rank, dense, last] = before ?? [0, 0, 0];
        return order === last ? [number + 1, rank, dense, order] : [number + 1, number + 1, dense + 1, order];
      },
      (ranks) => BigInt(ranks[which]),
    );
}

function ofWhole(at: (items: readonly Item[], index: number, call: Call) => Value): Maker {
  return (call) => ({
    results: (items, from) => eachFrom(items, from, (index) => at(items, index, call)),
    affected: wholePartition,
  });
}

/** The first groups get one row more. */
function tileOf(items: readonly Item[], index: number, call: Call): bigint {
  const groups = constantOf(call, 0) as number;
  const [size, larger] = [Math.floor(items.length / groups), items.length % groups];
  const inLarger = larger * (size + 1);
  return BigInt(1 + Math.floor(index < inLarger ? index / (size + 1) : larger + (index - inLarger) / size));
}

function neighbour(direction: 1 | -1): Maker {
  return (call) => {
    const [[value, fallback], offset] = [call.args as [number, number], constantOf(call, 1) as number];
    /** The index of the row that is `offset` rows away. It lies outside the items if there is none. */
    const away = (items: readonly Item[], index: number, step: number): number => {
      if (!call.call.ignoreNulls) return index + step * offset;
      let other = index;
      for (let left = offset; left > 0 && items[other]; left -= Number(items[other]?.row[value] !== null))
        other += step;
      return other;
    };
    return {
      results: (items, from) =>
        eachFrom(items, from, (index) => {
          const other = items[away(items, index, direction)];
          return (other ? other.row[value] : items[index]?.row[fallback]) as Value;
        }),
      [direction < 0 ? 'needed' : 'affected']: (items: readonly Item[], index: number) => away(items, index, -1),
    };
  };
}

/** Rows with no time lie in no session. */
function isNear(earlier: bigint | null, later: bigint | null, call: Call): boolean {
  return earlier !== null && later !== null && later - earlier <= (constantOf(call, 1) as bigint);
}

const sessionStart: Maker = (call, timeOf) =>
  scanning<readonly [start: bigint | null, last: bigint | null]>(
    (before, item) => [before && isNear(before[1], timeOf(item), call) ? before[0] : timeOf(item), timeOf(item)],
    ([start]) => start,
  );

const sessionEnd: Maker = (call, timeOf) => {
  const goesOn = (items: readonly Item[], index: number): boolean =>
    isNear(timeOf(items[index]), timeOf(items[index + 1]), call);
  return {
    results(items, from) {
      let last = -1;
      return eachFrom(items, from, (index) => {
        if (last < index) for (last = index; goesOn(items, last); ) last++;
        const time = timeOf(items[last]);
        return time === null ? null : time + (constantOf(call, 1) as bigint);
      });
    },
    affected(items, index) {
      let first = index;
      while (goesOn(items, first - 1)) first--;
      return first;
    },
  };
};

export const positionFunctions: Readonly<Record<string, Maker>> = {
  ROW_NUMBER: ranking(0),
  RANK: ranking(1),
  DENSE_RANK: ranking(2),
  PERCENT_RANK: ofWhole((items, index) => firstPeer(items, index) / Math.max(1, items.length - 1)),
  CUME_DIST: ofWhole((items, index) => afterPeers(items, index) / items.length),
  NTILE: ofWhole(tileOf),
  LAG: neighbour(-1),
  LEAD: neighbour(1),
  SESSION_START: sessionStart,
  SESSION_END: sessionEnd,
};
