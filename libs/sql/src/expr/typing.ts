import {
  type DataType,
  formatType,
  isBinary,
  isInteger,
  isNumeric,
  isText,
  isTimestamp,
  nullable,
} from '@millrace/model';

export const BOOLEAN: DataType = { kind: 'BOOLEAN' };
export const INT: DataType = { kind: 'INT' };
export const BIGINT: DataType = { kind: 'BIGINT' };
export const DOUBLE: DataType = { kind: 'DOUBLE' };
export const STRING: DataType = { kind: 'STRING' };
export const BYTES: DataType = { kind: 'BYTES' };
export const DATE: DataType = { kind: 'DATE' };
export const VARIANT: DataType = { kind: 'VARIANT' };

/*
 * The binder tells the types below by identity. To the back ends each is just the ordinary type that it looks like,
 * so plans need no types that tables lack.
 */

/** The type of a bare NULL, which converts to any other. Every value of it is NULL. */
export const untyped: DataType = { kind: 'STRING' };
/** Counts months. */
export const monthInterval: DataType = { kind: 'BIGINT' };
/** Counts nanoseconds, in whole days. */
export const dayInterval: DataType = { kind: 'BIGINT' };
/** Counts nanoseconds. */
export const timeInterval: DataType = { kind: 'BIGINT' };
/** The time at which a row is processed: what FOR SYSTEM_TIME AS OF needs for a lookup join. */
export const processingTime: DataType = { kind: 'TIMESTAMP_LTZ', precision: 3 };

export type DecimalType = DataType & { readonly kind: 'DECIMAL' };

/** Types of one family convert to each other without a CAST. */
export type Family = 'null' | 'interval' | 'number' | 'text' | 'binary' | 'moment' | DataType['kind'];

export function familyOf(type: DataType): Family {
  if (type === untyped) return 'null';
  if (type === monthInterval || type === dayInterval || type === timeInterval) return 'interval';
  if (isNumeric(type)) return 'number';
  if (isText(type)) return 'text';
  if (isBinary(type)) return 'binary';
  return type.kind === 'DATE' || isTimestamp(type) ? 'moment' : type.kind;
}

export function isTemporal(type: DataType): boolean {
  return type.kind === 'TIME' || familyOf(type) === 'moment';
}

export function isFloating(type: DataType): boolean {
  return type.kind === 'FLOAT' || type.kind === 'DOUBLE';
}

export function describeType(type: DataType): string {
  const family = familyOf(type);
  return family === 'null' || family === 'interval' ? family.toUpperCase() : formatType(type);
}

/** The types directly within an ARRAY, MAP or ROW. */
export function partsOf(type: DataType): readonly DataType[] {
  if (type.kind === 'ARRAY') return [type.element];
  if (type.kind === 'MAP') return [type.key, type.value];
  return type.kind === 'ROW' ? type.fields.map((field) => field.type) : [];
}

function withParts(type: DataType, parts: readonly DataType[]): DataType {
  const part = (index: number): DataType => parts[index] as DataType;
  if (type.kind === 'ARRAY') return { kind: 'ARRAY', element: part(0) };
  if (type.kind === 'MAP') return { kind: 'MAP', key: part(0), value: part(1) };
  if (type.kind !== 'ROW') return type;
  return { kind: 'ROW', fields: type.fields.map(({ name }, index) => ({ name, type: part(index) })) };
}

/** The type without NOT NULL at any depth, as plans hold it. */
export function planType(type: DataType): DataType {
  return withParts(nullable(type), partsOf(type).map(planType));
}

/** Whether two types of one kind have as many parts, and each pair of parts passes `test`. */
function partsMatch(a: DataType, b: DataType, test: (a: DataType, b: DataType) => boolean): boolean {
  const [left, right] = [partsOf(a), partsOf(b)];
  return left.length === right.length && left.every((part, index) => test(part, right[index] as DataType));
}

export function sameType(a: DataType, b: DataType): boolean {
  if (a === b) return true;
  if (a.kind !== b.kind) return false;
  return 'precision' in a || 'length' in a || 'length' in b || partsOf(a).length > 0
    ? formatType(a) === formatType(b)
    : true;
}

