import { nextTurn } from '@millrace/async';

/** Items are sorted in runs of at most this many, while what they stand for is still in the processor's cache. */
const runLengthMax = 8192;

export interface Order {
  compare(left: number, right: number): number;
  /** Gives each of some items a number below 2^32, such that a lower number means an earlier item. */
  ranker(items: readonly number[]): (item: number) => number;
}

/**
 * Keeps numbers in an order of the caller's, for range reads. Adding costs little. Runs are merged only when a range
 * is asked for, until each is at least twice the next, so there are never more than log n of them to search.
 * Once searching them has cost as much as merging them all would, they are merged.
 */
export class SortedRuns {
  #runs: Uint32Array[] = [];
  #unsorted: number[] = [];
  #count = 0;
  /** The comparisons that searches have spent on further runs since all were last merged. */
  #wasted = 0;

  private readonly compare: Order['compare'];

  constructor(private readonly order: Order) {
    this.compare = order.compare;
  }

  add(item: number): void {
    this.#count++;
    if (this.#unsorted.push(item) >= runLengthMax) this.#endRun();
  }

  /** The first `limit` items from `start` and below `end`. */
  range(start: number, end: number, limit: number): Uint32Array {
    this.#endRun();
    this.#wasted += Math.max(0, this.#runs.length - 1) * Math.log2(runLengthMax);
    const mergesAll = this.#wasted > 2 * this.#count;
    if (mergesAll) this.#wasted = 0;
    while (this.#mergeOnce((older, newer) => mergesAll || older < 2 * newer));
    let found: Uint32Array = none;
    for (const run of this.#runs) {
      const from = this.#lowerBound(run, start);
      const last = Math.min(run.length, from + limit);
      let to = from;
      while (to < last && this.compare(run[to] as number, end) < 0) to++;
      if (to > from) found = this.#merge(found, run.subarray(from, to));
    }
    return found.length > limit ? found.subarray(0, limit) : found;
  }

  /** Every item. It lets other work run between merges, during which none may be added. */
  async all(): Promise<Uint32Array> {
    this.#endRun();
    while (this.#mergeOnce(() => true)) await nextTurn();
    return this.#runs[0] ?? none;
  }

  #endRun(): void {
    if (this.#unsorted.length === 0) return;
    this.#runs.push(this.#sorted(this.#unsorted));
    this.#unsorted = [];
  }

  /** Sorting numbers takes no call for each comparison, so only the items that tie in rank are compared. */
  #sorted(items: readonly number[]): Uint32Array {
    const [rankOf, ranked] = [this.order.ranker(items), new Float64Array(items.length)];
    for (let at = 0; at < items.length; at++) ranked[at] = rankOf(items[at] as number) * runLengthMax + at;
    ranked.sort();
    const run = new Uint32Array(items.length);
    for (let from = 0, to = 0; from < run.length; from = to) {
      const lowest = Math.floor((ranked[from] as number) / runLengthMax) * runLengthMax;
      for (; to < run.length && (ranked[to] as number) < lowest + runLengthMax; to++)
        run[to] = items[(ranked[to] as number) - lowest] as number;
      if (to - from > 1) run.set(Array.from(run.subarray(from, to)).sort(this.compare), from);
    }
    return run;
  }

  /** Merges the shortest pair of neighbours whose lengths qualify, and says whether there was one. */
  #mergeOnce(qualifies: (older: number, newer: number) => boolean): boolean {
    const runs = this.#runs;
    let [best, bestLength] = [0, Number.POSITIVE_INFINITY];
    for (let at = 1; at < runs.length; at++) {
      const [older, newer] = [(runs[at - 1] as Uint32Array).length, (runs[at] as Uint32Array).length];
      if (older + newer < bestLength && qualifies(older, newer)) [best, bestLength] = [at, older + newer];
    }
    if (best > 0) runs.splice(best - 1, 2, this.#merge(runs[best - 1] as Uint32Array, runs[best] as Uint32Array));
    return best > 0;
  }

  #lowerBound(run: Uint32Array, item: number): number {
    let low = 0;
    let high = run.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.compare(run[middle] as number, item) < 0) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  #merge(left: Uint32Array, right: Uint32Array): Uint32Array {
    if (left.length === 0) return right;
    const merged = new Uint32Array(left.length + right.length);
    let l = 0;
    let r = 0;
    for (let at = 0; at < merged.length; at++) {
      const isLeft = r === right.length || (l < left.length && this.compare(left[l] as number, right[r] as number) < 0);
      merged[at] = (isLeft ? left[l++] : right[r++]) as number;
    }
    return merged;
  }
}

const none = new Uint32Array();
