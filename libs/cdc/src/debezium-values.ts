// Debezium counts dates and times from 1970 or midnight, and sends decimals as bytes. Only its schema gives the units.
import {
  type DataType,
  daysMax,
  daysMin,
  describeInput,
  formatDate,
  formatDecimal,
  formatTime,
  formatTimestamp,
  formatType,
  isInteger,
  isObject,
  isText,
  isTimestamp,
  MillraceError,
  msPerDay,
  nanosMax,
  nanosMin,
  nanosPerMs,
  parseTime,
  parseTimestamp,
  pow10,
  setProperty,
  valueReader,
} from '@millrace/model';
import { adapt, type Image, objectOrNothing, unavailable } from './change.js';

/** What is known of events that come without a schema. */
export interface SchemalessHints {
  readonly base64Decimals: boolean;
  readonly microTimes: boolean;
}

/** Stands for a large value that an update did not touch, as text, as base64 or as the one element of an array. */
const placeholder = '__debezium_unavailable_value';
const placeholders: readonly unknown[] = [placeholder, Buffer.from(placeholder).toString('base64')];
const decimalBytesMax = 256;
const decimalScaleMax = 1000;
/** Any date before 2286 lands this close to 1970 when its count is read in a unit that is too fine. */
const doubtfulNanos = 10n ** 16n;

const readBytes = valueReader({ kind: 'BYTES' }) as (input: unknown) => Uint8Array;
const readCount = valueReader({ kind: 'BIGINT' }) as (input: unknown) => bigint;

/** By the last part of a schema's name, which Debezium's and Kafka Connect's types share. Each gives text. */
const decoders = new Map<string, (value: unknown, schema: Image) => unknown>([
  ['Date', dateOf],
  ['Time', (value) => timeOf(value, 3)],
  ['MicroTime', (value) => timeOf(value, 6)],
  ['NanoTime', (value) => timeOf(value, 9)],
  ['Timestamp', (value) => timestampOf(value, 3)],
  ['MicroTimestamp', (value) => timestampOf(value, 6)],
  ['NanoTimestamp', (value) => timestampOf(value, 9)],
  ['Decimal', (value, { parameters }) => decimalOf(value, objectOrNothing(parameters)?.scale)],
]);

/** The schemas of a struct's fields, by name. */
export function fieldsOf(schema: unknown): Map<unknown, Image> {
  const fields = objectOrNothing(schema)?.fields;
  return new Map(Array.isArray(fields) ? fields.filter(isObject).map((field) => [field.field, field]) : []);
}

export function decodeValue(
  value: unknown,
  type: DataType,
  schema: Image | undefined,
  hints: SchemalessHints,
): unknown {
  const sole = Array.isArray(value) && value.length === 1 ? value[0] : value;
  return placeholders.includes(sole) ? unavailable : decodePart(value, type, schema, hints);
}

function decodePart(value: unknown, type: DataType, schema: Image | undefined, hints: SchemalessHints): unknown {
  if (value === null || value === undefined) return null;
  if (type.kind === 'ARRAY' && Array.isArray(value)) {
    return value.map((item) => decodePart(item, type.element, objectOrNothing(schema?.items), hints));
  }
  if (type.kind === 'ROW' && isObject(value)) {
    const [row, fields] = [{}, fieldsOf(schema)];
    for (const { name, type: part } of type.fields) {
      if (Object.hasOwn(value, name)) setProperty(row, name, decodePart(value[name], part, fields.get(name), hints));
    }
    return row;
  }
  if (isObject(value) && 'scale' in value && 'value' in value && type.kind !== 'VARIANT' && type.kind !== 'MAP') {
    return decimalOf(value.value, value.scale);
  }
  if (!schema) return guess(value, type, hints);
  const name = /^(?:io\.debezium|org\.apache\.kafka)\..*\.(\w+)$/.exec(
    typeof schema.name === 'string' ? schema.name : '',
  )?.[1];
  if (name === 'Bits' && isInteger(type)) return unsignedOf(readBytes(value).toReversed());
  // A number column keeps a count as it came.
  const decode = isInteger(type) && name !== 'Decimal' ? undefined : decoders.get(name ?? '');
  if (decode) return decode(value, schema);
  if (type.kind === 'VARIANT' && name !== 'Json') return value;
  return plain(value, type);
}

