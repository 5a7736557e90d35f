import { floorDivide, msPerDay, nanosPerMs, outOfRange, quoted } from '@millrace/model';
import { invalid } from '../errors.js';
import { nanosPerDay } from '../expr/convert.js';
import { DATE } from '../expr/typing.js';
import { monthsPerUnit, nanosPerUnit, timeUnitOf } from '../syntax/units.js';

/** A moment in UTC, in parts. */
export interface Civil {
  /** Since 1970. */
  readonly days: number;
  readonly year: number;
  readonly month: number;
  readonly day: number;
  readonly nanosOfDay: number;
}

export function civilOf(nanos: bigint): Civil {
  const days = floorDivide(nanos, nanosPerDay);
  const date = new Date(Number(days) * msPerDay);
  const [year, month, day] = [date.getUTCFullYear(), date.getUTCMonth() + 1, date.getUTCDate()];
  return { days: Number(days), year, month, day, nanosOfDay: Number(nanos - days * nanosPerDay) };
}

/** Days since 1970 of the first of a month; `month` may lie outside 1 to 12. */
export function monthStart(year: number, month: number): number {
  const days = new Date(0).setUTCFullYear(year, month - 1, 1) / msPerDay;
  if (Number.isNaN(days)) throw outOfRange('a year outside 0000 to 9999', DATE);
  return days;
}

/** A day that the new month lacks becomes its last. */
export function addMonths(nanos: bigint, months: number): bigint {
  const { year, month, day, nanosOfDay } = civilOf(nanos);
  const days = Math.min(monthStart(year, month + months) + day, monthStart(year, month + months + 1)) - 1;
  return BigInt(days) * nanosPerDay + BigInt(nanosOfDay);
}

/** Whole months from one moment to another, rounded towards zero. */
export function monthsBetween(from: bigint, to: bigint): number {
  if (to < from) return -monthsBetween(to, from) + 0;
  const [start, end] = [civilOf(from), civilOf(to)];
  const months = (end.year - start.year) * 12 + end.month - start.month;
  return addMonths(from, months) > to ? months - 1 : months;
}

/** Monday is 1. */
export function isoWeekday(days: number): number {
  return ((((days + 3) % 7) + 7) % 7) + 1;
}

/** The Thursday that decides to which year an ISO week belongs. */
function thursdayOf({ days }: Civil): Civil {
  return civilOf(BigInt(days - isoWeekday(days) + 4) * nanosPerDay);
}

function dayOfYear({ days, year }: Civil): number {
  return days - monthStart(year, 1) + 1;
}

/** What EXTRACT can take from a moment. */
export const calendarFields = {
  MILLENNIUM: ({ year }) => Math.ceil(year / 1000),
  CENTURY: ({ year }) => Math.ceil(year / 100),
  DECADE: ({ year }) => Math.floor(year / 10),
  YEAR: ({ year }) => year,
  ISOYEAR: (civil) => thursdayOf(civil).year,
  QUARTER: ({ month }) => Math.ceil(month / 3),
  MONTH: ({ month }) => month,
  WEEK: (civil) => Math.ceil(dayOfYear(thursdayOf(civil)) / 7),
  DAY: ({ day }) => day,
  DOY: dayOfYear,
  DOW: ({ days }) => (isoWeekday(days) % 7) + 1,
  ISODOW: ({ days }) => isoWeekday(days),
  HOUR: ({ nanosOfDay }) => Math.floor(nanosOfDay / 3600e9),
  MINUTE: ({ nanosOfDay }) => Math.floor(nanosOfDay / 60e9) % 60,
  SECOND: ({ nanosOfDay }) => Math.floor(nanosOfDay / 1e9) % 60,
  MILLISECOND: ({ nanosOfDay }) => Math.floor(nanosOfDay / 1e6) % 1e3,
  MICROSECOND: ({ nanosOfDay }) => Math.floor(nanosOfDay / 1e3) % 1e6,
  NANOSECOND: ({ nanosOfDay }) => nanosOfDay % 1e9,
  EPOCH: ({ days, nanosOfDay }) => days * 86_400 + Math.floor(nanosOfDay / 1e9),
} satisfies Record<string, (civil: Civil) => number>;

export function checkedUnit(word: string): string {
  const unit = timeUnitOf(word);
  if (unit) return unit;
  throw invalid(`unknown unit ${quoted(word)}; use ${[...monthsPerUnit.keys(), ...nanosPerUnit.keys()].join(', ')}`);
}

/** The start of the unit in which a moment lies. Weeks start on Monday. */
export function truncateTo(unit: string, nanos: bigint): bigint {
  const size = nanosPerUnit.get(unit);
  if (size !== undefined) return windowStart(nanos, size, unit === 'WEEK' ? 4n * nanosPerDay : 0n);
  const { year, month } = civilOf(nanos);
  return BigInt(monthStart(year, month - ((month - 1) % Number(monthsPerUnit.get(unit))))) * nanosPerDay;
}

export function windowStart(nanos: bigint, size: bigint, offset: bigint): bigint {
  return floorDivide(nanos - offset, size) * size + offset;
}

export function millisOf(nanos: bigint): number {
  return Number(floorDivide(nanos, nanosPerMs));
}
