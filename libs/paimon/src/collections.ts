import { mapAndDrain } from '@millrace/async';

export function groupBy<T, K>(items: Iterable<T>, keyOf: (item: T) => K): Map<K, T[]> {
  const groups = new Map<K, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}

export function sumOf<T>(items: Iterable<T>, amountOf: (item: T) => number): number {
  let sum = 0;
  for (const item of items) sum += amountOf(item);
  return sum;
}

/** Cuts a list into pieces that weigh at most `weightMax`, or hold one item. */
export function inBatches<T>(items: Iterable<T>, weightOf: (item: T) => number, weightMax: number): T[][] {
  const batches: T[][] = [];
  let weight = Number.POSITIVE_INFINITY;
  for (const item of items) {
    weight += weightOf(item);
    if (weight > weightMax) {
      batches.push([]);
      weight = weightOf(item);
    }
    batches.at(-1)?.push(item);
  }
  return batches;
}

/** Like `Promise.all` over a map, with a bound on the calls in flight. Nothing still runs when it throws. */
export function mapAtOnce<T, R>(items: Iterable<T>, work: (item: T) => Promise<R>, callsMax = 8): Promise<R[]> {
  return mapAndDrain(items, callsMax, work);
}