/** Without a schema, the column's type stands for that of the source column. */
function guess(value: unknown, type: DataType, { base64Decimals, microTimes }: SchemalessHints): unknown {
  if (type.kind === 'DECIMAL' && typeof value === 'string') {
    if (base64Decimals) return decimalOf(value, type.scale);
    if (/^-?\d+(\.\d+)?$/.test(value)) return value;
    const remedies = "send schemas, set decimal.handling.mode=string, or set 'table.ingest.decimals' = 'base64'";
    throw new MillraceError('TYPE_MISMATCH', `${describeInput(value)} is no number, and has no scale; ${remedies}`);
  }
  if (typeof value !== 'number' && typeof value !== 'bigint') return plain(value, type);
  if (type.kind === 'DATE') return dateOf(value);
  if (type.kind !== 'TIME' && type.kind !== 'TIMESTAMP' && type.kind !== 'TIMESTAMP_LTZ') return plain(value, type);
  const digits = Math.max(3, Math.ceil(type.precision / 3) * 3);
  if (type.kind === 'TIME') return timeOf(value, microTimes ? 6 : digits);
  const nanos = readCount(value) * pow10(9 - digits);
  const isDoubtful = digits > 3 && nanos !== 0n && nanos < doubtfulNanos && nanos > -doubtfulNanos;
  if (!isDoubtful && nanos >= nanosMin && nanos <= nanosMax) return timestampOf(value, digits);
  const remedies = 'send schemas, or give the column the precision that it has in the source';
  throw new MillraceError('TYPE_MISMATCH', `${value} seems not to be in the unit of ${formatType(type)}; ${remedies}`);
}

/** Dates and times in ISO 8601 come with a zone. */
function plain(value: unknown, type: DataType): unknown {
  if (typeof value !== 'string' || isText(type) || isTimestamp(type)) return adapt(value, type);
  if (type.kind === 'DATE') return value.replace(/Z$/, '');
  if (type.kind !== 'TIME' || parseTime(value) !== undefined) return adapt(value, type);
  const nanos = parseTimestamp(`1970-01-02T${value}`);
  return nanos === undefined ? value : formatTime(Number(nanos / nanosPerMs) % msPerDay, 3);
}

function within(count: bigint, min: bigint, max: bigint, value: unknown, what: string): bigint {
  if (count >= min && count <= max) return count;
  throw new MillraceError('OUT_OF_RANGE', `${describeInput(value)} is out of range for ${what}`);
}

function dateOf(value: unknown): string {
  return formatDate(Number(within(readCount(value), BigInt(daysMin), BigInt(daysMax), value, 'days since 1970')));
}

/** `digits` is how many places after the second the count has. */
function timeOf(value: unknown, digits: number): string {
  const max = BigInt(msPerDay) * pow10(digits - 3) - 1n;
  const count = within(readCount(value), 0n, max, value, `a time of day with ${digits} places after the second`);
  return formatTimestamp(count * pow10(9 - digits), digits).slice('1970-01-01 '.length);
}

function timestampOf(value: unknown, digits: number): string {
  return formatTimestamp(
    within(readCount(value) * pow10(9 - digits), nanosMin, nanosMax, value, 'a timestamp'),
    digits,
  );
}

function unsignedOf(bigEndian: Uint8Array): bigint {
  if (bigEndian.length > decimalBytesMax)
    throw new MillraceError('OUT_OF_RANGE', `a number of over ${decimalBytesMax} bytes`);
  return BigInt(`0x0${Buffer.from(bigEndian).toString('hex')}`);
}

/** The bytes are the unscaled value in two's complement. Kafka Connect can be set to send a number in their place. */
function decimalOf(value: unknown, scale: unknown): unknown {
  if (typeof value !== 'string' && !(value instanceof Uint8Array))
    return isObject(value) || Array.isArray(value) ? value : String(value);
  const places = Number(
    within(readCount(scale ?? 0), BigInt(-decimalScaleMax), BigInt(decimalScaleMax), scale, 'a scale'),
  );
  const bytes = readBytes(value);
  const unscaled = BigInt.asIntN(8 * bytes.length, unsignedOf(bytes));
  return places < 0 ? String(unscaled * pow10(-places)) : formatDecimal(unscaled, places);
}
