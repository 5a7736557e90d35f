import { pack, type StateKey, unpack } from './entries.js';
import type { State } from './state.js';

/** A change to how often a multiset holds an item. The key stands for the item. */
export interface Tally<Item> extends StateKey {
  readonly item: Item;
  weight: number;
}

export type Counted<Item> = readonly [count: number, item: Item];

/** Adds a weight to the tally of a key. */
export function addTally<Item>(tallies: Map<string, Tally<Item>>, tally: Tally<Item>): void {
  const identity = `${tally.group.length}:${tally.group}${tally.sub}`;
  const known = tallies.get(identity);
  if (known) known.weight += tally.weight;
  else tallies.set(identity, tally);
}

/**
 * Applies tallies of distinct keys to stored counts, and gives each count before and after. No count goes below zero,
 * so the retraction of an item that was never added changes nothing.
 */
export async function applyTallies<Item>(
  state: State,
  tallies: readonly Tally<Item>[],
): Promise<{ before: number; after: number }[]> {
  const stored = await state.get(tallies);
  return tallies.map((tally, index) => {
    const bytes = stored[index];
    const before = bytes ? unpack<Counted<Item>>(bytes)[0] : 0;
    const after = Math.max(0, before + tally.weight);
    if (after !== before) state.put(tally, after > 0 ? pack([after, tally.item]) : null);
    return { before, after };
  });
}
