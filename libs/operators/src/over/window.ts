// The functions of one OVER clause together, and what a change of a partition does to their results.
import { compareValues, type Row, type Value } from '@millrace/model';
import type { OverSpec } from '../job-plan.js';
import { framedFunction } from './framed.js';
import { firstPassing, type Item } from './frames.js';
import { positionFunctions } from './positions.js';
import type { Carries, CarryOver, StoredItem } from './sequence.js';
import type { WindowFunction } from './window-function.js';

export type Change = readonly [item: StoredItem, weight: number];
/** A row's results, or why one of them cannot be made. */
type Results = Row | Error;

export class Window {
  readonly #functions: readonly WindowFunction[];

  constructor({ input, order: [key], calls }: OverSpec) {
    const type = key && input[key.column]?.type;
    const timeOf = (item: Item | undefined): bigint | null => (key && (item?.row[key.column] as bigint | null)) ?? null;
    this.#functions = calls.map(
      (call) =>
        positionFunctions[call.call.name]?.(call, timeOf) ?? framedFunction(call, key && type && { ...key, type }),
    );
  }

  check(row: Row): void {
    for (const each of this.#functions) each.check?.(row);
  }

  readonly carryOver: CarryOver = (items, carries) =>
    this.#functions.map((each, index) => each.carried?.(items, carries?.[index]) ?? null);

  /** For a change at `index`: the first row whose results may change, and the first row that those need. */
  reach(items: readonly Item[], index: number): { affected: number; needed: number } {
    const first = (from: number, edge: 'affected' | 'needed'): number =>
      this.#functions.reduce((least, each) => Math.min(least, each[edge]?.(items, from) ?? from), from);
    const affected = Math.max(0, first(index, 'affected'));
    return { affected, needed: first(affected, 'needed') };
  }

  /** For the rows from `from` on. */
  results(items: readonly Item[], from: number, carries: Carries): Results[] {
    const columns = this.#functions.map((each, index) => each.results(items, from, carries?.[index]));
    return items.slice(from).map((_, index) => {
      const outcomes = columns.map((column) => column[index]);
      return outcomes.find((outcome) => outcome instanceof Error) ?? (outcomes as Value[]);
    });
  }
}

/** The index of the first item that is not before an order. */
export function placeOf(items: readonly Item[], order: string): number {
  return firstPassing(0, items.length, (index) => (items[index] as Item).order >= order);
}

export function byOrder(left: Item, right: Item): number {
  return left.order < right.order ? -1 : Number(left.order > right.order);
}

/** Peers stay in the order of their arrival. The retraction of a row that is not there changes nothing. */
export function withChanges(items: readonly StoredItem[], changes: readonly Change[]): StoredItem[] {
  const removed = new Map<string, number>();
  const all = [...items];
  for (const [item, weight] of changes) {
    if (weight < 0) removed.set(item.text, (removed.get(item.text) ?? 0) - weight);
    for (let copy = 0; copy < weight; copy++) all.push(copy === 0 ? item : Object.create(item));
  }
  const stays = ({ text }: StoredItem): boolean => {
    const count = removed.get(text) ?? 0;
    if (count > 0) removed.set(text, count - 1);
    return count === 0;
  };
  return (removed.size > 0 ? all.reverse().filter(stays).reverse() : all).sort(byOrder);
}

/** Each row whose results differ, with the old ones and the new. Rows that have gone come first. */
export function differences(
  [oldItems, old]: readonly [readonly Item[], readonly Results[]],
  [newItems, current]: readonly [readonly Item[], readonly Results[]],
): [item: Item, before: Results | undefined, after: Results | undefined][] {
  const gone = new Map(oldItems.map((item, index) => [item, old[index]]));
  const changed: ReturnType<typeof differences> = [];
  for (const [index, item] of newItems.entries()) {
    const [before, after] = [gone.get(item), current[index] as Results];
    gone.delete(item);
    const isSame = Array.isArray(before) && Array.isArray(after) && compareValues(before, after) === 0;
    if (!isSame) changed.push([item, before, after]);
  }
  return [...[...gone].map(([item, before]): (typeof changed)[number] => [item, before, undefined]), ...changed];
}
