/** For how long an id makes a later event with the same id a repeat. */
export const idWindowSeconds = 120;

/** An entry is 96 bits of an id's hash, then the second in which its event was stored. */
export const entryWords = 4;

const capacityMin = 16;
const capacityMax = 2 ** 22;
/** Beyond this many, the oldest are forgotten early. */
const keptMax = 3_000_000;

/** Appends the entry of an id to `words`. Entries are stored, so the hash may not change. */
export function pushEntry(words: number[], id: string, second: number): void {
  let [a, b, c] = [0x243f6a88 ^ id.length, 0x85a308d3 | 0, 0x13198a2e];
  // Each round permutes the state. Those beyond the text spread its last characters.
  for (let at = 0; at < id.length + 4; at++) {
    a = Math.imul(a ^ (at < id.length ? id.charCodeAt(at) : 0), 0x85ebca6b);
    a ^= a >>> 15;
    b = Math.imul(b + a, 0xc2b2ae35);
    b ^= b >>> 13;
    c = Math.imul(c + b, 0x27d4eb2f);
    c ^= c >>> 16;
    a = (a + c) | 0;
  }
  words.push(a >>> 0, b >>> 0, c >>> 0, second);
}

/** A hash table of entries, outside the JavaScript heap: a busy table has millions. */
export class RecentIds {
  #words = new Uint32Array(capacityMin * entryWords);
  /** The number, from 1, of the newest entry of each chain, and of the entry that comes after each. */
  #heads = new Uint32Array(capacityMin);
  #links = new Uint32Array(capacityMin);
  #count = 0;

  /** Whether the entry at `at` repeats one that was added within the window before it. */
  has(entry: ArrayLike<number>, at: number): boolean {
    const words = this.#words;
    const earliest = (entry[at + 3] as number) - idWindowSeconds;
    let number = this.#heads[(entry[at] as number) & (this.#heads.length - 1)] as number;
    for (; number > 0; number = this.#links[number - 1] as number) {
      const own = (number - 1) * entryWords;
      const isSame = words[own] === entry[at] && words[own + 1] === entry[at + 1] && words[own + 2] === entry[at + 2];
      if (isSame && (words[own + 3] as number) >= earliest) return true;
    }
    return false;
  }

  add(entry: ArrayLike<number>, at: number): void {
    if (this.#count === this.#links.length) this.#rebuild((entry[at + 3] as number) - idWindowSeconds);
    const place = this.#count++;
    for (let word = 0; word < entryWords; word++) this.#words[place * entryWords + word] = entry[at + word] as number;
    const chain = (entry[at] as number) & (this.#heads.length - 1);
    this.#links[place] = this.#heads[chain] as number;
    this.#heads[chain] = place + 1;
  }

  /** Drops the entries from before `earliest`, and makes room for about as many again as are left. */
  #rebuild(earliest: number): void {
    const [words, count] = [this.#words, this.#count];
    let first = Math.max(0, count - keptMax);
    while (first < count && (words[first * entryWords + 3] as number) < earliest) first++;
    let capacity = capacityMin;
    while (capacity < 1.5 * (count - first) && capacity < capacityMax) capacity *= 2;
    this.#words = new Uint32Array(capacity * entryWords);
    this.#heads = new Uint32Array(capacity);
    this.#links = new Uint32Array(capacity);
    this.#count = 0;
    for (let place = first; place < count; place++) this.add(words, place * entryWords);
  }
}
