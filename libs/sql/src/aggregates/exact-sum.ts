const scratch = new DataView(new ArrayBuffer(8));
const exponentMin = -1074;
const significandBits = 53;

export type SavedSum = readonly [units: bigint, exponent: number, nans: number, positive: number, negative: number];

/** A sum of doubles, or of their squares, that is never rounded. So it does not depend on their order. */
export class ExactSum {
  /** The finite values add up to `units` × 2^`exponent`. */
  units = 0n;
  exponent = 0;
  #nans = 0;
  #positiveInfinities = 0;
  #negativeInfinities = 0;

  /** A `sign` of -1 takes back a value that was added. */
  add(value: number, sign: 1 | -1, power: 1 | 2 = 1): void {
    if (value === 0) return;
    if (!Number.isFinite(value)) {
      if (Number.isNaN(value)) this.#nans += sign;
      else if (value > 0) this.#positiveInfinities += sign;
      else this.#negativeInfinities += sign;
      return;
    }
    scratch.setFloat64(0, value);
    const high = scratch.getUint32(0);
    const biased = (high >>> 20) & 0x7ff;
    const significand = ((high & 0xfffff) + (biased === 0 ? 0 : 0x100000)) * 2 ** 32 + scratch.getUint32(4);
    const magnitude = BigInt(significand);
    const exponent = power * (exponentMin + Math.max(biased - 1, 0));
    this.#reach(exponent);
    const term = (power === 2 ? magnitude * magnitude : magnitude) << BigInt(exponent - this.exponent);
    this.units = (value < 0 && power === 1) === sign < 0 ? this.units + term : this.units - term;
  }

  save(): SavedSum {
    return [this.units, this.exponent, this.#nans, this.#positiveInfinities, this.#negativeInfinities];
  }

  merge([units, exponent, nans, positive, negative]: SavedSum): void {
    this.#reach(exponent);
    this.units += units << BigInt(exponent - this.exponent);
    this.#nans += nans;
    this.#positiveInfinities += positive;
    this.#negativeInfinities += negative;
  }

  #reach(exponent: number): void {
    if (exponent >= this.exponent) return;
    this.units <<= BigInt(this.exponent - exponent);
    this.exponent = exponent;
  }
}

/** What the sum is if a value was not finite; otherwise undefined. */
export function nonFiniteSum([, , nans, positive, negative]: SavedSum): number | undefined {
  if (nans > 0 || (positive > 0 && negative > 0)) return Number.NaN;
  if (positive > 0) return Number.POSITIVE_INFINITY;
  return negative > 0 ? Number.NEGATIVE_INFINITY : undefined;
}

/** The double nearest to `units` × 2^`exponent` / `divisor`, with ties to even. The divisor is positive. */
export function nearestDouble(units: bigint, exponent: number, divisor: bigint): number {
  if (units <= 0n) return units === 0n ? 0 : -nearestDouble(-units, exponent, divisor);
  const shift = Math.max(0, significandBits + 2 + bitLength(divisor) - bitLength(units));
  const [quotient, rest] = [(units << BigInt(shift)) / divisor, (units << BigInt(shift)) % divisor];
  const dropped = Math.max(bitLength(quotient) - significandBits, exponentMin - (exponent - shift));
  const kept = quotient >> BigInt(dropped);
  const [tail, half] = [quotient - (kept << BigInt(dropped)), 1n << BigInt(dropped - 1)];
  const roundsUp = tail > half || (tail === half && (rest > 0n || (kept & 1n) === 1n));
  return Number(roundsUp ? kept + 1n : kept) * powerOfTwo(exponent - shift + dropped);
}

function bitLength(value: bigint): number {
  const digits = value.toString(16);
  return 4 * digits.length + 28 - Math.clz32(Number.parseInt(digits.charAt(0), 16));
}

function powerOfTwo(exponent: number): number {
  if (exponent > 1023) return Number.POSITIVE_INFINITY;
  scratch.setBigUint64(0, exponent < -1022 ? 1n << BigInt(exponent - exponentMin) : BigInt(exponent + 1023) << 52n);
  return scratch.getFloat64(0);
}
