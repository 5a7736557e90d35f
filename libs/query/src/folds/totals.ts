import { divideHalfUp, MillraceError, pow10, rangeChecker, type Value } from '@millrace/model';
import type { AggregateCall, WindowCall } from '@millrace/sql';
import { ExactSum, nearestDouble, type SavedSum } from './exact-sum.js';

export type Call = AggregateCall | WindowCall;

/** The state of one aggregate for one group. Asking for its result leaves it as it is. */
export interface Fold {
  add(value: Value): void;
  /** Takes back a value that was added. Absent when the aggregate cannot. */
  remove?(value: Value): void;
  result(): Value;
}

/** Makes the SUM or AVG of integers or decimals from their exact sum and their count. */
export function integerTotal({ name, type, args }: Call): (sum: bigint, count: bigint) => Value {
  const check = rangeChecker(type);
  const scaleOf = (of = type): number => (of.kind === 'DECIMAL' ? of.scale : 0);
  const unit = pow10(scaleOf(type) - scaleOf(args[0]?.type));
  const total = (sum: bigint, count: bigint): Value => {
    if (name === 'SUM') return sum;
    if (type.kind === 'DECIMAL') return divideHalfUp(sum * unit, count);
    return type.kind === 'BIGINT' ? sum / count : Number(sum / count);
  };
  return (sum, count) => {
    try {
      return count === 0n ? null : check(total(sum, count));
    } catch (error) {
      throw MillraceError.from(error).within(name);
    }
  };
}

export class Count implements Fold {
  #count = 0;

  add(): void {
    this.#count++;
  }

  remove(): void {
    this.#count--;
  }

  result(): Value {
    return BigInt(this.#count);
  }
}

export class IntegerTotal implements Fold {
  #sum = 0n;
  #count = 0;

  constructor(private readonly total: ReturnType<typeof integerTotal>) {}

  add(value: Value): void {
    this.#sum += value as bigint;
    this.#count++;
  }

  remove(value: Value): void {
    this.#sum -= value as bigint;
    this.#count--;
  }

  result(): Value {
    return this.total(this.#sum, BigInt(this.#count));
  }
}

export type SavedMoments = readonly [count: number, sum: SavedSum, squares: SavedSum | null];

/** SUM, AVG, the variances and the standard deviations of doubles, each rounded once from exact sums. */
export class Moments implements Fold {
  readonly #sum = new ExactSum();
  readonly #squares: ExactSum | undefined;
  #count = 0;

  constructor(private readonly name: Call['name']) {
    this.#squares = name === 'SUM' || name === 'AVG' ? undefined : new ExactSum();
  }

  add(value: Value, sign: 1 | -1 = 1): void {
    this.#sum.add(value as number, sign);
    this.#squares?.add(value as number, sign, 2);
    this.#count += sign;
  }

  remove(value: Value): void {
    this.add(value, -1);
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

  result(): Value {
    const { name } = this;
    const { units, exponent, special } = this.#sum;
    const count = BigInt(this.#count);
    const degrees = name.endsWith('_SAMP') ? count - 1n : count;
    if (degrees <= 0n) return null;
    if (!this.#squares) return special ?? nearestDouble(units, exponent, name === 'AVG' ? count : 1n);
    if (special !== undefined) return Number.NaN;
    // The squares have seen the same values, so their exponent is twice that of the sum.
    const variance = nearestDouble(count * this.#squares.units - units * units, 2 * exponent, count * degrees);
    return name.startsWith('STDDEV') ? Math.sqrt(variance) : variance;
  }
}
