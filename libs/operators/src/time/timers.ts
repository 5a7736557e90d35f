import { type Entry, pack, type StateKey, spaces, uniqueNames, unpack } from '../state/entries.js';
import { bounded } from '../state/keys.js';
import type { State } from '../state/state.js';
import { beforeAll, never } from './due.js';

export type Timer = readonly [due: number, item: string, weight: number];

/** Takes timers in the order of their times. None is later than `limit`, and the watermark has reached that. */
export type TimerHandler = (fired: readonly Timer[], limit: number) => Promise<void>;

/** One entry holds a run of timers that were set together, and are due within about a second. */
const run = { spanMs: 1024, timersMax: 256, charsMax: 64 * 1024 };
/** A step fires about this much, and leaves the rest to the next. */
const step = { timersMax: 16_384, charsMax: 8 * 1024 * 1024 };
const scannedRunsMax = 64;
/** Makes every time that a timestamp and a delay can give positive. */
const timeShift = 2 ** 50;
const timeDigits = 13;

/** A queue of items in an actor's state, in the order of the times at which they are due. */
export class Timers {
  readonly #group: string;
  readonly #newName = uniqueNames();
  #pending: Timer[] = [];
  /** No stored timer is due before this. */
  #first = beforeAll;

  /** With `keepsTies`, all timers of one time fire together, however many they are. */
  constructor(
    private readonly state: State,
    name: string,
    private readonly keepsTies: boolean,
  ) {
    this.#group = spaces.timer + name;
  }

  get firstDue(): number {
    return this.#first;
  }

  /** It is stored by the `fire` that ends the step. */
  set(due: number, item: string, weight = 1): void {
    if (due < never) this.#pending.push([due, item, weight]);
  }

  /** As `set`, but a timer cancels out with one of the opposite weight, at the cost of an entry for each. */
  async tally(timers: readonly Timer[]): Promise<void> {
    const keys = timers.map(([due, item]) => this.#keyOf(due, `=${bounded(item)}`));
    const stored = await this.state.get(keys);
    const sums = new Map<string, number>();
    for (const [index, [due, item, weight]] of timers.entries()) {
      const [key, bytes] = [keys[index] as StateKey, stored[index]];
      const sum = (sums.get(key.sub) ?? (bytes ? unpack<[Timer]>(bytes)[0][2] : 0)) + weight;
      sums.set(key.sub, sum);
      this.state.put(key, sum === 0 ? null : pack([[due, item, sum]]));
      this.#first = Math.min(this.#first, due);
    }
  }

  /** Fires a step's worth of the timers up to `watermark`, and gives the time up to which none is left. */
  async fire(watermark: number, handle: TimerHandler): Promise<number> {
    const timers = watermark > beforeAll && watermark >= this.#first ? await this.#take(watermark) : [];
    const limit = this.#first === beforeAll ? beforeAll : Math.min(watermark, this.#first - Number(this.keepsTies));
    const all = timers.concat(this.#pending).sort(byDue);
    const count = all.findLastIndex(([due]) => due <= limit) + 1;
    this.#pending = [];
    if (count > 0) await handle(all.slice(0, count), limit);
    this.#store(all.slice(count).concat(this.#pending).sort(byDue));
    this.#pending = [];
    return Math.min(watermark, this.#first - 1);
  }

  /** Removes the first runs from the state, and notes where the next one starts. */
  async #take(watermark: number): Promise<Timer[]> {
    const timers: Timer[] = [];
    const after = this.#first === beforeAll ? undefined : this.#keyOf(this.#first, '').sub;
    let [chars, last, first] = [0, beforeAll, never];
    const takes = (entry: Entry, isFull: boolean): boolean => {
      const due = Number.parseInt(entry.sub.slice(0, timeDigits), 16) - timeShift;
      if (due > watermark || (isFull && !(this.keepsTies && due === last))) {
        first = Math.min(first, due);
        return false;
      }
      for (const timer of unpack<Timer[]>(entry.value)) timers.push(timer);
      [chars, last] = [chars + entry.value.length, due];
      this.state.put(entry, null);
      return true;
    };
    for (const entry of this.state.changed(this.#group)) takes(entry, false);
    for await (const page of this.state.unchanged([this.#group], { rowsMax: scannedRunsMax, after })) {
      if (!page.every((entry) => takes(entry, timers.length >= step.timersMax || chars >= step.charsMax))) break;
    }
    this.#first = first;
    return timers;
  }

  #store(sorted: readonly Timer[]): void {
    for (let from = 0, to = 0; from < sorted.length; from = to) {
      const [due] = sorted[from] as Timer;
      const end = (Math.floor(due / run.spanMs) + 1) * run.spanMs;
      for (let chars = 0; to - from < run.timersMax && chars < run.charsMax && (sorted[to]?.[0] ?? never) < end; )
        chars += (sorted[to++] as Timer)[1].length;
      this.state.put(this.#keyOf(due, `#${this.#newName()}`), pack(sorted.slice(from, to)));
      this.#first = Math.min(this.#first, due);
    }
  }

  #keyOf(due: number, name: string): StateKey {
    return { group: this.#group, sub: (due + timeShift).toString(16).padStart(timeDigits, '0') + name };
  }
}

function byDue(left: Timer, right: Timer): number {
  return left[0] - right[0];
}

/** The net weight of each item, in the order of their first timers. */
export function netted(timers: readonly Timer[]): (readonly [item: string, weight: number])[] {
  if (timers.every((timer) => timer[2] > 0)) return timers.map(([, item, weight]) => [item, weight]);
  const sums = new Map<string, number>();
  for (const [, item, weight] of timers) sums.set(item, (sums.get(item) ?? 0) + weight);
  return [...sums].filter(([, weight]) => weight !== 0);
}
