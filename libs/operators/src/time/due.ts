import { nanosPerMs, type Row, type Value } from '@millrace/model';
import { millisOf } from '@millrace/sql';
import type { Due } from '../job-plan.js';

/** The watermark before there is any, and the due time of what never comes due. */
export const [beforeAll, never] = [Number.NEGATIVE_INFINITY, Number.POSITIVE_INFINITY];

/** A timestamp in whole milliseconds; `never` for NULL. */
export function msOf(time: Value | undefined): number {
  return typeof time === 'bigint' ? millisOf(time) : never;
}

export function timestampOf(ms: number): bigint | null {
  return Number.isFinite(ms) ? BigInt(ms) * nanosPerMs : null;
}

export function dueTime(due: Due, row: Row): number {
  let least = never;
  for (const { column, delayMs } of due) least = Math.min(least, msOf(row[column]) + delayMs);
  return least;
}
