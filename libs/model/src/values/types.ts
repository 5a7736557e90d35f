export type IntegerKind = 'TINYINT' | 'SMALLINT' | 'INT' | 'BIGINT';

export interface Field {
  readonly name: string;
  readonly type: DataType;
}

/** A column type. STRING and BYTES with a `length` are VARCHAR(n) and VARBINARY(n). */
export type DataType = { readonly notNull?: boolean } & (
  | { readonly kind: 'BOOLEAN' | IntegerKind | 'FLOAT' | 'DOUBLE' | 'DATE' | 'VARIANT' }
  | { readonly kind: 'DECIMAL'; readonly precision: number; readonly scale: number }
  | { readonly kind: 'CHAR' | 'BINARY'; readonly length: number }
  | { readonly kind: 'STRING' | 'BYTES'; readonly length?: number }
  | { readonly kind: 'TIME' | 'TIMESTAMP' | 'TIMESTAMP_LTZ'; readonly precision: number }
  | { readonly kind: 'ARRAY'; readonly element: DataType }
  | { readonly kind: 'MAP'; readonly key: DataType; readonly value: DataType }
  | { readonly kind: 'ROW'; readonly fields: readonly Field[] }
);

/**
 * A value in memory. Values are never changed in place.
 *
 * | Type | Held as |
 * |---|---|
 * | TINYINT, SMALLINT, INT, FLOAT, DOUBLE | number |
 * | BIGINT | bigint |
 * | DECIMAL | bigint, unscaled |
 * | CHAR, STRING | well-formed string, never padded |
 * | BINARY, BYTES | Uint8Array, never padded |
 * | DATE; TIME | number: days since 1970; milliseconds since midnight |
 * | TIMESTAMP, TIMESTAMP_LTZ | bigint: nanoseconds since 1970, cut to the type's precision |
 * | ARRAY; ROW; MAP | array of elements; of fields; of [key, value] pairs with distinct keys |
 * | VARIANT | string: JSON text |
 */
export type Value = null | boolean | number | bigint | string | Uint8Array | readonly Value[];

export type MapEntry = readonly [Value, Value];

/** One value for each column of a schema, in order. */
export type Row = readonly Value[];

/** A row as written: `undefined` marks a column that the write does not name. */
export type PartialRow = readonly (Value | undefined)[];

export function isInteger(type: DataType): boolean {
  return type.kind === 'TINYINT' || type.kind === 'SMALLINT' || type.kind === 'INT' || type.kind === 'BIGINT';
}

export function isNumeric(type: DataType): boolean {
  return isInteger(type) || type.kind === 'FLOAT' || type.kind === 'DOUBLE' || type.kind === 'DECIMAL';
}

export function isText(type: DataType): boolean {
  return type.kind === 'CHAR' || type.kind === 'STRING';
}

export function isBinary(type: DataType): boolean {
  return type.kind === 'BINARY' || type.kind === 'BYTES';
}

export function isTimestamp(type: DataType): boolean {
  return type.kind === 'TIMESTAMP' || type.kind === 'TIMESTAMP_LTZ';
}

/** Scalar types have an order and can be keys. */
export function typesOf(typed: readonly { readonly type: DataType }[]): DataType[] {
  return typed.map(({ type }) => type);
}

export function nulls(count: number): Row {
  return new Array(count).fill(null);
}

export function isScalar(type: DataType): boolean {
  return type.kind !== 'ARRAY' && type.kind !== 'MAP' && type.kind !== 'ROW' && type.kind !== 'VARIANT';
}

export function nullable(type: DataType): DataType {
  const { notNull: _notNull, ...rest } = type;
  return rest;
}

export function quoteIdentifier(name: string): string {
  return `\`${name.replaceAll('`', '``')}\``;
}

/** The type as SQL spells it. */
export function formatType(type: DataType): string {
  return type.notNull ? `${spell(type)} NOT NULL` : spell(type);
}

function spell(type: DataType): string {
  switch (type.kind) {
    case 'DECIMAL':
      return `DECIMAL(${type.precision}, ${type.scale})`;
    case 'CHAR':
    case 'BINARY':
      return `${type.kind}(${type.length})`;
    case 'STRING':
      return type.length === undefined ? 'STRING' : `VARCHAR(${type.length})`;
    case 'BYTES':
      return type.length === undefined ? 'BYTES' : `VARBINARY(${type.length})`;
    case 'TIME':
    case 'TIMESTAMP':
    case 'TIMESTAMP_LTZ':
      return `${type.kind}(${type.precision})`;
    case 'ARRAY':
      return `ARRAY<${formatType(type.element)}>`;
    case 'MAP':
      return `MAP<${formatType(type.key)}, ${formatType(type.value)}>`;
    case 'ROW':
      return `ROW<${type.fields.map((field) => `${quoteIdentifier(field.name)} ${formatType(field.type)}`).join(', ')}>`;
    default:
      return type.kind;
  }
}
