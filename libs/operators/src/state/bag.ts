import { mapConcurrently } from '@millrace/async';
import { addTally, applyTallies, type Counted, type Tally } from './counts.js';
import { type Entry, unpack } from './entries.js';
import { bounded } from './keys.js';
import type { State } from './state.js';

/** Equal values must have equal orders. */
export type BagEntry = [order: string, value: string, count: number];

/**
 * An ordered multiset. Its first entries, the head, are plain data that the owner stores with the rest of a group's
 * state. The others, the tail, have an entry of the state each, and are read only when the head runs short.
 */
export interface Bag {
  head: BagEntry[];
  hasTail: boolean;
}

export interface BagRules {
  /** How many values must be at hand. */
  readonly wanted: number;
  /** Without retractions, nothing beyond the wanted values is kept. */
  readonly retracts: boolean;
  /** Among values that tie. The tail does not remember the order of arrival. */
  readonly newestFirst: boolean;
}

type TailItem = readonly [order: string, value: string];

/** Entries of a head beyond the wanted ones, which spare most retractions a read of the tail. */
const spareEntries = 8;
/** The part of an order that goes into a key. */
const orderBytesMax = 400;
const refillsInFlightMax = 16;

export function emptyBag(): Bag {
  return { head: [], hasTail: false };
}

/** The first `count` values. */
export function firstValues({ head }: Bag, count: number): string[] {
  const values: string[] = [];
  for (const [, value, copies] of head) {
    if (values.length >= count) break;
    for (let left = Math.min(copies, count - values.length); left > 0; left--) values.push(value);
  }
  return values;
}

/** Changes any number of bags. Their heads are right again once `finish` has resolved. */
export class BagEditor {
  readonly #tail = new Map<string, Tally<TailItem>>();
  readonly #shrunk = new Map<string, Bag>();
  readonly #capacity: number;

  constructor(private readonly rules: BagRules) {
    this.#capacity = rules.wanted + (rules.retracts ? spareEntries : 0);
  }

  /** `group` names the bag's tail. */
  change(group: string, bag: Bag, order: string, value: string, weight: number): void {
    if (weight > 0) this.#add(group, bag, [order, value, weight]);
    else this.#remove(group, bag, [order, value, weight]);
  }

  async finish(state: State): Promise<void> {
    await applyTallies(state, [...this.#tail.values()]);
    const short = [...this.#shrunk].filter(([, { head, hasTail }]) => hasTail && head.length < this.rules.wanted);
    await mapConcurrently(short, refillsInFlightMax, ([group, bag]) => this.#refill(state, group, bag));
  }

  #add(group: string, bag: Bag, entry: BagEntry): void {
    const { head } = bag;
    const [order, value, count] = entry;
    const { newestFirst } = this.rules;
    const place = firstPlace(head, (other) => (newestFirst ? other >= order : other > order));
    const neighbour = head[newestFirst ? place : place - 1];
    if (neighbour?.[1] === value) neighbour[2] += count;
    else if (place === head.length && bag.hasTail) this.#toTail(group, bag, entry);
    else head.splice(place, 0, entry);
    if (head.length > this.#capacity) this.#toTail(group, bag, head.pop() as BagEntry);
  }

  #remove(group: string, bag: Bag, [order, value, weight]: BagEntry): void {
    const { head } = bag;
    let left = -weight;
    for (let place = firstPlace(head, (other) => other >= order); left > 0 && head[place]?.[0] === order; place++) {
      const entry = head[place] as BagEntry;
      if (entry[1] !== value) continue;
      const taken = Math.min(left, entry[2]);
      entry[2] -= taken;
      left -= taken;
      if (entry[2] === 0) head.splice(place--, 1);
    }
    if (left > 0 && bag.hasTail) this.#toTail(group, bag, [order, value, -left]);
    this.#shrunk.set(group, bag);
  }

  #toTail(group: string, bag: Bag, [order, value, weight]: BagEntry): void {
    if (!this.rules.retracts) return;
    bag.hasTail = true;
    addTally(this.#tail, { group, sub: order.slice(0, orderBytesMax) + bounded(value), item: [order, value], weight });
  }

  async #refill(state: State, group: string, bag: Bag): Promise<void> {
    const room = this.#capacity - bag.head.length;
    const stored: TailEntry[] = [];
    let hasMore = false;
    for await (const page of state.unchanged([group], { rowsMax: 2 * this.#capacity })) {
      for (const entry of page) stored.push(tailEntry(entry));
      // Keys do not order the entries whose orders differ only past the part in the key, so all of those are read.
      const [edge, last] = [stored[room - 1]?.entry[0], stored.at(-1)?.entry[0] ?? ''];
      hasMore = edge !== undefined && (edge.length <= orderBytesMax || !last.startsWith(edge.slice(0, orderBytesMax)));
      if (hasMore) break;
    }
    const found = stored.concat(state.changed(group).map(tailEntry));
    found.sort(({ entry: [left] }, { entry: [right] }) => (left < right ? -1 : Number(left > right)));
    for (const { sub, entry } of found.slice(0, room)) {
      bag.head.push(entry);
      state.put({ group, sub }, null);
    }
    bag.hasTail = hasMore || found.length > room;
  }
}

interface TailEntry {
  readonly sub: string;
  readonly entry: BagEntry;
}

function tailEntry({ sub, value }: Entry): TailEntry {
  const [count, item] = unpack<Counted<TailItem>>(value);
  return { sub, entry: [...item, count] };
}

/** The place of the first entry whose order passes a test that all later ones pass too. */
function firstPlace(head: readonly BagEntry[], passes: (order: string) => boolean): number {
  let [low, high] = [0, head.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (passes((head[middle] as BagEntry)[0])) high = middle;
    else low = middle + 1;
  }
  return low;
}
