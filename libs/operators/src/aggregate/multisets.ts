// The accumulators that remember each value.
import { type DataType, identityOf, type Row, type Value } from '@millrace/model';
import {
  checkCollected,
  type DistinctValues,
  type Fold,
  type Gatherer,
  type SortedValues,
  sqlLimits,
} from '@millrace/sql';
import { type Bag, BagEditor, emptyBag, firstValues } from '../state/bag.js';
import { addTally, applyTallies, type Counted, type Tally } from '../state/counts.js';
import { unpack } from '../state/entries.js';
import { bounded, keyEncoder, orderEncoder, rowText } from '../state/keys.js';
import type { State } from '../state/state.js';
import { type Accumulator, summaryAccumulator, type Update } from './accumulator.js';

type Weighted = [value: Value, weight: number];

/** Gathers the net weight of each value. */
function netting(): Gatherer<Weighted[]> {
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
function listing(): Gatherer<Weighted[]> {
  const list: Weighted[] = [];
  return { add: (value, weight) => void list.push([value, weight]), save: () => list };
}

/**
 * Counts each group's values in the state. Gives, for each update, those that came (1) and those that went (-1).
 * With `keepsValues`, each entry holds its value as the item.
 */
async function transitions(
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

/** `types` are those of a value's columns. */
export function distinctAccumulator(
  { summary, type, mustRebuild }: DistinctValues,
  types: readonly DataType[],
): Accumulator<unknown, Weighted[]> {
  const tuple: DataType = { kind: 'ROW', fields: types.map((each) => ({ name: '', type: each })) };
  const identify = keyEncoder([type ?? (types.length === 1 ? (types[0] as DataType) : tuple)]);

  async function rebuilt(group: string, state: State): Promise<unknown> {
    const all = summary.gather();
    for await (const page of state.scan([group]))
      for (const { value } of page) all.add(unpack<Counted<Value>>(value)[1], 1);
    return all.save();
  }

  return {
    ...summaryAccumulator(summary),
    gather: netting,
    apply: async (updates, state) => {
      const moved = await transitions(updates, identify, mustRebuild !== undefined, state);
      for (const [index, update] of updates.entries()) {
        const values = moved[index] as Weighted[];
        const having = (sign: number): Value[] => values.flatMap(([value, weight]) => (weight === sign ? [value] : []));
        if (mustRebuild?.(having(1), having(-1))) update.total = await rebuilt(update.group, state);
        else {
          const part = summary.gather();
          for (const [value, weight] of values) part.add(value, weight);
          update.total = summary.merge(update.total, part.save());
        }
      }
    },
  };
}

interface StoredValues {
  /** A value is a row of these types: the arguments, and then the sort keys if there are any. */
  readonly types: readonly DataType[];
  readonly argumentCount: number;
  readonly isDistinct: boolean;
  readonly retracts: boolean;
}

export function sortedAccumulator(
  { order, ties, wanted: needed }: SortedValues,
  { types, argumentCount, isDistinct, retracts }: StoredValues,
  newFold: () => Fold,
): Accumulator<Bag, Weighted[]> {
  const wanted = needed ?? sqlLimits.elementsMax + 1;
  const [orderOf, text] = [orderEncoder(types, order), rowText(types)];
  return {
    gather: ties ? listing : netting,
    initial: emptyBag,
    apply: (updates, state) => {
      const editor = new BagEditor({ wanted, retracts, newestFirst: ties === 'newest' });
      for (const { group, total, parts } of updates) {
        for (const [value, weight] of parts.flat()) {
          const row = types.length === 1 ? [value] : (value as Row);
          editor.change(group, total, orderOf(row), text.encode(row), weight);
        }
      }
      return editor.finish(state);
    },
    result: (bag) => {
      // Copies of one value must not crowd the others out of what is read.
      const values = isDistinct && !needed ? bag.head.map(([, value]) => value) : firstValues(bag, wanted);
      checkCollected(values.length);
      const fold = newFold();
      for (const value of values) {
        const row = text.decode(value);
        fold.add(argumentCount === 1 ? (row[0] as Value) : row.slice(0, argumentCount));
      }
      return fold.result();
    },
  };
}
