import { MillraceError, quoted } from '../errors.js';
import { parseJson } from './json.js';
import { outOfRange, rangeChecker } from './range-check.js';
import { msPerDay } from './temporal.js';
import {
  type DataType,
  type Field,
  formatType,
  type MapEntry,
  type PartialRow,
  type Row,
  type Value,
} from './types.js';

type Check = (value: Value) => unknown;

/**
 * Returns a function that throws when a decoded row has a value which its column's type rules out. The row encoding can
 * say more than the types allow, so rows that a client has encoded need this. A column's own NULL is not judged here.
 */
export function decodedRowChecker(columns: readonly Field[]): (row: PartialRow) => void {
  const checks = columns.flatMap(({ name, type }, index) => {
    const check = checkOf(type);
    return check ? [{ name, index, check }] : [];
  });
  return (row) => {
    for (let at = 0; at < checks.length; at++) {
      const { name, index, check } = checks[at] as (typeof checks)[number];
      if (index >= row.length) return;
      const value = row[index];
      try {
        if (value !== undefined && value !== null) check(value);
      } catch (error) {
        throw MillraceError.from(error).within(`column ${quoted(name)}`, { column: name });
      }
    }
  };
}

/** The columns whose values `decodedRowChecker` must see, even where `writeScanner` finds nothing odd in them. */
export function checkedIndexes(columns: readonly Field[]): number[] {
  return columns.flatMap(({ type }, index) => (type.kind !== 'BIGINT' && checkOf(type) ? index : []));
}

/** Undefined when whatever decodes is a value of the type. */
function checkOf(type: DataType): Check | undefined {
  switch (type.kind) {
    case 'BOOLEAN':
    case 'INT':
    case 'FLOAT':
    case 'DOUBLE':
      return undefined;
    case 'STRING':
    case 'BYTES':
      return type.length === undefined ? undefined : rangeChecker(type);
    case 'TIME':
      return (ms) => {
        if ((ms as number) < 0 || (ms as number) >= msPerDay) throw outOfRange(`${ms} ms`, type);
      };
    case 'VARIANT':
      return (text) => parseJson(text as string);
    case 'ARRAY': {
      const check = partCheckOf(type.element);
      return (items) => (items as Row).forEach(check);
    }
    case 'MAP': {
      const check = fieldsCheckOf([{ ...type.key, notNull: true }, type.value]);
      return (entries) => (entries as MapEntry[]).forEach(check);
    }
    case 'ROW':
      return fieldsCheckOf(type.fields.map((field) => field.type));
    default:
      return rangeChecker(type);
  }
}

function fieldsCheckOf(types: readonly DataType[]): Check {
  const checks = types.map(partCheckOf);
  return (row) => {
    for (const [index, check] of checks.entries()) check((row as Row)[index] as Value);
  };
}

function partCheckOf(type: DataType): Check {
  const check = checkOf(type);
  return (value) => {
    if (value !== null) check?.(value);
    else if (type.notNull) throw new MillraceError('NULL_VALUE', `a part of type ${formatType(type)} is null`);
  };
}
