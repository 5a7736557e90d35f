import type { Cursor } from './cursor.js';

/** The length of each unit of time that has a fixed one. */
export const nanosPerUnit: ReadonlyMap<string, bigint> = new Map([
  ['WEEK', 604_800_000_000_000n],
  ['DAY', 86_400_000_000_000n],
  ['HOUR', 3_600_000_000_000n],
  ['MINUTE', 60_000_000_000n],
  ['SECOND', 1_000_000_000n],
  ['MILLISECOND', 1_000_000n],
  ['MICROSECOND', 1000n],
  ['NANOSECOND', 1n],
]);

export const monthsPerUnit: ReadonlyMap<string, bigint> = new Map([
  ['YEAR', 12n],
  ['QUARTER', 3n],
  ['MONTH', 1n],
]);

/** The unit that a word names, singular or plural, in any case. */
export function timeUnitOf(word: string): string | undefined {
  const unit = word.toUpperCase().replace(/^SQL_TSI_|S$/g, '');
  return nanosPerUnit.has(unit) || monthsPerUnit.has(unit) ? unit : undefined;
}

/** Takes a unit, and skips a precision after it as in `DAY(3)`. */
export function intervalUnit(cursor: Cursor): string {
  const unit = timeUnitOf(cursor.peek().key);
  if (!unit) throw cursor.expected('a unit of time such as DAY');
  cursor.next();
  if (cursor.sees('(')) cursor.tuple(() => cursor.integer());
  return unit;
}
