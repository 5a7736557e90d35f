import { type HeldType, heldType } from '@millrace/duckdb';
import { type DataType, type MapEntry, type Row, toBuffer, type Value } from '@millrace/model';
import { fileNanosMax, isFineTimestamp } from '../parquet/encoding.js';
import { assemble, shred } from '../variant/shred.js';
import { fromFile, toFile } from './scalars.js';
import { structOf } from './sql.js';

/*
 * Nested values cross between JavaScript and DuckDB as JSON text. Every scalar is a string, a ROW has the members
 * f0, f1 and so on, a MAP is a list of such pairs, and a VARIANT is the pair of its value and its metadata.
 */

export type Carried = null | string | Carried[] | { [field: string]: Carried };

const bytes: DataType = { kind: 'BYTES' };

/** The types within a value that crosses as an object. */
function fieldTypes(type: DataType): DataType[] | undefined {
  if (type.kind === 'VARIANT') return [bytes, bytes];
  return type.kind === 'ROW' ? type.fields.map((field) => field.type) : undefined;
}

/** The type of the items of a value that crosses as a list. */
function itemType(type: DataType): DataType | undefined {
  if (type.kind !== 'MAP') return type.kind === 'ARRAY' ? type.element : undefined;
  return {
    kind: 'ROW',
    fields: [
      { name: 'key', type: type.key },
      { name: 'value', type: type.value },
    ],
  };
}

/** Clears `outcome.isExact` when a file can hold only a value near this one. */
export function carry(type: DataType, value: Value, outcome: { isExact: boolean }): Carried {
  if (value === null) return null;
  const item = itemType(type);
  if (item) {
    const items = (value as Row).map((element) => carry(item, element, outcome));
    if (type.kind !== 'MAP' || outcome.isExact) return items;
    // Distinct keys may have become one, which DuckDB refuses.
    return [...new Map(items.map((pair) => [JSON.stringify((pair as { f0: Carried }).f0), pair])).values()];
  }
  const fields = fieldTypes(type);
  if (!fields) return carryScalar(type, value, outcome);
  const values = type.kind === 'VARIANT' ? variantFields(value as string, outcome) : (value as Row);
  return Object.fromEntries(fields.map((field, index) => [`f${index}`, carry(field, values[index] ?? null, outcome)]));
}

function variantFields(text: string, outcome: { isExact: boolean }): Row {
  const { cells, isExact } = shred(text, undefined);
  outcome.isExact &&= isExact;
  return cells.toReversed();
}

function carryScalar(type: DataType, value: Value, outcome: { isExact: boolean }): string {
  if (value instanceof Uint8Array) return toBuffer(value).toString('base64');
  if (isFineTimestamp(type) && ((value as bigint) > fileNanosMax || (value as bigint) < -fileNanosMax)) {
    outcome.isExact = false;
    return String((value as bigint) > 0n ? fileNanosMax : -fileNanosMax);
  }
  return Object.is(value, -0) ? '-0' : String(value);
}

export function uncarry(type: DataType, carried: Carried): Value {
  if (carried === null) return null;
  const item = itemType(type);
  if (item) return (carried as Carried[]).map((element) => uncarry(item, element) as MapEntry);
  const values = fieldTypes(type)?.map((field, index) =>
    uncarry(field, (carried as Record<string, Carried>)[`f${index}`] ?? null),
  );
  if (!values) return uncarryScalar(heldType(type), carried as string);
  return type.kind === 'VARIANT' ? assemble(values.toReversed(), undefined) : values;
}

export function uncarryScalar(type: HeldType, text: string): Value {
  if (type === 'VARCHAR') return text;
  if (type === 'BLOB') return Buffer.from(text, 'base64');
  if (type === 'BOOLEAN') return text === 'true';
  return type === 'BIGINT' || type === 'HUGEINT' ? BigInt(text) : Number(text.replace('inf', 'Infinity'));
}

export function carryScalarSql(type: HeldType, held: string): string {
  return type === 'BLOB' ? `to_base64(${held})` : `${held}::VARCHAR`;
}

/** What to write for the JSON text in the column `json`. */
export function nestedToFile(type: DataType, json: string): string {
  return itemToFile(type, `from_json(${json}, '${JSON.stringify(structureOf(type))}')`, 0);
}

function structureOf(type: DataType): Carried {
  const [item, fields] = [itemType(type), fieldTypes(type)];
  if (item) return [structureOf(item)];
  return fields ? Object.fromEntries(fields.map((field, index) => [`f${index}`, structureOf(field)])) : 'VARCHAR';
}

function itemToFile(type: DataType, source: string, depth: number): string {
  const [item, fields] = [itemType(type), fieldTypes(type)];
  if (fields)
    return structOf(
      source,
      fields.map((field, index) => itemToFile(field, `(${source}).f${index}`, depth)),
    );
  if (!item) return toFile(type, heldType(type) === 'BLOB' ? `from_base64(${source})` : `${source}::${heldType(type)}`);
  const items = `list_transform(${source}, lambda e${depth}: ${itemToFile(item, `e${depth}`, depth + 1)})`;
  return type.kind === 'MAP' ? `map_from_entries(${items})` : items;
}

/** The JSON text of a column that DuckDB has read. */
export function nestedFromFile(type: DataType, column: string): string {
  return `to_json(${itemFromFile(type, column, 0)})::VARCHAR`;
}

function itemFromFile(type: DataType, source: string, depth: number): string {
  const [item, fields] = [itemType(type), fieldTypes(type)];
  if (fields) {
    return structOf(
      source,
      fields.map((field, index) => itemFromFile(field, `struct_extract_at(${source}, ${index + 1})`, depth)),
    );
  }
  if (!item) return carryScalarSql(heldType(type), fromFile(type, source));
  const items = type.kind === 'MAP' ? `map_entries(${source})` : source;
  return `list_transform(${items}, lambda e${depth}: ${itemFromFile(item, `e${depth}`, depth + 1)})`;
}
