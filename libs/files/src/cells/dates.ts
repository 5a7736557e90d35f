import { daysOf, formatTimestamp, msPerDay, nanosMax, nanosMin, nanosPerMs, parseDecimal } from '@millrace/model';

export const dateOrders = ['dmy', 'mdy', 'ymd'] as const;
export type DateOrder = (typeof dateOrders)[number];

export const dateNumberKinds = ['serial', 'seconds', 'millis'] as const;
export type DateNumbers = (typeof dateNumberKinds)[number];

/** A date as the model spells it, with its time of day and zone if it has them. */
export interface Moment {
  readonly date: string;
  readonly time: string | undefined;
  readonly zone: string | undefined;
  /** Its year had two digits, so any of its three numbers might be the year. */
  readonly isShort: boolean;
}

const months = 'january february march april may june july august september october november december'.split(' ');
const clock = /^(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)?(?:\s?([ap])\.?m\.?)?$/i;
const dateAndTime =
  /^(.+?)(?:(?:T|,?\s+)(\d\d?:\d\d[\d:.,]*(?:\s?[ap]\.?m\.?)?)\s?(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?)?$/i;
const yearFirst = /^(\d{4})[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)日?$/;
const yearElsewhere = /^(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)$/;
const weekday = /^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? /i;
const dayAndName = /^(?<day>\d\d?)(?:st|nd|rd|th|\.)?[ -](?<name>[a-z]{3,9})[.,]?[ -](?<year>\d{4}|\d\d)$/i;
const nameAndDay = /^(?<name>[a-z]{3,9})\.? (?<day>\d\d?)(?:st|nd|rd|th)?,? (?<year>\d{4})$/i;
const textLengthMax = 64;
/** Two-digit years below this are in the 2000s, as in POSIX. */
const centuryPivot = 69;

const pad = (value: number | string, digits = 2): string => String(value).padStart(digits, '0');

/** A time of day on the 24-hour clock; undefined when the text is none. */
export function plainTime(text: string): string | undefined {
  const [, hours, minutes, seconds = '00', fraction, half] = clock.exec(text) ?? [];
  if (hours === undefined || Number(hours) > (half ? 12 : 23) || Number(minutes) > 59 || Number(seconds) > 59) {
    return undefined;
  }
  const hour = half ? (Number(hours) % 12) + (half.toLowerCase() === 'p' ? 12 : 0) : hours;
  return `${pad(hour)}:${minutes}:${seconds}${fraction ? `.${fraction}` : ''}`;
}

/** Reads a common spelling of a date or timestamp. `order` matters only where the year does not come first in full. */
export function readMoment(text: string, order: DateOrder): Moment | undefined {
  const [, dateText, timeText, zone] = (text.length <= textLengthMax && dateAndTime.exec(text)) || [];
  const parts = dateText === undefined ? undefined : dateParts(dateText, order);
  const time = timeText === undefined ? undefined : plainTime(timeText);
  if (!parts || (timeText !== undefined && time === undefined)) return undefined;
  const [digits, month, day] = parts;
  const year = digits.length > 2 ? Number(digits) : Number(digits) + (Number(digits) < centuryPivot ? 2000 : 1900);
  if (daysOf(year, month, day) === undefined) return undefined;
  const isShort = digits.length <= 2 && yearElsewhere.test(dateText as string);
  return { date: `${pad(year, 4)}-${pad(month)}-${pad(day)}`, time, zone: zone?.replace(/^[a-z]+$/i, 'Z'), isShort };
}

function dateParts(text: string, order: DateOrder): [year: string, month: number, day: number] | undefined {
  const full = yearFirst.exec(text);
  if (full) return [full[1] as string, Number(full[2]), Number(full[3])];
  const [, first, , second, third = ''] = yearElsewhere.exec(text) ?? [];
  if (first !== undefined) {
    if (order === 'ymd') return [first, Number(second), Number(third)];
    return order === 'dmy' ? [third, Number(second), Number(first)] : [third, Number(first), Number(second)];
  }
  const named = text.replace(weekday, '');
  const { day, name, year = '' } = (dayAndName.exec(named) ?? nameAndDay.exec(named))?.groups ?? {};
  const month = name === undefined ? 0 : months.findIndex((each) => each.startsWith(name.toLowerCase())) + 1;
  return month === 0 ? undefined : [year, month, Number(day)];
}

/** Spreadsheets count days from the end of 1899. */
const serialOf1970 = 25_569;

/** The timestamp that a plain number stands for; undefined outside the years 0000 to 9999. */
export function timestampOfNumber(text: string, kind: DateNumbers): string | undefined {
  const nanos = kind === 'serial' ? serialNanos(Number(text)) : parseDecimal(text, kind === 'seconds' ? 9 : 6);
  return nanos !== undefined && nanos >= nanosMin && nanos <= nanosMax ? formatTimestamp(nanos, 9) : undefined;
}

/** A serial number has too few digits for more than whole seconds. */
function serialNanos(days: number): bigint | undefined {
  const seconds = Math.round(((days - serialOf1970) * msPerDay) / 1000);
  return Number.isFinite(seconds) ? BigInt(seconds) * 1000n * nanosPerMs : undefined;
}
