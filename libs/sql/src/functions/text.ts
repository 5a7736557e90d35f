import type { MapEntry, Value } from '@millrace/model';
import { mapOf } from '../expr/convert.js';
import { bounded, checkElements, checkLength, define, type FunctionDefinition, joinBounded } from './define.js';

const surrogate = /[\ud800-\udfff]/;

/** The text as something whose `length` and `slice` count characters, not UTF-16 units. */
function characters(text: string): string | string[] {
  return surrogate.test(text) ? [...text] : text;
}

function slice(text: string, start: number, end?: number): string {
  const part = characters(text).slice(start, end);
  return typeof part === 'string' ? part : part.join('');
}

function lengthOf(text: string): number {
  return characters(text).length;
}

function substring(text: string, start: number, length = Number.POSITIVE_INFINITY): string | null {
  if (length < 0) return null;
  const from = start < 0 ? lengthOf(text) + start : Math.max(0, start - 1);
  return from < 0 ? '' : slice(text, from, from + length);
}

function locate(needle: string, text: string, start = 1): number {
  if (start < 1 || start > lengthOf(text) + 1) return 0;
  const index = text.indexOf(needle, slice(text, 0, start - 1).length);
  return index < 0 ? 0 : lengthOf(text.slice(0, index)) + 1;
}

function trimmer(left: boolean, right: boolean): (text: string, unwanted?: string) => string {
  return (text, unwanted = ' ') => {
    const set = new Set(unwanted);
    const all = characters(text);
    let [start, end] = [0, all.length];
    while (left && start < end && set.has(all[start] as string)) start++;
    while (right && end > start && set.has(all[end - 1] as string)) end--;
    return slice(text, start, end);
  };
}

function padder(left: boolean): (text: string, length: number, pad?: string) => string | null {
  return (text, length, pad = ' ') => {
    if (length < 0 || pad === '') return null;
    const missing = length - lengthOf(text);
    if (missing <= 0) return slice(text, 0, length);
    checkLength(length);
    const filler = slice(pad.repeat(Math.ceil(missing / lengthOf(pad))), 0, missing);
    return left ? filler + text : text + filler;
  };
}

function split(text: string, separator: string): string[] {
  const parts = separator === '' ? [...text] : text.split(separator);
  checkElements(parts.length);
  return parts;
}

function pairs(text: string, pairSeparator: string, keySeparator: string): MapEntry[] {
  return split(text, pairSeparator).map((pair) => {
    const at = pair.indexOf(keySeparator);
    return at < 0 ? [pair, null] : [pair.slice(0, at), pair.slice(at + keySeparator.length)];
  });
}

function translate(text: string, from: string, to: string): string {
  const targets = [...to];
  const table = new Map([...from].map((character, index) => [character, targets[index] ?? ''] as const).reverse());
  return Array.from(text, (character) => table.get(character) ?? character).join('');
}

