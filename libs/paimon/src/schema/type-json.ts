import { type DataType, formatType, MillraceError, nullable, quoted } from '@millrace/model';

export interface FieldJson {
  readonly id: number;
  readonly name: string;
  readonly type: TypeJson;
  readonly description?: string;
}

/** A type as Paimon's schema files spell it. */
export type TypeJson =
  | string
  | { readonly type: string; readonly element: TypeJson }
  | { readonly type: string; readonly key: TypeJson; readonly value: TypeJson }
  | { readonly type: string; readonly fields: readonly FieldJson[] };

const notNull = ' NOT NULL';

/** `nextId` numbers the fields of ROW types, depth first. */
export function typeToJson(type: DataType, nextId: () => number): TypeJson {
  const suffix = type.notNull ? notNull : '';
  switch (type.kind) {
    case 'ARRAY':
      return { type: `ARRAY${suffix}`, element: typeToJson(type.element, nextId) };
    case 'MAP':
      return { type: `MAP${suffix}`, key: typeToJson(type.key, nextId), value: typeToJson(type.value, nextId) };
    case 'ROW': {
      const fields = type.fields.map((field) => ({
        id: nextId(),
        name: field.name,
        type: typeToJson(field.type, nextId),
      }));
      return { type: `ROW${suffix}`, fields };
    }
    case 'TIMESTAMP_LTZ':
      return `TIMESTAMP(${type.precision}) WITH LOCAL TIME ZONE${suffix}`;
    default:
      return formatType(nullable(type)) + suffix;
  }
}

export function typeFromJson(json: TypeJson): DataType {
  const isNotNull = (typeof json === 'string' ? json : json.type).endsWith(notNull);
  return { ...nullableFromJson(json), ...(isNotNull && { notNull: true }) };
}

function nullableFromJson(json: TypeJson): DataType {
  if (typeof json === 'string') return scalarFromJson(json);
  if ('element' in json) return { kind: 'ARRAY', element: typeFromJson(json.element) };
  if ('key' in json) return { kind: 'MAP', key: typeFromJson(json.key), value: typeFromJson(json.value) };
  return { kind: 'ROW', fields: json.fields.map(({ name, type }) => ({ name, type: typeFromJson(type) })) };
}

function scalarFromJson(text: string): DataType {
  const [, kind, first, second] = /^(\w+)(?:\((\d+)(?:, ?(\d+))?\))?/.exec(text) ?? [];
  switch (kind) {
    case 'BOOLEAN':
    case 'TINYINT':
    case 'SMALLINT':
    case 'INT':
    case 'BIGINT':
    case 'FLOAT':
    case 'DOUBLE':
    case 'DATE':
    case 'STRING':
    case 'BYTES':
    case 'VARIANT':
      return { kind };
    case 'DECIMAL':
      return { kind, precision: Number(first), scale: Number(second) };
    case 'CHAR':
    case 'BINARY':
      return { kind, length: Number(first) };
    case 'VARCHAR':
    case 'VARBINARY':
      return { kind: kind === 'VARCHAR' ? 'STRING' : 'BYTES', length: Number(first) };
    case 'TIME':
    case 'TIMESTAMP':
      return { kind: text.includes('LOCAL') ? 'TIMESTAMP_LTZ' : kind, precision: Number(first) };
    default:
      throw new MillraceError('UNKNOWN_FORMAT', `${quoted(text)} is no Paimon type that Millrace knows`);
  }
}

/** The ids of the ROW fields within a type, depth first. */
export function nestedIds(json: TypeJson): number[] {
  if (typeof json === 'string') return [];
  if ('element' in json) return nestedIds(json.element);
  if ('key' in json) return [...nestedIds(json.key), ...nestedIds(json.value)];
  return json.fields.flatMap(({ id, type }) => [id, ...nestedIds(type)]);
}
