// The aggregates that must remember each value.
import { type DataType, identityOf, type Row, type Value } from '@millrace/model';
import type { SortColumn } from '../job-plan.js';
import { type Bag, BagEditor, type BagRules, emptyBag, firstValues } from '../state/bag.js';
import { addTally, applyTallies, type Tally } from '../state/counts.js';
import { bounded, keyEncoder, orderEncoder, rowText } from '../state/keys.js';
import type { State } from '../state/state.js';
import type { Accumulator, Gatherer, Update } from './accumulator.js';

export type Weighted = [value: Value, weight: number];

/** Gathers the net weight of each value. */
export function netting(): Gatherer<Weighted[]> {
  const net = new Map<unknown, Weighted>();
  return {
    add: (value, weight) => {
      const identity = typeof value === 'object' ? identityOf(value) : value;
      const known = net.get(identity);
      if (known) known[1] += weight;
      else net.set(identity, [value, weight]);
    },
    save: () => [...net.values()].filter(([, weight]) => weight !== 0),
  };
}

/** Gathers values in their order. */
export function listing(): Gatherer<Weighted[]> {
  const list: Weighted[] = [];
  return { add: (value, weight) => void list.push([value, weight]), save: () => list };
}

/**
 * Counts each group's values in the state. Gives, for each update, those that came (1) and those that went (-1).
 * With `keepsValues`, each entry holds its value as the item.
 */
export async function transitions(
  updates: readonly Update<unknown, Weighted[]>[],
  identify: (row: Row) => string,
  keepsValues: boolean,
  state: State,
): Promise<Weighted[][]> {
  const tallies = new Map<string, Tally<Value> & { value: Value; update: number }>();
  updates.forEach(({ group, parts }, update) => {
    for (const [value, weight] of parts.flat()) {
      const tally = { group, sub: bounded(identify([value])), item: keepsValues ? value : null, weight, value, update };
      addTally<Value>(tallies, tally);
    }
  });
  const all = [...tallies.values()];
  const counts = await applyTallies(state, all);
  const moved = updates.map((): Weighted[] => []);
  counts.forEach(({ before, after }, index) => {
    const { value, update } = all[index] as (typeof all)[number];
    if (before > 0 !== after > 0) moved[update]?.push([value, after > 0 ? 1 : -1]);
  });
  return moved;
}

/** Shows `inner` each value once. It must keep no entries of its own. */
export function distinct(type: DataType, inner: Accumulator): Accumulator<unknown, Weighted[]> {
  const identify = keyEncoder([type]);
  return {
    ...inner,
    gather: netting,
    apply: async (updates, state) => {
      const moved = await transitions(updates, identify, false, state);
      const once = updates.map((update, index) => {
        const gatherer = inner.gather();
        for (const [value, weight] of moved[index] ?? []) gatherer.add(value, weight);
        return { ...update, parts: [gatherer.save()] };
      });
      await inner.apply(once, state);
      for (const [index, update] of updates.entries()) update.total = once[index]?.total;
    },
  };
}

export interface Ordering extends BagRules {
  /** A value is a row of these types: the argument, and then the sort keys if there are any. */
  readonly types: readonly DataType[];
  readonly order: readonly SortColumn[];
}

/** Keeps the values in order, and makes the result of the arguments of the first ones. */
export function ordered(
  ordering: Ordering,
  gather: () => Gatherer<Weighted[]>,
  result: (first: Value[]) => Value,
): Accumulator<Bag, Weighted[]> {
  const { types, order, wanted } = ordering;
  const [orderOf, text] = [orderEncoder(types, order), rowText(types)];
  return {
    gather,
    initial: emptyBag,
    apply: (updates, state) => {
      const editor = new BagEditor(ordering);
      for (const { group, total, parts } of updates) {
        for (const [value, weight] of parts.flat()) {
          const row = types.length === 1 ? [value] : (value as Row);
          editor.change(group, total, orderOf(row), text.encode(row), weight);
        }
      }
      return editor.finish(state);
    },
    result: (bag) => result(firstValues(bag, wanted).map((value) => text.decode(value)[0] as Value)),
  };
}