export const textFunctions: readonly FunctionDefinition[] = [
  define('CONCAT | ||(text STRING...) STRING', 'Joins texts.', (...parts: string[]) => joinBounded(parts, '')),
  define('CONCAT_WS(separator STRING, text STRING...) STRING', 'Joins texts with a separator, skipping NULLs.', {
    seesNulls: true,
    run: (separator: string | null, ...parts: (string | null)[]) =>
      separator === null
        ? null
        : joinBounded(
            parts.filter((part) => part !== null),
            separator,
          ),
  }),
  define('CHAR_LENGTH | CHARACTER_LENGTH | LENGTH(text STRING) INT', 'The number of characters.', lengthOf),
  define('OCTET_LENGTH(bytes BYTES) INT', 'The number of bytes.', (bytes: Uint8Array) => bytes.length),
  define('UPPER | UCASE(text STRING) STRING', 'In upper case.', (text: string) => bounded(text.toUpperCase())),
  define('LOWER | LCASE(text STRING) STRING', 'In lower case.', (text: string) => bounded(text.toLowerCase())),
  define('INITCAP(text STRING) STRING', 'Capitalises each run of ASCII letters and digits.', (text: string) =>
    text.replace(/[A-Za-z0-9]+/g, (word) => word.charAt(0).toUpperCase() + word.slice(1).toLowerCase()),
  ),
  define(
    'SUBSTRING | SUBSTR(text STRING, start INT, length INT?) STRING',
    'Counts from 1, or from the end if `start` is negative. Also `SUBSTRING(text FROM start FOR length)`.',
    substring,
  ),
  define('LEFT(text STRING, length INT) STRING', 'The first characters.', (text: string, length: number) =>
    slice(text, 0, Math.max(0, length)),
  ),
  define('RIGHT(text STRING, length INT) STRING', 'The last characters.', (text: string, length: number) =>
    length > 0 ? slice(text, -length) : '',
  ),
  define(
    'POSITION | LOCATE(needle STRING, text STRING, start INT?) INT',
    'Where `needle` first occurs, from 1; 0 if nowhere. Also `POSITION(needle IN text)`.',
    locate,
  ),
  define('INSTR(text STRING, needle STRING) INT', 'POSITION, with the text first.', (text: string, needle: string) =>
    locate(needle, text),
  ),
  define(
    'STARTSWITH | STARTS_WITH(text STRING, prefix STRING) BOOLEAN',
    'Whether the text starts with `prefix`.',
    (text: string, prefix: string) => text.startsWith(prefix),
  ),
  define(
    'ENDSWITH | ENDS_WITH(text STRING, suffix STRING) BOOLEAN',
    'Whether the text ends with `suffix`.',
    (text: string, suffix: string) => text.endsWith(suffix),
  ),
  define(
    'TRIM | BTRIM(text STRING, characters STRING?) STRING',
    'Strips spaces or the given characters. Also `TRIM([BOTH / LEADING / TRAILING] characters FROM text)`.',
    trimmer(true, true),
  ),
  define('LTRIM(text STRING, characters STRING?) STRING', 'Strips the start only.', trimmer(true, false)),
  define('RTRIM(text STRING, characters STRING?) STRING', 'Strips the end only.', trimmer(false, true)),
  define('LPAD(text STRING, length INT, pad STRING?) STRING', 'Pads on the left, or cuts, to `length`.', padder(true)),
  define(
    'RPAD(text STRING, length INT, pad STRING?) STRING',
    'Pads on the right, or cuts, to `length`.',
    padder(false),
  ),
  define('REPEAT(text STRING, times INT) STRING', 'The text, repeated.', (text: string, times: number) => {
    checkLength(text.length * times);
    return text.repeat(Math.max(0, times));
  }),
  define('REVERSE(text STRING) STRING', 'The characters in reverse.', (text: string) => [...text].reverse().join('')),
  define(
    'REPLACE(text STRING, old STRING, new STRING) STRING',
    'Replaces every occurrence of `old`.',
    (text: string, old: string, replacement: string) => (old === '' ? text : joinBounded(text.split(old), replacement)),
  ),
  define(
    'OVERLAY(text STRING, new STRING, start INT, length INT?) STRING',
    '`OVERLAY(text PLACING new FROM start [FOR length])` replaces that part of the text.',
    (text: string, part: string, start: number, length: number = lengthOf(part)) => {
      if (start < 1 || start > lengthOf(text)) return text;
      return bounded(slice(text, 0, start - 1) + part + slice(text, start - 1 + Math.max(0, length)));
    },
  ),
  define('TRANSLATE(text STRING, from STRING, to STRING) STRING', 'Replaces characters one for one.', translate),
  define('SPLIT(text STRING, separator STRING) ARRAY<STRING>', 'Splits at a literal separator.', split),
  define(
    'SPLIT_INDEX(text STRING, separator STRING, index INT) STRING',
    'One part of SPLIT, counting from 0; NULL if there is none.',
    (text: string, separator: string, index: number) => (text === '' ? null : (split(text, separator)[index] ?? null)),
  ),
  define(
    'KEYVALUE(text STRING, pair_separator STRING, key_separator STRING, key STRING) STRING',
    'The first value of `key` in text such as `a=1,b=2`; NULL if there is none.',
    (text: string, pairSeparator: string, keySeparator: string, key: string) =>
      pairs(text, pairSeparator, keySeparator).find(([name]) => name === key)?.[1] ?? null,
  ),
  define(
    'STR_TO_MAP(text STRING, pair_separator STRING?, key_separator STRING?) MAP<STRING, STRING>',
    'Reads text such as `a=1,b=2`. The separators are literal.',
    (text: string, pairSeparator = ',', keySeparator = '=') => mapOf(pairs(text, pairSeparator, keySeparator)),
  ),
  define(
    'ASCII(text STRING) INT',
    'The code point of the first character; 0 for empty text.',
    (text: string) => text.codePointAt(0) ?? 0,
  ),
  define('CHR(code BIGINT) STRING', 'The character of `code` modulo 256; empty if negative.', (code: bigint) =>
    code < 0n ? '' : String.fromCharCode(Number(code % 256n)),
  ),
  define('ELT(index INT, value T...) T', 'The value at `index`, from 1; NULL if there is none.', {
    seesNulls: true,
    run: (index: number | null, ...values: Value[]) => values[(index ?? 0) - 1] ?? null,
  }),
  define(
    'IS_DIGIT(text STRING) BOOLEAN',
    'Whether the text is all digits, and not empty.',
    (text: string) => text !== '' && !/\D/.test(text),
  ),
];
