/*
 * Overlapping windows from the totals of their slices. Time is cut into blocks of a window's size. A window that starts
 * in one block is the rest of that block and the start of the next, so all of them take two passes.
 */
import type { Slices } from '../job-plan.js';

/** The count of rows, and each call's total. */
export type Totals = readonly [rows: number, calls: readonly unknown[]];
/** A slice or a window, by its end. */
export type Dated = readonly [end: number, totals: Totals];
/** The first has the earlier rows. */
export type Merge = (first: Totals, second: Totals) => Totals;

/** The start of the block that holds the slice with this end. */
export function blockOf({ sizeMs, offsetMs }: Slices, end: number): number {
  return Math.floor((end - 1 - offsetMs) / sizeMs) * sizeMs + offsetMs;
}

/** The first and the last end of the windows that start in a block. */
export function endsOf({ stepMs, sizeMs, isCumulative }: Slices, block: number): [first: number, last: number] {
  return isCumulative ? [block + stepMs, block + sizeMs] : [block + sizeMs, block + 2 * sizeMs - stepMs];
}

/** The first end after a time. */
export function endAfter({ stepMs, offsetMs }: Slices, time: number): number {
  return (Math.floor((time - offsetMs) / stepMs) + 1) * stepMs + offsetMs;
}

/**
 * The windows that start in a block, end from `first` to `last`, and have rows. `own` are the block's slices in order,
 * and `next` those of the block after it.
 */
export function windowsOf(
  { stepMs, sizeMs, isCumulative }: Slices,
  [own, next]: readonly [readonly Dated[], readonly Dated[]],
  [first, last]: readonly [number, number],
  merge: Merge,
): Dated[] {
  const [leaving, entering] = isCumulative ? [[], own] : [own.filter(([end]) => end > first - sizeMs), next];
  const both = (early: Totals | undefined, late: Totals | undefined): Totals | undefined =>
    early && late ? merge(early, late) : (early ?? late);
  const rests: (Totals | undefined)[] = [];
  for (const [, totals] of leaving.toReversed()) rests.push(both(totals, rests.at(-1)));
  const windows: Dated[] = [];
  let [left, entered] = [0, 0];
  let start: Totals | undefined;
  for (let end = first; end <= last; end += stepMs) {
    for (; (leaving[left]?.[0] ?? Number.NaN) <= end - sizeMs; left++) rests.pop();
    for (; (entering[entered]?.[0] ?? Number.NaN) <= end; entered++) start = both(start, entering[entered]?.[1]);
    const totals = both(rests.at(-1), start);
    if (totals && totals[0] > 0) windows.push([end, totals]);
  }
  return windows;
}

/** The slices with parts added, in order, and without those that have lost all their rows. */
export function withParts(slices: readonly Dated[], parts: readonly Dated[], merge: Merge): Dated[] {
  const byEnd = new Map(slices);
  for (const [end, part] of parts) {
    const known = byEnd.get(end);
    byEnd.set(end, known ? merge(known, part) : part);
  }
  return [...byEnd].filter(([, [rows]]) => rows > 0).sort(([left], [right]) => left - right);
}
