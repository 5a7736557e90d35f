import { isObject, type Plain, type PlainObject, parseJson, stringifyJson, type Value } from '@millrace/model';
import { decodeKeys, decodeMembers, decodeVariant, objectText } from './decode.js';
import { isInt64, VariantEncoder } from './encode.js';
import { isShreddedObject, type ShreddedLeaf, type ShreddedObject, type Shredding } from './shredding.js';

/*
 * A VARIANT's cells are its metadata and then, depth first for each node of the shredding, a `value` and a
 * `typed_value`. An object's `typed_value` cell only says that there is an object. With no shredding there is one `value`.
 *
 * Shredding loses the order of an object's members, so the dictionary starts with the keys of each shredded object in turn.
 */

export interface Shredded {
  readonly cells: readonly Value[];
  /** Whether `assemble` gives the same text back. */
  readonly isExact: boolean;
}

export function shred(text: string, shredding: ShreddedObject | undefined): Shredded {
  const value = parseJson(text);
  const encoder = new VariantEncoder(shredding ? listKeys(value, shredding, []) : []);
  const cells: Value[] = [null];
  if (shredding) addCells(value, shredding, encoder, cells);
  else cells.push(encoder.encode(value));
  cells[0] = encoder.metadata();
  return { cells, isExact: encoder.isExact && isTextOf(value, text) };
}

/** The native writer is several times as fast, and where it takes a value and gives that text, ours does too. */
function isTextOf(value: Plain, text: string): boolean {
  try {
    if (JSON.stringify(value) === text) return true;
  } catch {
    // It holds a bigint.
  }
  return stringifyJson(value) === text;
}

function memberOf(object: Plain | undefined, name: string): Plain | undefined {
  return isObject(object) && Object.hasOwn(object, name) ? (object as PlainObject)[name] : undefined;
}

function listKeys(value: Plain | undefined, shredding: Shredding, keys: string[]): string[] {
  if (!isShreddedObject(shredding) || !isObject(value)) return keys;
  for (const [name, field] of shredding.fields) listKeys(memberOf(value, name), field, keys);
  for (const name of Object.keys(value)) keys.push(name);
  return keys;
}

const shreddedNames = new WeakMap<ShreddedObject, Set<string>>();

function addCells(value: Plain | undefined, shredding: Shredding, encoder: VariantEncoder, cells: Value[]): void {
  const whole = (): Value => (value === undefined ? null : encoder.encode(value));
  if (!isShreddedObject(shredding)) {
    const typed = value === undefined || value === null ? null : typedValue(value, shredding);
    cells.push(typed === null ? whole() : null, typed);
    return;
  }
  if (isObject(value)) {
    const names = shreddedNames.get(shredding) ?? new Set(shredding.fields.map(([name]) => name));
    shreddedNames.set(shredding, names);
    const rest = Object.keys(value).filter((name) => !names.has(name));
    cells.push(rest.length > 0 ? encoder.encodeMembers(value as PlainObject, rest) : null, true);
  } else cells.push(whole(), null);
  for (const [name, field] of shredding.fields) addCells(memberOf(value, name), field, encoder, cells);
}

/** Null where the value is not of the leaf's type. It raises the leaf's flags. */
export function typedValue(value: Plain, leaf: ShreddedLeaf): Value {
  if (leaf.type === 'BIGINT' && isInt64(value)) {
    if (value >= 2 ** 31 || value < -(2 ** 31)) leaf.isWide = true;
    return BigInt(value);
  }
  // An integer among doubles stays in `value`, since other engines would give it back as a double.
  if (leaf.type === 'DOUBLE' && typeof value === 'number' && !isInt64(value)) return value;
  if (leaf.type === 'BOOLEAN' && typeof value === 'boolean') return value;
  if (leaf.type === 'VARCHAR' && typeof value === 'string' && value.isWellFormed()) return value;
  leaf.hasStrays = true;
  return null;
}

/** The JSON text that has these cells. */
export function assemble(cells: readonly Value[], shredding: ShreddedObject | undefined): string {
  const keys = decodeKeys(cells[0] as Buffer);
  if (!shredding) return decodeVariant(cells[1] as Buffer, keys);
  let [cell, key] = [1, 0];
  const textOf = (node: Shredding): string | undefined => {
    const [value, typed] = [cells[cell++] as Buffer | null, cells[cell++] as Value];
    const fields = isShreddedObject(node)
      ? node.fields.map(([name, field]) => [name, textOf(field)] as const)
      : undefined;
    if (typed === null) return value === null ? undefined : decodeVariant(value, keys);
    if (!fields) return stringifyJson(typed);
    const members = new Map([
      ...fields.filter(([, text]) => text !== undefined),
      ...(value ? decodeMembers(value, keys) : []),
    ]);
    key += members.size;
    return objectText(keys.slice(key - members.size, key).map((name) => [name, members.get(name)]));
  };
  return textOf(shredding) as string;
}
