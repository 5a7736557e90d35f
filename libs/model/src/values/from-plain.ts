import { countFields } from '../encoding/expansion.js';
import { MillraceError, quoted } from '../errors.js';
import { limits } from '../limits.js';
import { identityOf } from './compare.js';
import { parseDecimal } from './decimal.js';
import { ExactNumber, isObject, parseJson, stringifyJson } from './json.js';
import { outOfRange, rangeChecker } from './range-check.js';
import { msPerDay, nanosPerMs, parseDate, parseTime, parseTimestamp, truncateNanos } from './temporal.js';
import { type DataType, type Field, formatType, isScalar, type MapEntry, nullable, type Value } from './types.js';

/** Turns what a user sent into a value, or throws a coded error that says why it cannot. */
export type ValueReader = (input: unknown) => Value;

/** Returns undefined for input of the wrong shape. */
type Conversion = (input: unknown) => Value | undefined;

export function valueReader(type: DataType): ValueReader {
  const read = anyInputReader(type);
  // The usual input of the usual types needs no conversion and no check of its range.
  switch (type.kind) {
    case 'INT':
      return (input) => (typeof input === 'number' && (input | 0) === input ? input | 0 : read(input));
    case 'BIGINT':
      return (input) => (typeof input === 'number' && (input | 0) === input ? BigInt(input | 0) : read(input));
    case 'DOUBLE':
      return (input) => (typeof input === 'number' ? input : read(input));
    case 'STRING':
      if (type.length !== undefined) return read;
      return (input) => (typeof input === 'string' && input.isWellFormed() ? input : read(input));
    default:
      return read;
  }
}

function anyInputReader(type: DataType): ValueReader {
  const convert = conversion(type);
  const checkRange = rangeChecker(type);
  return (input) => {
    if (input === null || input === undefined) {
      if (type.notNull) throw new MillraceError('NULL_VALUE', `${formatType(type)} cannot hold null`);
      return null;
    }
    const value = convert(input);
    if (value !== undefined) return checkRange(value);
    throw new MillraceError('TYPE_MISMATCH', `expected ${formatType(nullable(type))}, got ${describeInput(input)}`);
  };
}

export function describeInput(input: unknown): string {
  if (typeof input === 'string') return `the text ${quoted(input)}`;
  if (Array.isArray(input)) return 'an array';
  if (input instanceof Uint8Array) return 'bytes';
  if (input instanceof Map || isObject(input)) return 'an object';
  return String(input).slice(0, 60);
}

function conversion(type: DataType): Conversion {
  switch (type.kind) {
    case 'BOOLEAN':
      return (input) => (typeof input === 'boolean' ? input : undefined);
    case 'TINYINT':
    case 'SMALLINT':
    case 'INT':
      return (input) => {
        if (Number.isInteger(input)) return (input as number) + 0;
        const integer = toBigInt(input, type);
        return integer === undefined ? undefined : Number(integer);
      };
    case 'BIGINT':
      return (input) => toBigInt(input, type);
    case 'FLOAT':
      return (input) => toFloat(input, type, Math.fround);
    case 'DOUBLE':
      return (input) => (typeof input === 'number' ? input : toFloat(input, type, Number));
    case 'DECIMAL':
      return (input) => (isNumberLike(input) ? parseDecimal(String(input), type.scale) : undefined);
    case 'CHAR':
    case 'STRING':
      return toText;
    case 'BINARY':
    case 'BYTES':
      return toBytes;
    case 'DATE':
      return (input) => {
        if (typeof input === 'string') return parseDate(input);
        return isValidDate(input) ? Math.floor(input.getTime() / msPerDay) : undefined;
      };
    case 'TIME':
      return (input) => (typeof input === 'string' ? parseTime(input) : undefined);
    case 'TIMESTAMP':
    case 'TIMESTAMP_LTZ':
      return (input) => {
        const nanos = toNanos(input);
        return nanos === undefined ? undefined : truncateNanos(nanos, type.precision);
      };
    case 'ARRAY': {
      const element = valueReader(type.element);
      return (input) =>
        Array.isArray(input) ? Array.from(input, (item, index) => part(element, item, 'element', index)) : undefined;
    }
    case 'MAP':
      return mapConversion(type.key, type.value);
    case 'ROW':
      return rowConversion(type.fields);
    case 'VARIANT':
      return (input) => stringifyJson(input, limits.depthMax);
  }
}

function isNumberLike(input: unknown): boolean {
  const kind = typeof input;
  return kind === 'number' || kind === 'string' || kind === 'bigint' || input instanceof ExactNumber;
}

function isValidDate(input: unknown): input is Date {
  return input instanceof Date && !Number.isNaN(input.getTime());
}

