import { isUtf8 } from 'node:buffer';
import { sliceText } from '../encoding/bytes.js';
import { type Plain, parseJson } from './json.js';

/** The members of one JSON object, each at the index of its column. One that the object lacks is undefined. */
export type Members = (Plain | undefined)[];

const [quote, backslash, comma, colon, minus, plus, point, zero, nine] = [34, 92, 44, 58, 45, 43, 46, 48, 57];
const [openBracket, closeBracket, openBrace, closeBrace] = [91, 93, 123, 125];
const [lowerE, upperE, space, tab, lineFeed, carriageReturn] = [101, 69, 32, 9, 10, 13];
const noBytes: Buffer = Buffer.alloc(0);
const literals = [true, false, null].map((value) => ({ value, text: Buffer.from(String(value)) }));

/** A number of so many characters and its power of ten are both exact as doubles, so their quotient is rounded rightly. */
const shortNumberMax = 15;
const powersOfTen = Array.from({ length: shortNumberMax + 1 }, (_, power) => Number(`1e${power}`));
/** Bounds what a body expands to here, since each row takes a place for every column. */
const placesMax = 128 * 1024;

/**
 * Reads JSON rows straight from their bytes, with no text of the whole and no object for each. It gives the values that
 * `parseJson` would. It judges nothing: at whatever it does not expect it gives up, and `parseJson` then has the say.
 */
export class JsonRowScanner {
  /** Each column's name as JSON, and the columns in the order in which the last row named them. */
  readonly #quotedNames: readonly Buffer[];
  readonly #lastOrder: number[];
  readonly #indexes: ReadonlyMap<string, number>;
  readonly #unnamed: Members;
  #bytes = noBytes;
  #at = 0;

  constructor(names: readonly string[]) {
    this.#quotedNames = names.map((name) => Buffer.from(JSON.stringify(name)));
    this.#lastOrder = names.map((_, index) => index);
    this.#indexes = new Map(names.map((name, index) => [name, index]));
    this.#unnamed = names.map(() => undefined);
  }

  /** The members of a body that is one object. */
  row(bytes: Buffer): Members | undefined {
    this.#start(bytes);
    return this.#whole(this.#object());
  }

  /** The members of each object of a body that is an array of them. */
  rows(bytes: Buffer): Members[] | undefined {
    this.#start(bytes);
    return this.#whole(this.#array());
  }

  #start(bytes: Buffer): void {
    this.#bytes = bytes;
    this.#at = 0;
  }

  #whole<T>(result: T | undefined): T | undefined {
    const isAtEnd = this.#peek() === -1;
    this.#bytes = noBytes;
    return isAtEnd ? result : undefined;
  }

  /** The next byte that is not white space, or -1 at the end. */
  #peek(): number {
    const bytes = this.#bytes;
    for (; this.#at < bytes.length; this.#at++) {
      const byte = bytes[this.#at] as number;
      if (byte > space || !(byte === space || byte === lineFeed || byte === carriageReturn || byte === tab))
        return byte;
    }
    return -1;
  }

  #take(byte: number): boolean {
    if (this.#peek() !== byte) return false;
    this.#at++;
    return true;
  }

  #takeText(text: Buffer): boolean {
    const bytes = this.#bytes;
    const at = this.#at;
    if (at + text.length > bytes.length) return false;
    for (let index = 0; index < text.length; index++) if (bytes[at + index] !== text[index]) return false;
    this.#at += text.length;
    return true;
  }

  #array(): Members[] | undefined {
    if (!this.#take(openBracket)) return undefined;
    const rows: Members[] = [];
    do {
      const row = this.#object();
      if (!row || rows.push(row) * row.length > placesMax) return undefined;
    } while (this.#take(comma));
    return this.#take(closeBracket) ? rows : undefined;
  }

  #object(): Members | undefined {
    if (!this.#take(openBrace)) return undefined;
    const members = this.#unnamed.slice();
    let place = 0;
    do {
      const index = this.#name(place++);
      const value = index !== undefined && this.#take(colon) ? this.#value() : undefined;
      if (value === undefined) return undefined;
      members[index as number] = value;
    } while (this.#take(comma));
    return this.#take(closeBrace) ? members : undefined;
  }

  /** The index of the column that an object names at `place`. */
  #name(place: number): number | undefined {
    if (this.#peek() !== quote || place >= this.#lastOrder.length) return undefined;
    const likely = this.#lastOrder[place] as number;
    if (this.#takeText(this.#quotedNames[likely] as Buffer)) return likely;
    const name = this.#string();
    const index = typeof name === 'string' ? this.#indexes.get(name) : undefined;
    if (index !== undefined) this.#lastOrder[place] = index;
    return index;
  }

  #value(): Plain | undefined {
    const byte = this.#peek();
    if (byte === quote) return this.#string();
    if (byte === minus || (byte >= zero && byte <= nine)) return this.#number();
    if (byte === openBrace || byte === openBracket) return this.#nested();
    for (const { value, text } of literals) if (this.#takeText(text)) return value;
    return undefined;
  }

  #string(): Plain | undefined {
    const bytes = this.#bytes;
    const start = this.#at;
    let at = start + 1;
    for (; at < bytes.length; at++) {
      const byte = bytes[at] as number;
      if (byte === quote) {
        this.#at = at + 1;
        return sliceText(bytes, start + 1, at, 'latin1');
      }
      if (byte === backslash || byte < space || byte > 0x7f) break;
    }
    return this.#parsed(stringEnd(bytes, at));
  }

  #number(): Plain | undefined {
    const bytes = this.#bytes;
    const start = this.#at;
    const first = bytes[start] === minus ? start + 1 : start;
    let at = first;
    let digits = 0;
    let pointAt = -1;
    let isPlain = true;
    for (; at < bytes.length; at++) {
      const byte = bytes[at] as number;
      if (byte >= zero && byte <= nine) digits = 10 * digits + (byte - zero);
      else if (byte === point && pointAt < 0) pointAt = at;
      else if (byte === lowerE || byte === upperE || byte === plus || byte === minus) isPlain = false;
      else break;
    }
    const wholeDigits = (pointAt < 0 ? at : pointAt) - first;
    const isWellFormed = pointAt !== at - 1 && (wholeDigits === 1 || (wholeDigits > 1 && bytes[first] !== zero));
    if (!isPlain || !isWellFormed || at - first > shortNumberMax) return this.#parsed(at);
    this.#at = at;
    const value = pointAt < 0 ? digits : digits / (powersOfTen[at - pointAt - 1] as number);
    return first === start ? value : -value;
  }

  #nested(): Plain | undefined {
    const bytes = this.#bytes;
    let [at, depth] = [this.#at, 0];
    do {
      const byte = bytes[at++];
      if (byte === quote) at = stringEnd(bytes, at);
      else if (byte === openBrace || byte === openBracket) depth++;
      else if (byte === closeBrace || byte === closeBracket) depth--;
    } while (depth > 0 && at < bytes.length);
    return this.#parsed(at);
  }

  /** Leaves the value that ends at `end` to `parseJson`. */
  #parsed(end: number): Plain | undefined {
    const text = this.#bytes.subarray(this.#at, end);
    this.#at = end;
    try {
      return isUtf8(text) ? parseJson(text.toString()) : undefined;
    } catch {
      return undefined;
    }
  }
}

/** Where a string ends, given a place in it that is not within an escape. */
function stringEnd(bytes: Buffer, from: number): number {
  let at = from;
  while (at < bytes.length && bytes[at] !== quote) at += bytes[at] === backslash ? 2 : 1;
  return Math.min(at + 1, bytes.length);
}
