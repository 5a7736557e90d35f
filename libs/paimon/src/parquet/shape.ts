import type { DataType } from '@millrace/model';
import type { LakeSchema } from '../schema/schema.js';
import { nestedIds } from '../schema/type-json.js';
import { isShreddedObject, type Shredding } from '../variant/shredding.js';
import { type ColumnEncoding, encodingOf, exactColumns, type FileEncoding, timestampUnit } from './encoding.js';
import { Converted, Element } from './fields.js';
import { bool, type Item, i32, struct } from './thrift.js';

/** A node of a Parquet schema as Paimon expects it. */
export interface Shape {
  readonly name: string;
  readonly id?: number;
  /** Never set on a whole column: readers take an optional one for NOT NULL, and a tombstone leaves it empty. */
  readonly isRequired?: boolean;
  /** Fields of the SchemaElement that turn a plain integer into a logical type. */
  readonly annotation?: readonly [number, Item][];
  readonly children?: readonly Shape[];
}

// Paimon's field ids.
const keyIdBase = 1_073_741_823;
const sequenceId = 2_147_483_646;
const kindId = 2_147_483_645;
const collectionIdBase = 536_870_911;
const idsPerField = 1024;
/** Ours, in a range that Paimon leaves free. */
const exactIdBase = 1_610_612_736;

const metadata: Shape = { name: 'metadata', isRequired: true };

export function fileShape(schema: LakeSchema, encoding: FileEncoding): Shape[] {
  const columns = schema.columns.map((column, index) => {
    const context = {
      rowIds: nestedIds(schema.json.fields[index]?.type ?? ''),
      encoding: encodingOf(encoding, column),
    };
    return fieldShape(column.name, column.id, column.type, context);
  });
  const keys = schema.key.map((column) => ({
    ...columns[schema.columns.indexOf(column)],
    name: `_KEY_${column.name}`,
    id: keyIdBase + column.id,
  }));
  const system = [...keys, { name: '_SEQUENCE_NUMBER', id: sequenceId }, { name: '_VALUE_KIND', id: kindId }];
  const exact = exactColumns(schema, encoding).map(({ id }) => ({ name: `_EXACT_${id}`, id: exactIdBase + id }));
  return [...(keys.length > 0 ? system : []), ...columns, ...exact];
}

interface Context {
  /** The ids of the column's ROW fields that are still to come. */
  readonly rowIds: number[];
  /** Applies to the column itself, and to nothing within it. */
  readonly encoding?: ColumnEncoding;
}

function fieldShape(name: string, id: number, type: DataType, context: Context): Shape {
  return { name, id, ...typeShape(type, id, 1, context) };
}

function typeShape(type: DataType, fieldId: number, depth: number, { rowIds, encoding }: Context): Partial<Shape> {
  const inner = (name: string, sign: number, item: DataType): Shape => ({
    name,
    id: collectionIdBase + sign * (idsPerField * fieldId + depth),
    isRequired: item.notNull,
    ...typeShape(item, fieldId, depth + 1, { rowIds }),
  });
  switch (type.kind) {
    case 'ARRAY':
      return { children: [{ name: 'list', children: [inner('element', 1, type.element)] }] };
    case 'MAP':
      return {
        children: [{ name: 'key_value', children: [inner('key', -1, type.key), inner('value', 1, type.value)] }],
      };
    case 'ROW':
      return {
        children: type.fields.map((field) => ({
          ...fieldShape(field.name, rowIds.shift() as number, field.type, { rowIds }),
          isRequired: field.type.notNull,
        })),
      };
    case 'VARIANT':
      if (!encoding?.shredding) return group([{ name: 'value', isRequired: true }, metadata]);
      return group([metadata, ...shreddedShapes(encoding.shredding)]);
    default:
      return { annotation: annotationOf(type, encoding?.hasExact) };
  }
}

/** Paimon's Java reader needs an id on each part of a VARIANT. */
function group(children: readonly Shape[]): Partial<Shape> {
  return { children: children.map((child, id) => ({ ...child, id })) };
}

function shreddedShapes(shredding: Shredding): Shape[] {
  const fields =
    isShreddedObject(shredding) &&
    shredding.fields.map(([name, field]) => ({ name, isRequired: true, ...group(shreddedShapes(field)) }));
  return [{ name: 'value' }, { name: 'typed_value', ...(fields && group(fields)) }];
}

const Logical = { decimal: 5, date: 6, time: 7, timestamp: 8 } as const;
const Unit = { ms: 1, us: 2, ns: 3 } as const;

function annotationOf(type: DataType, hasExact: boolean | undefined): [number, Item][] | undefined {
  const converted = (code: number): [number, Item] => [Element.convertedType, i32(code)];
  const logical = (code: number, ...fields: [number, Item][]): [number, Item] => [
    Element.logicalType,
    struct([code, struct(...fields)]),
  ];
  const clock = (code: number, isUtc: boolean, unit: number): [number, Item] =>
    logical(code, [1, bool(isUtc)], [2, struct([unit, struct()])]);
  switch (type.kind) {
    case 'DECIMAL': {
      const [scale, precision] = [i32(type.scale), i32(type.precision)];
      return [
        converted(Converted.decimal),
        [Element.scale, scale],
        [Element.precision, precision],
        logical(Logical.decimal, [1, scale], [2, precision]),
      ];
    }
    case 'DATE':
      return [converted(Converted.date), logical(Logical.date)];
    case 'TIME':
      return [clock(Logical.time, false, Unit.ms)];
    case 'TIMESTAMP':
    case 'TIMESTAMP_LTZ': {
      const unit = timestampUnit(type.precision, hasExact);
      // DuckDB would cut nanoseconds that are marked as UTC to microseconds.
      if (type.kind === 'TIMESTAMP' || unit === 'ns') return [clock(Logical.timestamp, false, Unit[unit])];
      return [converted(Converted[unit]), clock(Logical.timestamp, true, Unit[unit])];
    }
    default:
      return undefined;
  }
}
