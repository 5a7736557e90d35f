import { daysOf, quoted } from '@millrace/model';
import { nanosPerDay } from '../expr/convert.js';
import { sqlLimits } from '../limits.js';
import { type Civil, calendarFields, civilOf, isoWeekday, monthStart } from './calendar.js';
import { failure } from './define.js';

/** A run of one pattern letter, or literal text. */
type Piece = { readonly letter: string; readonly width: number } | string;

export type TimePattern = readonly Piece[];

const months = 'January February March April May June July August September October November December'.split(' ');
const weekdays = 'Monday Tuesday Wednesday Thursday Friday Saturday Sunday'.split(' ');

const numericLetters = new Map<string, (civil: Civil) => number>([
  ['y', calendarFields.YEAR],
  ['u', calendarFields.YEAR],
  ['Y', calendarFields.ISOYEAR],
  ['Q', calendarFields.QUARTER],
  ['M', calendarFields.MONTH],
  ['w', calendarFields.WEEK],
  ['D', calendarFields.DOY],
  ['d', calendarFields.DAY],
  ['H', calendarFields.HOUR],
  ['h', (civil) => calendarFields.HOUR(civil) % 12 || 12],
  ['m', calendarFields.MINUTE],
  ['s', calendarFields.SECOND],
]);

/** Reads a pattern in Java's letters, such as `yyyy-MM-dd'T'HH:mm`. */
export function timePattern(pattern: string): TimePattern {
  if (pattern.length > sqlLimits.patternCharsMax) throw failure(`the time pattern ${quoted(pattern)} is too long`);
  return Array.from(pattern.matchAll(/([A-Za-z])\1*|'((?:[^']|'')*)'|[^A-Za-z]/gsu), ([piece, letter, text]): Piece => {
    if (letter === undefined) return text === undefined ? piece : text.replaceAll("''", "'") || "'";
    if (numericLetters.has(letter) || 'SEaXZ'.includes(letter)) return { letter, width: piece.length };
    throw failure(`the time pattern ${quoted(pattern)} has the unknown letter '${letter}'`);
  });
}

function formatPiece(letter: string, width: number, civil: Civil): string {
  const named = (name = ''): string => (width > 3 ? name : name.slice(0, 3));
  if (letter === 'E') return named(weekdays[isoWeekday(civil.days) - 1]);
  if (letter === 'M' && width > 2) return named(months[civil.month - 1]);
  if (letter === 'a') return calendarFields.HOUR(civil) < 12 ? 'AM' : 'PM';
  if (letter === 'S')
    return String(calendarFields.NANOSECOND(civil)).padStart(9, '0').padEnd(width, '0').slice(0, width);
  const read = numericLetters.get(letter);
  if (!read) return letter === 'X' ? 'Z' : '+0000';
  const digits = String(read(civil)).padStart(width, '0');
  return width === 2 && 'yuY'.includes(letter) ? digits.slice(-2) : digits;
}

export function formatMoment(nanos: bigint, pattern: TimePattern): string {
  const civil = civilOf(nanos);
  return pattern
    .map((piece) => (typeof piece === 'string' ? piece : formatPiece(piece.letter, piece.width, civil)))
    .join('');
}

type Reading = readonly [value: number, length: number] | undefined;

function readName(names: readonly string[], width: number, text: string): Reading {
  const spelt = names.map((name) => (width > 3 ? name : name.slice(0, 3)).toLowerCase());
  const index = spelt.findIndex((name) => text.toLowerCase().startsWith(name));
  return index < 0 ? undefined : [index + 1, spelt[index]?.length ?? 0];
}

/** `packed` says that digits of another field follow at once, so this one takes exactly its width. */
function readPiece(letter: string, width: number, packed: boolean, text: string): Reading {
  if (letter === 'E') return readName(weekdays, width, text);
  if (letter === 'a') return readName(['AM', 'PM'], width, text);
  if (letter === 'M' && width > 2) return readName(months, width, text);
  if (letter === 'X' || letter === 'Z') {
    const [all, sign, hours = 0, minutes = 0] = /^(?:Z|([+-])(\d\d)(?::?(\d\d))?)/.exec(text) ?? [];
    return all ? [(Number(hours) * 60 + Number(minutes)) * (sign === '-' ? -1 : 1), all.length] : undefined;
  }
  const isYear = 'yuY'.includes(letter);
  const widthMax = letter === 'S' ? 9 : isYear ? 4 : letter === 'D' ? 3 : 2;
  const digits = /^\d+/.exec(text)?.[0].slice(0, packed ? width : widthMax);
  if (digits === undefined) return undefined;
  const value = Number(letter === 'S' ? digits.padEnd(9, '0') : digits);
  return [isYear && width === 2 && digits.length === 2 ? 2000 + value : value, digits.length];
}

function isDigits(piece: Piece | undefined): boolean {
  if (typeof piece !== 'object') return false;
  return piece.letter === 'M' ? piece.width <= 2 : piece.letter === 'S' || numericLetters.has(piece.letter);
}

/** The moment that text spells in a pattern; null when it does not fit. */
export function parseMoment(text: string, pattern: TimePattern): bigint | null {
  const found = new Map<string, number>();
  let offset = 0;
  for (const [index, piece] of pattern.entries()) {
    if (typeof piece === 'string') {
      if (!text.startsWith(piece, offset)) return null;
      offset += piece.length;
      continue;
    }
    const packed = isDigits(pattern[index + 1]);
    const reading = readPiece(piece.letter, piece.width, packed, text.slice(offset, offset + 9));
    if (!reading) return null;
    found.set(piece.letter, reading[0]);
    offset += reading[1];
  }
  return offset === text.length ? assemble(found) : null;
}

function assemble(found: ReadonlyMap<string, number>): bigint | null {
  const part = (letters: string, fallback: number): number =>
    [...letters].map((letter) => found.get(letter)).find((value) => value !== undefined) ?? fallback;
  const days = dateOf(part('yuY', 1970), found);
  const hour = part('H', (part('h', 0) % 12) + (part('a', 1) - 1) * 12);
  if (days === undefined || hour > 23 || part('h', 0) > 12 || part('m', 0) > 59 || part('s', 0) > 59) return null;
  const seconds = (hour * 60 + part('m', 0) - part('XZ', 0)) * 60 + part('s', 0);
  return BigInt(days) * nanosPerDay + BigInt(seconds * 1e9 + part('S', 0));
}

/** Days since 1970, by month and day, else by the day of the year, else by ISO week. Undefined if there is no such date. */
function dateOf(year: number, found: ReadonlyMap<string, number>): number | undefined {
  const [day, dayOfYear, week, quarter = 1] = [...'dDwQ'].map((letter) => found.get(letter));
  const civilAt = (days: number): Civil => civilOf(BigInt(days) * nanosPerDay);
  if (day === undefined && dayOfYear !== undefined) {
    // Beside a month, as in the common slip `yyyy-MM-DD`, it counts from that month's start.
    const first = daysOf(year, found.get('M') ?? 1, 1);
    return first !== undefined && dayOfYear > 0 && civilAt(first + dayOfYear - 1).year === year
      ? first + dayOfYear - 1
      : undefined;
  }
  if (day === undefined && week !== undefined) {
    const fourth = monthStart(year, 1) + 3;
    const days = fourth - isoWeekday(fourth) + 7 * (week - 1) + (found.get('E') ?? 1);
    return calendarFields.ISOYEAR(civilAt(days)) === year ? days : undefined;
  }
  return daysOf(year, found.get('M') ?? 3 * quarter - 2, day ?? 1);
}
