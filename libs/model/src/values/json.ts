import { randomUUID } from 'node:crypto';
import { toBuffer } from '../encoding/bytes.js';
import { MillraceError } from '../errors.js';
import { limits } from '../limits.js';

/** A JSON number that a double cannot hold, kept as its text. */
export class ExactNumber {
  constructor(readonly text: string) {}

  toString(): string {
    return this.text;
  }
}

/** Data as users send and receive it: JSON, with big integers, exact numbers and bytes. */
export type Plain = null | boolean | number | bigint | string | Uint8Array | ExactNumber | Plain[] | PlainObject;
export type PlainObject = { [name: string]: Plain };

/** Whether a value's members are its data, which is not so for a Map, a Set, a Date or a Promise. */
export function isObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  if (Object.getPrototypeOf(value) === Object.prototype) return true;
  return Object.prototype.toString.call(value) === '[object Object]' && !(value instanceof ExactNumber);
}

/** Assigns a property whose name came from a user, `__proto__` included. */
export function setProperty<T>(target: Record<string, T>, name: string, value: T): void {
  if (name !== '__proto__') target[name] = value;
  else Object.defineProperty(target, name, { value, enumerable: true, writable: true, configurable: true });
}

export function checkDepth(depth: number): void {
  if (depth > limits.depthMax) {
    throw new MillraceError('LIMIT_EXCEEDED', `the value is nested more than ${limits.depthMax} levels deep`);
  }
}

// A double holds any 15 digits, so only longer numbers and huge exponents need their text.
const mayLoseDigits = /\d[\d.]{15}|\d[eE][+-]?\d{3}/;
const quoteOrNumber = /"|-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?/g;
const integerText = /^-?\d{1,100}$/;
const numberMark = `${randomUUID()}:`;

/** Parses JSON without losing digits: long integers become bigints, other long numbers `ExactNumber`s. */
export function parseJson(text: string): Plain {
  let parsed: Plain;
  try {
    parsed = JSON.parse(text);
  } catch (error) {
    throw new MillraceError('MALFORMED_BODY', `malformed JSON: ${(error as Error).message}`);
  }
  if (!mayLoseDigits.test(text)) return parsed;
  const marked = markNumbers(text);
  return marked.length === text.length ? parsed : revive(JSON.parse(marked), 0);
}

/** Turns the numbers of valid JSON that would lose digits into marked strings. */
function markNumbers(text: string): string {
  let marked = '';
  let copied = 0;
  quoteOrNumber.lastIndex = 0;
  for (let match = quoteOrNumber.exec(text); match; match = quoteOrNumber.exec(text)) {
    const [token] = match;
    if (token === '"') quoteOrNumber.lastIndex = stringEnd(text, match.index);
    else if (losesDigits(token)) {
      marked += `${text.slice(copied, match.index)}"${numberMark}${token}"`;
      copied = quoteOrNumber.lastIndex;
    }
  }
  return marked + text.slice(copied);
}

/** Where the string that opens at `start` ends. A regular expression runs out of stack on millions of escapes. */
function stringEnd(text: string, start: number): number {
  for (let quote = text.indexOf('"', start + 1); ; quote = text.indexOf('"', quote + 1)) {
    let backslashes = 0;
    while (text[quote - 1 - backslashes] === '\\') backslashes++;
    if (backslashes % 2 === 0) return quote + 1;
  }
}

function losesDigits(token: string): boolean {
  if (!mayLoseDigits.test(token)) return false;
  return integerText.test(token) ? !Number.isSafeInteger(Number(token)) : String(Number(token)) !== token;
}

function revive(value: Plain, depth: number): Plain {
  if (typeof value === 'string' && value.startsWith(numberMark)) {
    const text = value.slice(numberMark.length);
    return integerText.test(text) ? BigInt(text) : new ExactNumber(text);
  }
  // Whatever lies deeper than this is refused where the value is used.
  if (typeof value !== 'object' || value === null || depth > 2 * limits.depthMax) return value;
  const container = value as PlainObject;
  for (const name of Object.keys(container)) container[name] = revive(container[name] as Plain, depth + 1);
  return value;
}

/** Anything but the characters that JSON always writes as they are. */
const needsEscapes = /[^ !#-[\]-\ud7ff]/;

/** Writes JSON with every digit of big numbers. Bytes become base64; NaN and the infinities become strings. */
export function stringifyJson(value: unknown, depthMax: number = 2 * limits.depthMax + 8): string {
  switch (typeof value) {
    case 'string':
      return needsEscapes.test(value) ? JSON.stringify(value) : `"${value}"`;
    case 'number':
      return Number.isFinite(value) ? String(value) : `"${value}"`;
    case 'bigint':
    case 'boolean':
      return String(value);
  }
  if (typeof value !== 'object' || value === null) return 'null';
  if (value instanceof Uint8Array) return `"${toBuffer(value).toString('base64')}"`;
  if (value instanceof ExactNumber) return value.text;
  if (value instanceof Date) return JSON.stringify(value);
  if (depthMax === 0) checkDepth(Number.POSITIVE_INFINITY);
  if (Array.isArray(value)) return `[${Array.from(value, (item) => stringifyJson(item, depthMax - 1)).join(',')}]`;
  if (!(value instanceof Map || isObject(value))) {
    throw new MillraceError('TYPE_MISMATCH', `${Object.prototype.toString.call(value)} has no form in JSON`);
  }
  let members = '';
  for (const [name, member] of value instanceof Map ? value : Object.entries(value)) {
    if (member === undefined) continue;
    const text = typeof name === 'object' ? stringifyJson(name, depthMax - 1) : String(name);
    members += `,${JSON.stringify(text)}:${stringifyJson(member, depthMax - 1)}`;
  }
  return `{${members.slice(1)}}`;
}
