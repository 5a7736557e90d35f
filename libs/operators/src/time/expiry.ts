import type { StateKey } from '../state/entries.js';
import type { State } from '../state/state.js';
import { shareOf, Timers } from './timers.js';

/** The first character of a timer's item. */
const kinds = { own: 'o', entry: 'e', group: 'g' } as const;
/** A step removes about this many entries of whole groups. */
const groupEntriesMax = 32_768;
/** An operator is asked about this many of its items at once. */
const itemsAtOnceMax = 512;

/** Takes distinct items, each with the time at which it was due. The watermark has reached `limit`. */
export type Closer = (items: readonly (readonly [item: string, due: number])[], limit: number) => Promise<void>;

/** Removes state as the watermark passes it. */
export class Expiry {
  readonly #timers: Timers;
  #groups: string[] = [];

  constructor(private readonly state: State) {
    this.#timers = new Timers(state, 'expiry');
  }

  /** Has `advance` give the item to its closer. */
  remind(due: number, item: string): void {
    this.#set(due, kinds.own + item);
  }

  removeEntry(due: number, { group, sub }: StateKey): void {
    this.#set(due, kinds.entry + String.fromCharCode(group.length) + group + sub);
  }

  /** For a closer. The group must never get an entry again. */
  removeGroup(group: string): void {
    this.#groups.push(group);
  }

  advance(watermark: number, close?: Closer): Promise<number> {
    return this.#timers.fire(watermark, async (fired, limit) => {
      const [own, entries] = [new Map<string, number>(), [] as StateKey[]];
      for (const [due, , item] of fired) {
        const end = 2 + item.charCodeAt(1);
        if (item[0] === kinds.entry) entries.push({ group: item.slice(2, end), sub: item.slice(end) });
        else if (item[0] === kinds.group) this.#groups.push(item.slice(1));
        else if (!own.has(item.slice(1))) own.set(item.slice(1), due);
      }
      await this.state.remove(entries);
      for (let [from, items] = [0, [...own]]; from < items.length; from += itemsAtOnceMax)
        await close?.(items.slice(from, from + itemsAtOnceMax), limit);
      await this.#removeGroups(limit);
    });
  }

  #set(due: number, item: string): void {
    this.#timers.set([due, shareOf(item), item, 1]);
  }

  /** What is too much for one step stays due, which holds the stage's watermark back until it has gone. */
  async #removeGroups(due: number): Promise<void> {
    const groups = this.#groups;
    this.#groups = [];
    if (groups.length === 0) return;
    for (const entry of groups.flatMap((group) => this.state.changed(group))) this.state.put(entry, null);
    let count = 0;
    for await (const page of this.state.unchanged(groups)) {
      for (const entry of page) this.state.put(entry, null);
      count += page.length;
      const last = page.at(-1);
      if (count < groupEntriesMax || !last) continue;
      for (const group of groups.slice(groups.indexOf(last.group))) this.#set(due, kinds.group + group);
      return;
    }
  }
}
