import { createHash } from 'node:crypto';

/** Random choices that depend on nothing but the seed: its hash, and the hash of that when it is used up. */
export class Dice {
  #bytes: Buffer;
  #used: number;

  constructor(seed: string) {
    this.#bytes = Buffer.from(seed);
    this.#used = this.#bytes.length;
  }

  /** From 0 up to, but not including, 1. */
  fraction(): number {
    if (this.#used === this.#bytes.length) {
      this.#bytes = createHash('sha512').update(this.#bytes).digest();
      this.#used = 0;
    }
    this.#used += 4;
    return this.#bytes.readUInt32LE(this.#used - 4) / 2 ** 32;
  }

  /** A whole number, with both ends included. */
  between(low: number, high: number): number {
    return low + Math.floor(this.fraction() * (high - low + 1));
  }

  chance(probability: number): boolean {
    return this.fraction() < probability;
  }

  /** A whole number below `bound`; the lower, the likelier. */
  skewed(bound: number): number {
    return Math.floor(this.fraction() ** 2 * bound);
  }

  /** The earlier an item, the likelier. */
  favourite<T>(items: readonly T[]): T {
    return items[this.skewed(items.length)] as T;
  }
}
