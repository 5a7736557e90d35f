import { slotOfName } from '@millrace/bus';
import { type Entry, pack, type StateKey, spaces, uniqueNames, unpack } from '../state/entries.js';
import { bounded } from '../state/keys.js';
import type { State } from '../state/state.js';
import { beforeAll, never } from './due.js';

/** Timers of one time are spread over shares, so that a step need not fire all of them. Those of one share fire together. */
export type Place = readonly [due: number, share: number];
export type Timer = readonly [...Place, item: string, weight: number];

/** Takes timers in the order of their times. None is later than `limit`, and the watermark has reached that. */
export type TimerHandler = (fired: readonly Timer[], limit: number) => Promise<void>;

/** Equal texts get the same share. */
export const shareOf: (text: string) => number = slotOfName;

/** One entry holds a run of timers that were set together, and are due within about a second. */
const run = { spanMs: 1024, timersMax: 256, charsMax: 64 * 1024 };
/** A step fires about this much, and leaves the rest to the next. */
const step = { timersMax: 16_384, charsMax: 8 * 1024 * 1024 };
const scannedRunsMax = 64;
/** Makes every time that a timestamp and a delay can give positive. */
const timeShift = 2 ** 50;
const [timeDigits, shareDigits] = [13, 3];

/** A queue of items in an actor's state, in the order of the times at which they are due. */
export class Timers {
  readonly #group: string;
  readonly #newName = uniqueNames();
  #pending: Timer[] = [];
  /** No stored timer comes before this. */
  #first: Place = [beforeAll, 0];

  constructor(
    private readonly state: State,
    name: string,
  ) {
    this.#group = spaces.timer + name;
  }

  get first(): Place {
    return this.#first;
  }

  /** It is stored by the `fire` that ends the step. */
  set(timer: Timer): void {
    if (timer[0] < never) this.#pending.push(timer);
  }

  /** As `set`, but a timer cancels out with one of the opposite weight, at the cost of an entry for each. */
  async tally(timers: readonly Timer[]): Promise<void> {
    const keys = timers.map((timer) => this.#keyOf(timer, `=${bounded(timer[2])}`));
    const stored = await this.state.get(keys);
    const sums = new Map<string, number>();
    for (const [index, [due, share, item, weight]] of timers.entries()) {
      const [key, bytes] = [keys[index] as StateKey, stored[index]];
      const sum = (sums.get(key.sub) ?? (bytes ? unpack<[Timer]>(bytes)[0][3] : 0)) + weight;
      sums.set(key.sub, sum);
      this.state.put(key, sum === 0 ? null : pack([[due, share, item, sum]]));
      this.#first = earlier(this.#first, [due, share]);
    }
  }

  /** Fires a step's worth of the timers up to `watermark`, and gives the time up to which none is left. */
  async fire(watermark: number, handle: TimerHandler): Promise<number> {
    const timers = watermark > beforeAll && watermark >= this.#first[0] ? await this.#take(watermark) : [];
    const all = timers.concat(this.#pending).sort(byPlace);
    const count = all.findLastIndex((timer) => timer[0] <= watermark && byPlace(timer, this.#first) < 0) + 1;
    this.#pending = [];
    if (count > 0) await handle(all.slice(0, count), Math.min(watermark, this.#first[0]));
    this.#store(all.slice(count).concat(this.#pending).sort(byPlace));
    this.#pending = [];
    return Math.min(watermark, this.#first[0] - 1);
  }

  /** Removes the first runs from the state, and notes where the next one starts. */
  async #take(watermark: number): Promise<Timer[]> {
    const timers: Timer[] = [];
    const after = this.#first[0] === beforeAll ? undefined : this.#keyOf(this.#first, '').sub;
    let [chars, last, first]: [number, Place, Place] = [0, [beforeAll, 0], [never, 0]];
    const takes = (entry: Entry, isFull: boolean): boolean => {
      const place = placeOf(entry);
      if (place[0] > watermark || (isFull && byPlace(place, last) !== 0)) {
        first = earlier(first, place);
        return false;
      }
      for (const timer of unpack<Timer[]>(entry.value)) timers.push(timer);
      [chars, last] = [chars + entry.value.length, place];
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
      const [due, share] = sorted[from] as Timer;
      const end = (Math.floor(due / run.spanMs) + 1) * run.spanMs;
      for (let chars = 0; to - from < run.timersMax && chars < run.charsMax && (sorted[to]?.[0] ?? never) < end; )
        chars += (sorted[to++] as Timer)[2].length;
      this.state.put(this.#keyOf([due, share], `#${this.#newName()}`), pack(sorted.slice(from, to)));
      this.#first = earlier(this.#first, [due, share]);
    }
  }

  #keyOf([due, share]: Place | Timer, name: string): StateKey {
    const hex = (number: number, digits: number): string => number.toString(16).padStart(digits, '0');
    return { group: this.#group, sub: hex(due + timeShift, timeDigits) + hex(share, shareDigits) + name };
  }
}

function placeOf({ sub }: StateKey): Place {
  const [time, share] = [sub.slice(0, timeDigits), sub.slice(timeDigits, timeDigits + shareDigits)];
  return [Number.parseInt(time, 16) - timeShift, Number.parseInt(share, 16)];
}

export function byPlace(left: Place | Timer, right: Place | Timer): number {
  return left[0] === right[0] ? left[1] - right[1] : left[0] - right[0];
}

function earlier(left: Place, right: Place): Place {
  return byPlace(left, right) <= 0 ? left : right;
}

/** The net weight of each item, in the order of their first timers. */
export function netted(timers: readonly Timer[]): (readonly [item: string, weight: number])[] {
  if (timers.every((timer) => timer[3] > 0)) return timers.map(([, , item, weight]) => [item, weight]);
  const sums = new Map<string, number>();
  for (const [, , item, weight] of timers) sums.set(item, (sums.get(item) ?? 0) + weight);
  return [...sums].filter(([, weight]) => weight !== 0);
}
