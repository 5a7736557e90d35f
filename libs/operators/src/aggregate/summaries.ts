// The aggregates whose state is a few values for each group.
import type { Value } from '@millrace/model';
import { integerTotal, Moments, type SavedMoments } from '@millrace/query';
import type { AggregateCall } from '@millrace/sql';
import { type Accumulator, folding, summary } from './accumulator.js';

export function count(): Accumulator<number, number> {
  return summary(
    folding(0, (total, _value, weight) => total + weight),
    (total, part) => total + part,
    (total) => BigInt(Math.max(0, total)),
  );
}

type CountedSum = readonly [count: number, sum: bigint];

function countedSum(termOf: (value: Value) => bigint, result: (total: CountedSum) => Value): Accumulator {
  return summary<CountedSum>(
    folding<CountedSum>([0, 0n], ([rows, sum], value, weight) => [
      rows + weight,
      weight === 1 ? sum + termOf(value) : sum + termOf(value) * BigInt(weight),
    ]),
    ([rows, sum], [moreRows, more]) => [rows + moreRows, sum + more],
    (total) => (total[0] > 0 ? result(total) : null),
  );
}

/** SUM and AVG of integers and decimals. */
export function exactTotal(call: AggregateCall): Accumulator {
  const total = integerTotal(call);
  return countedSum(
    (value) => value as bigint,
    ([rows, sum]) => total(sum, BigInt(rows)),
  );
}

export function truth(name: 'BOOL_AND' | 'BOOL_OR'): Accumulator {
  return countedSum(
    (value) => (value ? 1n : 0n),
    ([rows, trues]) => (name === 'BOOL_AND' ? trues === BigInt(rows) : trues > 0n),
  );
}

/** Sums of doubles are never rounded, so a retraction takes back exactly what was added. */
export function moments({ name }: AggregateCall): Accumulator {
  return summary<SavedMoments>(
    () => {
      const sums = new Moments(name);
      return {
        add: (value, weight) => {
          for (let left = Math.abs(weight); left > 0; left--) sums.add(value, weight > 0 ? 1 : -1);
        },
        save: () => sums.save(),
      };
    },
    (total, part) => new Moments(name).merge(total).merge(part).save(),
    (total) => new Moments(name).merge(total).result(),
  );
}

/** For input without retractions: keeps one value, which a later one replaces if `replaces` says so. */
export function choice(
  replaces: (value: Value, kept: Value) => boolean,
  result: (kept: Value) => Value = (kept) => kept,
): Accumulator {
  const choose = (kept: Value, value: Value): Value =>
    value !== null && (kept === null || replaces(value, kept)) ? value : kept;
  return summary<Value>(folding<Value>(null, choose), choose, (kept) => (kept === null ? null : result(kept)));
}
