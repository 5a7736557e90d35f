// The periods of auto-partitioning, each named by the wall time at which it starts.
import type { TimeUnit } from '@millrace/model';
import { wallTime } from './time-zone.js';

const msPerHour = 3_600_000;
const monthsIn = { MONTH: 1, QUARTER: 3, YEAR: 12 };

/** The start of the period `count` periods after the one that holds the wall time `wall`. */
export function periodStart(wall: number, unit: TimeUnit, count = 0): number {
  if (unit === 'HOUR' || unit === 'DAY') {
    const length = unit === 'HOUR' ? msPerHour : 24 * msPerHour;
    return (Math.floor(wall / length) + count) * length;
  }
  const date = new Date(wall);
  const month = (Math.floor(date.getUTCMonth() / monthsIn[unit]) + count) * monthsIn[unit];
  return new Date(0).setUTCFullYear(date.getUTCFullYear(), month, 1);
}

/** The period `count` periods before `now`. Hours are hours that passed; longer units follow the calendar. */
export function periodBefore(now: number, timeZone: string, unit: TimeUnit, count: number): number {
  if (unit === 'HOUR') return periodStart(wallTime(now - count * msPerHour, timeZone), unit);
  return periodStart(wallTime(now, timeZone), unit, -count);
}

/** The current period and those after it, `count` in all. An hour that the clocks skip is left out. */
export function periodsFrom(now: number, timeZone: string, unit: TimeUnit, count: number): number[] {
  if (unit !== 'HOUR') return Array.from({ length: count }, (_, ahead) => periodBefore(now, timeZone, unit, -ahead));
  const hours = new Set<number>();
  // Some clocks change by half an hour, which whole hours could step over.
  for (let at = now; hours.size < count; at += msPerHour / 2) hours.add(periodStart(wallTime(at, timeZone), unit));
  return [...hours];
}
