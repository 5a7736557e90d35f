// Statistics of doubles, each rounded once from exact sums.
import type { Value } from '@millrace/model';
import { type AggregateBehaviour, type Declaration, defineAggregate } from './define.js';
import { ExactSum, nearestDouble, nonFiniteSum, type SavedSum } from './exact-sum.js';
import { summarized } from './folds.js';
import type { Gatherer, Summary } from './job-state.js';

type SavedMoments = readonly [count: number, sum: SavedSum, squares: SavedSum | null];

class Moments implements Gatherer<SavedMoments> {
  readonly #sum = new ExactSum();
  readonly #squares: ExactSum | undefined;
  #count = 0;

  constructor(hasSquares: boolean) {
    this.#squares = hasSquares ? new ExactSum() : undefined;
  }

  add(value: Value, weight: number): void {
    const sign = weight > 0 ? 1 : -1;
    for (let left = Math.abs(weight); left > 0; left--) {
      this.#sum.add(value as number, sign);
      this.#squares?.add(value as number, sign, 2);
    }
    this.#count += weight;
  }

  save(): SavedMoments {
    return [this.#count, this.#sum.save(), this.#squares?.save() ?? null];
  }

  merge([count, sum, squares]: SavedMoments): this {
    this.#count += count;
    this.#sum.merge(sum);
    if (squares) this.#squares?.merge(squares);
    return this;
  }
}

function moments(hasSquares: boolean, result: (total: SavedMoments) => Value): Summary<SavedMoments> {
  const gather = (): Moments => new Moments(hasSquares);
  return { kind: 'summary', gather, merge: (total, part) => gather().merge(total).merge(part).save(), result };
}

export function doubleTotal(isMean: boolean): Summary {
  return moments(false, ([count, sum]) =>
    count <= 0 ? null : (nonFiniteSum(sum) ?? nearestDouble(sum[0], sum[1], isMean ? BigInt(count) : 1n)),
  );
}

function spread(of: 'population' | 'sample', finish = (variance: number): number => variance): AggregateBehaviour {
  const summary = moments(true, ([rows, sum, squares]) => {
    const count = BigInt(rows);
    const degrees = of === 'sample' ? count - 1n : count;
    if (degrees <= 0n) return null;
    if (nonFiniteSum(sum) !== undefined) return Number.NaN;
    // The squares have seen the same values, so their exponent is twice that of the sum.
    const [[units, exponent], [squaredUnits]] = [sum, squares as SavedSum];
    return finish(nearestDouble(count * squaredUnits - units * units, 2 * exponent, count * degrees));
  });
  return summarized(() => summary);
}

export const statisticalAggregates: readonly Declaration[] = [
  defineAggregate(
    'STDDEV_POP(value DOUBLE) DOUBLE',
    'The standard deviation of a population.',
    spread('population', Math.sqrt),
  ),
  defineAggregate(
    'STDDEV_SAMP | STDDEV(value DOUBLE) DOUBLE',
    'The standard deviation of a sample.',
    spread('sample', Math.sqrt),
  ),
  defineAggregate('VAR_POP(value DOUBLE) DOUBLE', 'The variance of a population.', spread('population')),
  defineAggregate('VAR_SAMP | VARIANCE(value DOUBLE) DOUBLE', 'The variance of a sample.', spread('sample')),
];