const integerText = /^[+-]?\d+(?:\.0*)?$/;

function toBigInt(input: unknown, type: DataType): bigint | undefined {
  if (typeof input === 'bigint') return input;
  if (typeof input === 'number') {
    if ((input | 0) === input) return BigInt(input | 0);
    if (Number.isSafeInteger(input)) return BigInt(input);
    if (!Number.isInteger(input)) return undefined;
    if (Math.abs(input) > 2 ** 63) throw outOfRange(String(input), type);
    throw new MillraceError('OUT_OF_RANGE', `${input} is a double that may have lost digits; send an integer or text`);
  }
  return isNumberLike(input) && integerText.test(String(input)) ? parseDecimal(String(input), 0) : undefined;
}

const floatText = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?$/;
const notFiniteTexts = new Set(['NaN', 'Infinity', '-Infinity']);

function toFloat(input: unknown, type: DataType, round: (value: number) => number): number | undefined {
  if (!isNumberLike(input)) return undefined;
  const value = round(Number(input));
  if (typeof input === 'number' && Number.isFinite(value)) return value;
  const text = String(input);
  if (notFiniteTexts.has(text)) return value;
  if (!floatText.test(text)) return undefined;
  if (!Number.isFinite(value)) throw outOfRange(text, type);
  return value;
}

function toText(input: unknown): string | undefined {
  if (typeof input !== 'string') return undefined;
  if (input.isWellFormed()) return input;
  throw new MillraceError('TYPE_MISMATCH', 'the text holds half of a surrogate pair, which UTF-8 cannot store');
}

const base64Text = /^[A-Za-z0-9+/_-]*={0,2}$/;

function toBytes(input: unknown): Uint8Array | undefined {
  if (input instanceof Uint8Array) return input;
  if (typeof input !== 'string') return undefined;
  const isWhole = input.endsWith('=') ? input.length % 4 === 0 : input.length % 4 !== 1;
  if (isWhole && base64Text.test(input)) return Buffer.from(input, 'base64');
  throw new MillraceError('TYPE_MISMATCH', `expected bytes as base64, got ${describeInput(input)}`);
}

function toNanos(input: unknown): bigint | undefined {
  if (typeof input === 'string') return parseTimestamp(input);
  if (typeof input === 'bigint' || Number.isInteger(input)) return BigInt(input as number) * nanosPerMs;
  return isValidDate(input) ? BigInt(input.getTime()) * nanosPerMs : undefined;
}

function part(read: ValueReader, input: unknown, kind: string, name: string | number): Value {
  try {
    return read(input);
  } catch (error) {
    throw MillraceError.from(error).within(`${kind} ${typeof name === 'string' ? quoted(name) : name}`);
  }
}

/** The key of a Map may be anything, and not every object turns into a string. */
function labelOf(name: unknown): string {
  return typeof name === 'string' ? name : describeInput(name);
}

function membersOf(input: unknown): [unknown, unknown][] | undefined {
  const members = input instanceof Map ? [...input] : isObject(input) ? Object.entries(input) : undefined;
  return members?.filter(([, member]) => member !== undefined);
}

function mapConversion(keyType: DataType, valueType: DataType): Conversion {
  const readKey = valueReader({ ...keyType, notNull: true });
  const readValue = valueReader(valueType);
  // An object's member names are text, so keys that JSON does not write as text come as their JSON.
  const keyIsJson = keyType.kind === 'BOOLEAN' || !isScalar(keyType);
  const readName: ValueReader = (name) => {
    if (keyIsJson && typeof name === 'string') return readKey(parseJson(name));
    return readKey(name);
  };
  return (input) => {
    const members = membersOf(input);
    if (!members) return undefined;
    const entries = new Map<string, MapEntry>();
    for (const [name, member] of members) {
      const label = labelOf(name);
      const key = part(readName, name, 'key', label);
      entries.set(identityOf(key), [key, part(readValue, member, 'value of', label)]);
    }
    return [...entries.values()];
  };
}

function rowConversion(fields: readonly Field[]): Conversion {
  const readers = fields.map(({ name, type }) => ({ name, read: valueReader(type) }));
  const names = new Set<unknown>(fields.map((field) => field.name));
  return (input) => {
    const members = membersOf(input);
    if (!members) return undefined;
    const stranger = members.find(([name]) => !names.has(name));
    if (stranger) throw new MillraceError('COLUMN_NOT_FOUND', `the ROW has no field ${quoted(labelOf(stranger[0]))}`);
    countFields(readers.length);
    const byName = new Map(members);
    return readers.map(({ name, read }) => part(read, byName.get(name), 'field', name));
  };
}
