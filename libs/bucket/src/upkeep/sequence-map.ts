/** Pairs the sequences of messages in one stream with those of their copies in another. Both rise. */
export class SequenceMap {
  readonly #olds: number[] = [];
  readonly #news: number[] = [];

  add(old: number, copy: number): void {
    this.#olds.push(old);
    this.#news.push(copy);
  }

  atOrAfter(old: number): number | undefined {
    return this.#news[this.#countBelow(old)];
  }

  #countBelow(old: number): number {
    let [low, high] = [0, this.#olds.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.#olds[middle] as number) < old) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
