import { pow10 } from './decimal.js';

export const msPerDay = 86_400_000;
export const nanosPerMs = 1_000_000n;

/** Dates and timestamps span the years 0000 to 9999. */
export const daysMin = -719_528;
export const daysMax = 2_932_896;
export const nanosMin = BigInt(daysMin * msPerDay) * nanosPerMs;
export const nanosMax = BigInt((daysMax + 1) * msPerDay) * nanosPerMs - 1n;

export function floorDivide(dividend: bigint, divisor: bigint): bigint {
  const quotient = dividend / divisor;
  return dividend < 0n && quotient * divisor !== dividend ? quotient - 1n : quotient;
}

/** Drops the digits of a timestamp beyond `precision`. */
export function truncateNanos(nanos: bigint, precision: number): bigint {
  const unit = pow10(9 - precision);
  return floorDivide(nanos, unit) * unit;
}

/** Days since 1970 of a calendar date; undefined when there is no such date. */
export function daysOf(year: number, month: number, day: number): number | undefined {
  const date = new Date(0);
  date.setUTCFullYear(year, month - 1, day);
  return date.getUTCMonth() === month - 1 && date.getUTCDate() === day ? date.getTime() / msPerDay : undefined;
}

const dateText = /^(\d{4})-(\d\d?)-(\d\d?)$/;
const timeText = /^(\d\d?):(\d\d)(?::(\d\d)(?:\.(\d{1,9}))?)?$/;
const timestampText = /^(\d{4}-\d\d?-\d\d?)(?:[Tt ]([\d:.]{4,18}) ?(?:[Zz]|([+-])(\d\d)(?::?([0-5]\d))?)?)?$/;

export function parseDate(text: string): number | undefined {
  const match = dateText.exec(text);
  return match ? daysOf(Number(match[1]), Number(match[2]), Number(match[3])) : undefined;
}

function parseNanosOfDay(text: string): number | undefined {
  const match = timeText.exec(text);
  if (!match) return undefined;
  const [hour, minute, second] = [Number(match[1]), Number(match[2]), Number(match[3] ?? 0)];
  if (hour > 23 || minute > 59 || second > 59) return undefined;
  return ((hour * 60 + minute) * 60 + second) * 1e9 + Number((match[4] ?? '').padEnd(9, '0'));
}

/** Milliseconds since midnight. */
export function parseTime(text: string): number | undefined {
  const nanos = parseNanosOfDay(text);
  return nanos === undefined ? undefined : Math.floor(nanos / 1e6);
}

/** Nanoseconds since 1970 of SQL or ISO 8601 text. An offset converts to UTC; text without one is taken as UTC. */
export function parseTimestamp(text: string): bigint | undefined {
  const match = timestampText.exec(text);
  if (!match) return undefined;
  const [, date = '', time, sign, hours = '0', minutes = '0'] = match;
  const days = parseDate(date);
  const nanos = time === undefined ? 0 : parseNanosOfDay(time);
  if (days === undefined || nanos === undefined || Number(hours) > 18) return undefined;
  const offsetMs = (Number(hours) * 60 + Number(minutes)) * (sign === '-' ? -60_000 : 60_000);
  return BigInt(days * msPerDay - offsetMs) * nanosPerMs + BigInt(nanos);
}

export function formatDate(days: number): string {
  return new Date(days * msPerDay).toISOString().slice(0, 10);
}

/** Shows `precision` digits after the seconds, and all three stored digits where that would hide some. */
export function formatTime(ms: number, precision: number): string {
  const text = new Date(ms).toISOString().slice(11, 23);
  const digits = precision < 3 && ms % 10 ** (3 - precision) !== 0 ? 3 : precision;
  return digits === 0 ? text.slice(0, 8) : text.padEnd(18, '0').slice(0, 9 + digits);
}

export function formatTimestamp(nanos: bigint, precision: number): string {
  const seconds = floorDivide(nanos, 1_000_000_000n);
  const iso = new Date(Number(seconds) * 1000).toISOString();
  const whole = `${iso.slice(0, 10)} ${iso.slice(11, 19)}`;
  if (precision === 0) return whole;
  return `${whole}.${(nanos - seconds * 1_000_000_000n).toString().padStart(9, '0').slice(0, precision)}`;
}

/** The wall clock, which tests replace. Leases and timeouts use the monotonic clock instead. */
export interface Clock {
  /** Milliseconds since 1970. */
  now(): number;
}

export const systemClock: Clock = { now: () => Date.now() };