const integerDigits: Partial<Record<DataType['kind'], number>> = { TINYINT: 3, SMALLINT: 5, INT: 10, BIGINT: 19 };

/** The DECIMAL that holds every value of an integer or DECIMAL type. */
export function asDecimal(type: DataType): DecimalType {
  return type.kind === 'DECIMAL' ? type : { kind: 'DECIMAL', precision: integerDigits[type.kind] ?? 38, scale: 0 };
}

/** Past 38 digits, Flink gives up digits after the point, but keeps six. */
export function decimalOf(wholeDigits: number, scale: number): DecimalType {
  if (wholeDigits + scale <= 38) return { kind: 'DECIMAL', precision: Math.max(1, wholeDigits + scale), scale };
  return { kind: 'DECIMAL', precision: 38, scale: Math.max(38 - wholeDigits, Math.min(scale, 6)) };
}

export function wholeDigits(type: DecimalType): number {
  return type.precision - type.scale;
}

export function precisionOf(type: DataType): number {
  return 'precision' in type ? type.precision : 0;
}

function commonNumber(a: DataType, b: DataType): DataType {
  if (isInteger(a) && isInteger(b)) return asDecimal(a).precision >= asDecimal(b).precision ? a : b;
  if (isFloating(a) || isFloating(b)) {
    return [a, b].every((type) => type.kind === 'FLOAT' || isInteger(type)) ? { kind: 'FLOAT' } : DOUBLE;
  }
  const [left, right] = [asDecimal(a), asDecimal(b)];
  return decimalOf(Math.max(wholeDigits(left), wholeDigits(right)), Math.max(left.scale, right.scale));
}

/** The narrowest type that holds the values of both, if there is one. */
export function commonType(a: DataType, b: DataType): DataType | undefined {
  if (a === untyped || b === untyped) return a === untyped ? b : a;
  const family = familyOf(a);
  if (family !== familyOf(b) || family === 'interval') return undefined;
  if (a === b) return a;
  const precision = Math.max(precisionOf(a), precisionOf(b));
  switch (family) {
    case 'number':
      return commonNumber(a, b);
    case 'text':
      return sameType(a, b) ? a : STRING;
    case 'binary':
      return sameType(a, b) ? a : BYTES;
    case 'TIME':
      return { kind: 'TIME', precision };
    case 'moment':
      if (a.kind === 'DATE' || b.kind === 'DATE') return a.kind === 'DATE' ? b : a;
      return { kind: a.kind === 'TIMESTAMP' && b.kind === 'TIMESTAMP' ? 'TIMESTAMP' : 'TIMESTAMP_LTZ', precision };
    default: {
      const others = partsOf(b);
      if (others.length !== partsOf(a).length) return undefined;
      const parts = partsOf(a).map((part, index) => commonType(part, others[index] as DataType));
      return parts.includes(undefined) ? undefined : withParts(a, parts as DataType[]);
    }
  }
}

/** Whether a value may fill a column or an argument without a CAST. Fractions never become integers silently. */
export function isAssignable(from: DataType, to: DataType): boolean {
  const [source, target] = [familyOf(from), familyOf(to)];
  if (source === 'null' || (source === 'text' && isTemporal(to))) return true;
  if (source !== target) return false;
  if (isInteger(to)) return !isFloating(from) && asDecimal(from).scale === 0;
  return partsMatch(from, to, isAssignable);
}

export function isCastable(from: DataType, to: DataType): boolean {
  const [source, target] = [familyOf(from), familyOf(to)];
  if (source === 'interval') return false;
  if (source === 'null' || source === 'VARIANT' || target === 'VARIANT' || target === 'text') return true;
  if (source === target) return partsMatch(from, to, isCastable);
  if (source === 'text') return partsOf(to).length === 0;
  if (source === 'BOOLEAN' || target === 'BOOLEAN') return source === 'number' || target === 'number';
  return (isTimestamp(from) && target === 'TIME') || (source === 'TIME' && isTimestamp(to));
}
