import { didYouMean, msPerDay, parseTimestamp } from '@millrace/model';
import { firstRepeat } from '../faults.js';
import { timeFormat } from '../partitions/time-format.js';
import { isTimeZone } from '../partitions/time-zone.js';

/** The values that an option takes. */
export interface ValueType<T> {
  /** Completes "must be …", in errors and on the reference page. */
  readonly expected: string;
  /** Undefined for text that is no such value. */
  parse(text: string): T | undefined;
  /** A suggestion to end the error about `text`. */
  hint?(text: string): string;
  /** `text` with the column `from` called `to`; only on types whose values name columns. */
  rename?(text: string, from: string, to: string): string;
}

const durationUnits: readonly (readonly [spelling: RegExp, ms: number])[] = [
  [/^(|ms|millis?|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hours?)$/, 3_600_000],
  [/^(d|days?)$/, msPerDay],
];
/** A thousand years, so that any time less a duration is still a date. */
const durationMsMax = 365_000 * msPerDay;

/** The milliseconds in text such as `30s`, `1 h` or `7 days`; a bare number is milliseconds. Undefined for other text. */
export function parseDuration(text: string): number | undefined {
  const [, count, unit = ''] = /^(\d+)\s*([a-z]*)$/.exec(text.trim().toLowerCase()) ?? [];
  const ms = Number(count) * (durationUnits.find(([spelling]) => spelling.test(unit))?.[1] ?? Number.NaN);
  return ms <= durationMsMax ? ms : undefined;
}

export const duration: ValueType<number> = {
  expected: 'a duration',
  parse: parseDuration,
  hint: () => '; write it like 30s, 15 min, 12h or 7d',
};

export const positiveDuration: ValueType<number> = {
  ...duration,
  expected: 'a duration above zero',
  parse: (text) => parseDuration(text) || undefined,
};

export const text: ValueType<string> = { expected: 'text that is not empty', parse: (value) => value || undefined };

export function integer(min: number, max: number = 2 ** 31 - 1): ValueType<number> {
  return {
    expected: max === 2 ** 31 - 1 ? `an integer from ${min}` : `an integer from ${min} to ${max}`,
    parse: (value) => {
      const number = /^[+-]?\d+$/.test(value.trim()) ? Number(value) + 0 : Number.NaN;
      return number >= min && number <= max ? number : undefined;
    },
  };
}

/** One of some words, each with what it means. Case, and `-` against `_`, count for nothing. */
export function choice<const T>(meanings: Readonly<Record<string, T>>): ValueType<T> {
  const normalise = (word: string): string => word.trim().toLowerCase().replaceAll('-', '_');
  const words = Object.keys(meanings);
  const byWord = new Map(Object.entries(meanings).map(([word, meaning]) => [normalise(word), meaning]));
  return {
    expected: words.length === 1 ? `${words[0]}` : `${words.slice(0, -1).join(', ')} or ${words.at(-1)}`,
    parse: (value) => byWord.get(normalise(value)),
    hint: (value) => didYouMean(value, words),
  };
}

export function oneOf<const T extends string>(...words: T[]): ValueType<T> {
  return choice(Object.fromEntries(words.map((word) => [word, word])));
}

export const flag: ValueType<boolean> = choice({ true: true, false: false });

export function splitNames(list: string): string[] {
  return list.split(',').map((name) => name.trim());
}

export function renameIn(list: string, from: string, to: string): string {
  const names = splitNames(list);
  return names.includes(from) ? names.map((name) => (name === from ? to : name)).join(',') : list;
}

export const fieldNames: ValueType<readonly string[]> = {
  expected: 'distinct field names, with commas between',
  parse: (value) => {
    const names = splitNames(value);
    return names.includes('') || firstRepeat(names) !== undefined ? undefined : names;
  },
};

export const columnNames: ValueType<readonly string[]> = {
  expected: 'distinct column names, with commas between',
  parse: fieldNames.parse,
  rename: renameIn,
};

export const columnName: ValueType<string> = {
  expected: 'one column name',
  parse: (value) => value.trim() || undefined,
  rename: (value, from, to) => (value.trim() === from ? to : value),
};

export const timeZone: ValueType<string> = {
  expected: 'a time zone, such as Europe/Oslo or +08:00',
  parse: (value) => (isTimeZone(value.trim()) ? value.trim() : undefined),
};

export const timePattern: ValueType<string> = {
  expected: 'a pattern of yyyy and any of Q, MM, dd, HH, mm and ss',
  parse: (value) => timeFormat(value) && value,
};

export const instant: ValueType<number> = {
  expected: 'epoch milliseconds, or a timestamp (UTC unless it has an offset)',
  parse: (value) => {
    if (/^\d{1,15}$/.test(value.trim())) return Number(value);
    const nanos = parseTimestamp(value.trim());
    return nanos === undefined ? undefined : Number(nanos / 1_000_000n);
  },
};
