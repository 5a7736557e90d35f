import { type DataType, type Field, limits, quoted } from '@millrace/model';
import { errorAt } from '../errors.js';
import { Cursor } from './cursor.js';

/** Flink spells STRING and BYTES as VARCHAR and VARBINARY of this length. */
const lengthMax = 2 ** 31 - 1;

const plainTypes = new Map<string, DataType>([
  ['BOOLEAN', { kind: 'BOOLEAN' }],
  ['BOOL', { kind: 'BOOLEAN' }],
  ['TINYINT', { kind: 'TINYINT' }],
  ['SMALLINT', { kind: 'SMALLINT' }],
  ['INT', { kind: 'INT' }],
  ['INTEGER', { kind: 'INT' }],
  ['BIGINT', { kind: 'BIGINT' }],
  ['LONG', { kind: 'BIGINT' }],
  ['FLOAT', { kind: 'FLOAT' }],
  ['REAL', { kind: 'FLOAT' }],
  ['STRING', { kind: 'STRING' }],
  ['TEXT', { kind: 'STRING' }],
  ['BYTES', { kind: 'BYTES' }],
  ['BITMAP', { kind: 'BYTES' }],
  ['DATE', { kind: 'DATE' }],
  ['VARIANT', { kind: 'VARIANT' }],
]);

/** Parses a type as DDL spells it, such as `ARRAY<DECIMAL(10, 2)>`. */
export function parseType(text: string): DataType {
  return new Cursor(text).whole(dataType);
}

export function dataType(cursor: Cursor, depth = 0): DataType {
  checkDepth(cursor, depth);
  let type = nullability(cursor, baseType(cursor, depth));
  while (cursor.accept('ARRAY')) {
    type = nullability(cursor, { kind: 'ARRAY', element: type });
    checkDepth(cursor, depth + heightOf(type));
  }
  return type;
}

function checkDepth(cursor: Cursor, depth: number): void {
  if (depth <= limits.depthMax) return;
  throw errorAt('LIMIT_EXCEEDED', `the type is nested more than ${limits.depthMax} levels deep`, cursor.peek());
}

function heightOf(type: DataType): number {
  if (type.kind === 'ARRAY') return 1 + heightOf(type.element);
  if (type.kind === 'MAP') return 1 + Math.max(heightOf(type.key), heightOf(type.value));
  return type.kind === 'ROW' ? 1 + type.fields.reduce((max, field) => Math.max(max, heightOf(field.type)), 0) : 0;
}

function nullability(cursor: Cursor, type: DataType): DataType {
  if (cursor.accept('NOT', 'NULL')) return { ...type, notNull: true };
  cursor.accept('NULL');
  return type;
}

function baseType(cursor: Cursor, depth: number): DataType {
  const token = cursor.peek();
  if (token.kind !== 'word') throw cursor.expected('a type');
  const { key } = cursor.next();
  const plain = plainTypes.get(key);
  if (plain) return plain;
  switch (key) {
    case 'DOUBLE':
      cursor.accept('PRECISION');
      return { kind: 'DOUBLE' };
    case 'DECIMAL':
    case 'DEC':
    case 'NUMERIC':
      return decimalType(cursor);
    case 'CHAR':
    case 'CHARACTER':
      return cursor.accept('VARYING') ? varying(cursor, 'STRING') : fixed(cursor, 'CHAR');
    case 'BINARY':
      return fixed(cursor, 'BINARY');
    case 'VARCHAR':
      return varying(cursor, 'STRING');
    case 'VARBINARY':
      return varying(cursor, 'BYTES');
    case 'TIME':
    case 'TIMESTAMP':
    case 'TIMESTAMP_LTZ':
      return timeType(cursor, key);
    case 'ARRAY':
    case 'MAP':
      return collectionType(cursor, key, depth + 1);
    case 'ROW':
    case 'STRUCT':
      return rowType(cursor, depth + 1);
    case 'MULTISET':
    case 'INTERVAL':
    case 'RAW':
      throw errorAt('UNSUPPORTED', `the type ${key} is not supported`, token);
    default:
      throw errorAt('SQL_SYNTAX', `unknown type ${quoted(token.text)}`, token);
  }
}

function bounded(cursor: Cursor, what: string, min: number, max: number): number {
  const at = cursor.location();
  const value = cursor.integer();
  if (value < min || value > max) throw errorAt('SQL_INVALID', `${what} must be ${min} to ${max}, not ${value}`, at);
  return value;
}

function parameter(cursor: Cursor, what: string, min: number, max: number): number | undefined {
  return cursor.sees('(') ? cursor.parenthesised(() => bounded(cursor, what, min, max)) : undefined;
}

function fixed(cursor: Cursor, kind: 'CHAR' | 'BINARY'): DataType {
  return { kind, length: parameter(cursor, 'the length', 1, lengthMax) ?? 1 };
}

function varying(cursor: Cursor, kind: 'STRING' | 'BYTES'): DataType {
  const length = parameter(cursor, 'the length', 1, lengthMax) ?? lengthMax;
  return length === lengthMax ? { kind } : { kind, length };
}

function decimalType(cursor: Cursor): DataType {
  if (!cursor.sees('(')) return { kind: 'DECIMAL', precision: 10, scale: 0 };
  return cursor.parenthesised(() => {
    const precision = bounded(cursor, 'the precision of a DECIMAL', 1, 38);
    const scale = cursor.accept(',') ? bounded(cursor, 'the scale of this DECIMAL', 0, precision) : 0;
    return { kind: 'DECIMAL', precision, scale };
  });
}

function timeType(cursor: Cursor, kind: 'TIME' | 'TIMESTAMP' | 'TIMESTAMP_LTZ'): DataType {
  const precision = parameter(cursor, `the precision of a ${kind}`, 0, 9) ?? (kind === 'TIME' ? 0 : 6);
  if (cursor.sees('WITH', 'TIME', 'ZONE')) {
    throw cursor.unsupported('WITH TIME ZONE is not supported; use TIMESTAMP_LTZ');
  }
  if (kind === 'TIMESTAMP' && cursor.accept('WITH', 'LOCAL', 'TIME', 'ZONE'))
    return { kind: 'TIMESTAMP_LTZ', precision };
  cursor.accept('WITHOUT', 'TIME', 'ZONE');
  return { kind, precision };
}

function collectionType(cursor: Cursor, kind: 'ARRAY' | 'MAP', depth: number): DataType {
  cursor.expect('<');
  const first = dataType(cursor, depth);
  if (kind === 'MAP') cursor.expect(',');
  const type: DataType =
    kind === 'MAP' ? { kind, key: first, value: dataType(cursor, depth) } : { kind, element: first };
  cursor.expect('>');
  return type;
}

function rowType(cursor: Cursor, depth: number): DataType {
  const close = cursor.expectAny('<', '(') === '<' ? '>' : ')';
  const seen = new Set<string>();
  const fields = cursor.list((): Field => {
    const at = cursor.location();
    const name = cursor.name('a field name');
    if (seen.has(name)) throw errorAt('SQL_INVALID', `the ROW has two fields called ${quoted(name)}`, at);
    seen.add(name);
    cursor.accept(':');
    const type = dataType(cursor, depth);
    if (cursor.accept('COMMENT') || cursor.peek().kind === 'string') cursor.string();
    return { name, type };
  });
  cursor.expect(close);
  return { kind: 'ROW', fields };
}
