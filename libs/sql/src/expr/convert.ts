import {
  type DataType,
  floorDivide,
  formatType,
  identityOf,
  isBinary,
  isInteger,
  isNumeric,
  isText,
  limits,
  type MapEntry,
  MillraceError,
  msPerDay,
  nanosPerMs,
  outOfRange,
  parseDecimal,
  parseJson,
  parseTime,
  parseTimestamp,
  pow10,
  quoted,
  type Row,
  rangeChecker,
  rescale,
  shortestFloat,
  stringifyJson,
  truncateNanos,
  type Value,
  valueReader,
} from '@millrace/model';
import { jsonOf, textOf } from './to-text.js';
import { asDecimal, isFloating, isTemporal, partsOf, STRING } from './typing.js';

export type Converter = (value: Value) => Value;

export const nanosPerDay = BigInt(msPerDay) * nanosPerMs;

/** Converts values, NULL included, or throws a coded error. With `cuts`, text and bytes that are too long are cut. */
export function converter(from: DataType, to: DataType, cuts: boolean): Converter {
  const convert = conversion(from, to, cuts) as Converter;
  const check = rangeChecker(to);
  return (value) => {
    const result = value === null ? null : convert(value);
    return result === null ? null : check(result);
  };
}

/** Takes a non-null value. */
type Conversion = (value: never) => Value;

function conversion(from: DataType, to: DataType, cuts: boolean): Conversion {
  if (to.kind === 'VARIANT') return (value: Value) => stringifyJson(jsonOf(from, value), limits.depthMax);
  if (from.kind === 'VARIANT') return fromVariant(to, cuts);
  const length = cuts && 'length' in to ? to.length : undefined;
  if (isText(to)) return (value: Value) => cutText(textOf(from, value), length);
  if (isBinary(to)) {
    return (value: string | Uint8Array) => (typeof value === 'string' ? Buffer.from(value) : value).subarray(0, length);
  }
  if (isText(from)) return fromText(to);
  if (isNumeric(to)) return toNumber(from, to);
  if (to.kind === 'BOOLEAN') return (value: number | bigint | boolean) => Number(value) !== 0;
  if (isTemporal(to)) return (value: number | bigint) => fromNanos(to, toNanos(from, value));
  const parts = partsOf(to).map((part, index) => converter(partsOf(from)[index] as DataType, part, cuts));
  const [first, second] = parts as [Converter, Converter];
  if (to.kind === 'ARRAY') return (items: Row) => items.map(first);
  if (to.kind === 'MAP')
    return (entries: MapEntry[]) => mapOf(entries.map(([key, value]) => [first(key), second(value)]));
  return (fields: Row) => parts.map((convert, index) => convert(fields[index] as Value));
}

/** A MAP value from entries; the last value of a repeated key wins. */
export function mapOf(entries: readonly MapEntry[]): MapEntry[] {
  if (entries.some(([key]) => key === null)) throw new MillraceError('NULL_VALUE', 'a MAP key cannot be NULL');
  return [...new Map(entries.map((entry) => [identityOf(entry[0]), entry])).values()];
}

function cutText(text: string, length: number | undefined): string {
  return length === undefined || text.length <= length ? text : [...text].slice(0, length).join('');
}

/** A DATE, TIME or timestamp as nanoseconds since 1970; a TIME lies on that first day. */
export function toNanos(type: DataType, value: number | bigint): bigint {
  return typeof value === 'bigint' ? value : BigInt(value) * (type.kind === 'DATE' ? nanosPerDay : nanosPerMs);
}

export function fromNanos(type: DataType, nanos: bigint): number | bigint {
  if (type.kind === 'TIMESTAMP' || type.kind === 'TIMESTAMP_LTZ') return truncateNanos(nanos, type.precision);
  const days = floorDivide(nanos, nanosPerDay);
  return Number(type.kind === 'DATE' ? days : (nanos - days * nanosPerDay) / nanosPerMs);
}

function toNumber(from: DataType, to: DataType): Conversion {
  if (isFloating(to)) {
    const read = from.kind === 'DECIMAL' ? (value: bigint) => Number(`${value}e-${from.scale}`) : Number;
    return (value: bigint) => toFloating(read(value), to);
  }
  const { scale } = asDecimal(to);
  const store = to.kind === 'DECIMAL' || to.kind === 'BIGINT' ? BigInt : Number;
  if (isFloating(from)) {
    return (value: number) => {
      if (!Number.isFinite(value)) throw outOfRange(String(value), to);
      if (isInteger(to)) return store(Math.trunc(value) + 0);
      return parseDecimal(String(from.kind === 'FLOAT' ? shortestFloat(value) : value), scale) ?? null;
    };
  }
  const fromScale = asDecimal(from).scale;
  if (!isInteger(to)) return (value: number | bigint) => rescale(BigInt(value), fromScale, scale);
  return fromScale === 0 ? store : (value: bigint) => store(value / pow10(fromScale));
}

function toFloating(value: number, type: DataType): number {
  const result = type.kind === 'FLOAT' ? Math.fround(value) : value;
  if (Number.isFinite(value) && !Number.isFinite(result)) throw outOfRange(String(value), type);
  return result;
}

const booleanTexts = new Map([
  ...['true', 't', 'yes', 'y', '1'].map((text) => [text, true] as const),
  ...['false', 'f', 'no', 'n', '0'].map((text) => [text, false] as const),
]);

/** No number or time is longer, and the patterns that read them need not see more. */
const scalarCharsMax = 1000;

function fromText(to: DataType): Conversion {
  const parse = textParser(to);
  return (text: string) => {
    const trimmed = text.trim();
    const value = trimmed.length <= scalarCharsMax ? parse(trimmed) : undefined;
    if (value === undefined)
      throw new MillraceError('TYPE_MISMATCH', `cannot cast ${quoted(text)} to ${formatType(to)}`);
    return value;
  };
}

function textParser(to: DataType): (text: string) => Value | undefined {
  if (to.kind === 'BOOLEAN') return (text) => booleanTexts.get(text.toLowerCase());
  if (to.kind === 'DECIMAL') return (text) => parseDecimal(text, to.scale);
  if (to.kind === 'TIME') return parseTime;
  if (isFloating(to)) return valueReader(to);
  if (isInteger(to)) {
    return (text) => {
      const whole = /^([+-]?\d+)(?:\.\d*)?$/.exec(text)?.[1];
      return whole === undefined ? undefined : to.kind === 'BIGINT' ? BigInt(whole) : Number(whole) + 0;
    };
  }
  return (text) => {
    const nanos = isTemporal(to) ? parseTimestamp(text) : undefined;
    return nanos === undefined ? undefined : fromNanos(to, nanos);
  };
}

/** A JSON null is NULL. A scalar converts as its text would; an object or an array as it would in a write. */
function fromVariant(to: DataType, cuts: boolean): Conversion {
  const read = partsOf(to).length > 0 ? valueReader(to) : undefined;
  const convert = converter(STRING, to, cuts);
  return (json: string) => {
    if (json === 'null') return null;
    return read ? read(parseJson(json)) : convert(textOf({ kind: 'VARIANT' }, json));
  };
}
