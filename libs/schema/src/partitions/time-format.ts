// The numeric part of Java's date patterns, in which Fluss and Paimon spell the times of partitions.
import { daysOf, msPerDay } from '@millrace/model';

type TimeField = 'year' | 'quarter' | 'month' | 'day' | 'hour' | 'minute' | 'second';

export interface TimeFormat {
  format(wallTime: number): string;
  /** The wall time at which the period that `text` spells begins; undefined when it spells none. */
  parse(text: string): number | undefined;
}

type Token = { readonly field: TimeField; readonly width: number } | { readonly literal: string } | '[' | ']';

const fieldLetters: readonly (readonly [letters: RegExp, field: TimeField])[] = [
  [/^(yyyy|uuuu)$/, 'year'],
  [/^Q$/, 'quarter'],
  [/^MM?$/, 'month'],
  [/^dd?$/, 'day'],
  [/^HH?$/, 'hour'],
  [/^mm?$/, 'minute'],
  [/^ss?$/, 'second'],
];
const patternLengthMax = 100;

function tokenOf(text: string): Token | undefined {
  if (text === '[' || text === ']') return text;
  if (text === "'") return undefined;
  if (text.startsWith("'")) return { literal: text.slice(1, -1) || "'" };
  if (!/^[A-Za-z]/.test(text)) return { literal: text };
  const field = fieldLetters.find(([letters]) => letters.test(text))?.[1];
  return field && { field, width: text.length };
}

function sourceOf(token: Token): string {
  if (typeof token === 'string') return token === '[' ? '(?:' : ')?';
  if ('literal' in token) return token.literal.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
  return `(?<${token.field}>\\d{${token.width === 1 ? '1,2' : token.width}})`;
}

function fieldsAt(wallTime: number): Record<TimeField, number> {
  const date = new Date(wallTime);
  return {
    year: date.getUTCFullYear(),
    quarter: Math.floor(date.getUTCMonth() / 3) + 1,
    month: date.getUTCMonth() + 1,
    day: date.getUTCDate(),
    hour: date.getUTCHours(),
    minute: date.getUTCMinutes(),
    second: date.getUTCSeconds(),
  };
}

function timeOf(digits: Partial<Record<TimeField, string>>): number | undefined {
  const read = (field: TimeField, otherwise: number): number => Number(digits[field] ?? otherwise);
  const [hour, minute, second] = [read('hour', 0), read('minute', 0), read('second', 0)];
  const days = daysOf(read('year', Number.NaN), read('month', 3 * read('quarter', 1) - 2), read('day', 1));
  if (days === undefined || hour > 23 || minute > 59 || second > 59) return undefined;
  return days * msPerDay + ((hour * 60 + minute) * 60 + second) * 1000;
}

/** Undefined for a pattern with no year, an unknown or repeated field, or an open quote or bracket. */
export function timeFormat(pattern: string): TimeFormat | undefined {
  if (pattern.length > patternLengthMax) return undefined;
  const found = (pattern.match(/'[^']*'|([A-Za-z])\1*|./gs) ?? []).map(tokenOf);
  const tokens = found.filter((token) => token !== undefined);
  const named = tokens.flatMap((token) => (typeof token === 'object' && 'field' in token ? [token.field] : []));
  const fields = new Set(named);
  if (tokens.length < found.length || fields.size < named.length || !fields.has('year')) return undefined;
  let matcher: RegExp;
  try {
    matcher = new RegExp(`^${tokens.map(sourceOf).join('')}$`);
  } catch {
    return undefined;
  }
  return {
    format: (wallTime) => {
      const values = fieldsAt(wallTime);
      const spell = (token: Token): string => {
        if (typeof token === 'string') return '';
        return 'literal' in token ? token.literal : String(values[token.field]).padStart(token.width, '0');
      };
      return tokens.map(spell).join('');
    },
    parse: (text) => {
      const digits = matcher.exec(text)?.groups;
      return digits && timeOf(digits);
    },
  };
}
