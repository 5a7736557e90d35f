import {
  type DataType,
  ExactNumber,
  formatDecimal,
  formatScalar,
  isText,
  type MapEntry,
  type Row,
  shortestFloat,
  toBuffer,
  type Value,
  valuePresenter,
} from '@millrace/model';

/** Java's form, as Flink prints it: `1.0`, `0.001`, `1.0E7`. */
function floatingText(value: number): string {
  if (!Number.isFinite(value)) return String(value);
  const size = Math.abs(value);
  const [digits = '', exponent] =
    size === 0 || (size >= 1e-3 && size < 1e7) ? [String(value)] : value.toExponential().split('e');
  const mantissa = digits.includes('.') ? digits : `${digits}.0`;
  return exponent === undefined ? mantissa : `${mantissa}E${Number(exponent)}`;
}

/** What CAST to STRING makes of a value. A NULL within a collection is `NULL`. */
export function textOf(type: DataType, value: Value): string {
  if (value === null) return 'NULL';
  switch (type.kind) {
    case 'BOOLEAN':
      return value ? 'TRUE' : 'FALSE';
    case 'FLOAT':
      return floatingText(shortestFloat(value as number));
    case 'DOUBLE':
      return floatingText(value as number);
    case 'BINARY':
    case 'BYTES':
      return toBuffer(value as Uint8Array).toString('utf8');
    case 'ARRAY':
      return `[${(value as Row).map((item) => textOf(type.element, item)).join(', ')}]`;
    case 'MAP':
      return `{${(value as MapEntry[]).map(([k, v]) => `${textOf(type.key, k)}=${textOf(type.value, v)}`).join(', ')}}`;
    case 'ROW':
      return `(${type.fields.map((field, index) => textOf(field.type, (value as Row)[index] as Value)).join(', ')})`;
    case 'VARIANT':
      return (value as string).startsWith('"')
        ? (JSON.parse(value as string) as string).toWellFormed()
        : (value as string);
    default:
      return isText(type) ? (value as string) : formatScalar(type, value);
  }
}

/** A value as input for `stringifyJson`. Unlike in replies, a DECIMAL is a JSON number. */
export function jsonOf(type: DataType, value: Value): unknown {
  if (value === null) return null;
  switch (type.kind) {
    case 'DECIMAL':
      return new ExactNumber(formatDecimal(value as bigint, type.scale));
    case 'ARRAY':
      return (value as Row).map((item) => jsonOf(type.element, item));
    case 'MAP':
      return new Map((value as MapEntry[]).map(([k, v]) => [textOf(type.key, k), jsonOf(type.value, v)]));
    case 'ROW':
      return new Map(
        type.fields.map((field, index) => [field.name, jsonOf(field.type, (value as Row)[index] as Value)]),
      );
    default:
      return valuePresenter(type)(value);
  }
}
