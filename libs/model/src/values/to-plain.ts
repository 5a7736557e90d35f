import { type ByteReader, toBuffer } from '../encoding/bytes.js';
import { bitmapBytesOf, valueCodec } from '../encoding/row-codec.js';
import { formatDecimal } from './decimal.js';
import { valueReader } from './from-plain.js';
import { type Plain, type PlainObject, parseJson, stringifyJson } from './json.js';
import { formatDate, formatTime, formatTimestamp } from './temporal.js';
import { type DataType, type Field, isScalar, type MapEntry, type Row, type Value } from './types.js';

/** Turns a value into what users receive. */
export type ValuePresenter = (value: Value) => Plain;

export function valuePresenter(type: DataType): ValuePresenter {
  const present = presenter(type);
  return present ? (value) => (value === null ? null : present(value)) : (value) => value as Plain;
}

/**
 * Compiles a function of `parameters` that gives a row as an object by column name. An object literal is many times faster
 * than adding members one by one. A name enters the code only as a JSON string; `__proto__` needs brackets to be a member.
 * `cellOf` gives the code of each value in turn, which may use `helpers`.
 */
function compilePresenter<F>(
  fields: readonly Field[],
  parameters: string,
  cellOf: (index: number) => string,
  helpers?: unknown,
): F {
  const presenters = fields.map(({ type }) => presenter(type));
  const members = fields.map(({ name }, index) => {
    const key = name === '__proto__' ? '["__proto__"]' : JSON.stringify(name);
    const cell = cellOf(index);
    return `${key}: ${presenters[index] ? `(value = ${cell}) === null ? null : presenters[${index}](value)` : cell}`;
  });
  const source = `return (${parameters}) => { let value; return { ${members.join(', ')} }; };`;
  return new Function('presenters', 'helpers', source)(presenters, helpers);
}

export function rowPresenter(fields: readonly Field[]): (row: Row) => PlainObject {
  return compilePresenter(fields, 'row', (index) => `row[${index}]`);
}

/** As `rowPresenter`, for the row at an index of some columns. */
export function columnsPresenter(
  fields: readonly Field[],
): (columns: readonly ((index: number) => Value)[], index: number) => PlainObject {
  return compilePresenter(fields, 'columns, index', (index) => `columns[${index}](index)`);
}

/** As `rowPresenter`, for the encoded row that `input` stands at. */
export function encodedPresenter(fields: readonly Field[]): (input: ByteReader) => PlainObject {
  const cellOf = (index: number): string =>
    `(input.buffer[bitmap + ${index >> 3}] & ${1 << (index & 7)} ? helpers[${index}](input) : null)`;
  const readers = fields.map(({ type }) => valueCodec(type).read);
  return compilePresenter(fields, `input, bitmap = input.skip(${bitmapBytesOf(fields.length)})`, cellOf, readers);
}

function presenter(type: DataType): ValuePresenter | undefined {
  switch (type.kind) {
    case 'FLOAT':
      return (value) => shortestFloat(value as number);
    case 'DECIMAL':
      return (value) => formatDecimal(value as bigint, type.scale);
    case 'DATE':
      return (value) => formatDate(value as number);
    case 'TIME':
      return (value) => formatTime(value as number, type.precision);
    case 'TIMESTAMP':
    case 'TIMESTAMP_LTZ':
      return (value) => formatTimestamp(value as bigint, type.precision);
    case 'ARRAY': {
      const element = valuePresenter(type.element);
      return (value) => (value as Row).map((item) => element(item));
    }
    case 'MAP': {
      const presentKey = valuePresenter(type.key);
      const presentValue = valuePresenter(type.value);
      const nameOf = (key: Value): string =>
        isScalar(type.key) ? formatScalar(type.key, key) : stringifyJson(presentKey(key));
      return (value) => Object.fromEntries((value as MapEntry[]).map(([k, v]) => [nameOf(k), presentValue(v)]));
    }
    case 'ROW': {
      const present = rowPresenter(type.fields);
      return (value) => present(value as Row);
    }
    case 'VARIANT':
      return (value) => parseJson(value as string);
    default:
      return undefined;
  }
}

/** The double with the fewest digits that rounds to the same FLOAT: 0.1 rather than 0.10000000149011612. */
export function shortestFloat(value: number): number {
  if (value === 0) return value;
  for (let digits = 6; digits <= 9; digits++) {
    const candidate = Number(value.toPrecision(digits));
    if (Math.fround(candidate) === value) return candidate;
  }
  return value;
}

/** The one text of a non-null scalar, as partition names and map keys spell it. Bytes are base64. */
export function formatScalar(type: DataType, value: Value): string {
  if (value instanceof Uint8Array) return toBuffer(value).toString('base64');
  return String(presenter(type)?.(value) ?? value);
}

/** The inverse of `formatScalar`; throws a coded error for text that is no value of `type`. */
export function parseScalar(type: DataType, text: string): Value {
  if (type.kind === 'BOOLEAN' && /^(true|false)$/i.test(text)) return text.length === 4;
  return valueReader(type)(text);
}
