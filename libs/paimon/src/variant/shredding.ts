import {
  type Column,
  compareText,
  type DataType,
  isInteger,
  isNumeric,
  isObject,
  isText,
  MillraceError,
  type Plain,
  parseJson,
} from '@millrace/model';
import { groupBy } from '../collections.js';
import { inferShreddingOption, shreddingOption } from '../schema/schema.js';
import { type TypeJson, typeFromJson } from '../schema/type-json.js';
import { isInt64 } from './encode.js';

export type LeafType = 'BOOLEAN' | 'BIGINT' | 'DOUBLE' | 'VARCHAR';

/** The flags are raised while rows are written. */
export interface ShreddedLeaf {
  readonly type: LeafType;
  /** Some value is neither of the type nor JSON's null. */
  hasStrays?: boolean;
  /** Some integer needs more than 32 bits. */
  isWide?: boolean;
}

export interface ShreddedObject {
  readonly fields: readonly (readonly [name: string, Shredding])[];
}

/** Which parts of a VARIANT get Parquet columns of their own. */
export type Shredding = ShreddedLeaf | ShreddedObject;

export function isShreddedObject(shredding: Shredding): shredding is ShreddedObject {
  return 'fields' in shredding;
}

const fieldsMax = 300;
const depthMax = 8;
/** The share of sampled rows that must have a field. */
const fieldShareMin = 0.1;

/** By the table's declared schema where that names the column, and otherwise by a sample of its JSON texts. */
export function chooseShredding(
  options: Readonly<Record<string, string>>,
  column: Column,
  sample: readonly string[],
): ShreddedObject | undefined {
  const declared = declaredTypes(options).get(column.name);
  if (!declared && options[inferShreddingOption] !== 'true') return undefined;
  const budget = { fields: fieldsMax, rowsMin: sample.length * fieldShareMin };
  const shredding = declared ? fromType(declared) : infer(sample.map(parseJson), 0, budget);
  return shredding && isShreddedObject(shredding) ? shredding : undefined;
}

export function declaredTypes(options: Readonly<Record<string, string>>): Map<string, DataType> {
  const text = options[shreddingOption];
  try {
    const { fields } = JSON.parse(text ?? '{"fields":[]}') as { fields: { name: string; type: TypeJson }[] };
    return new Map(fields.map(({ name, type }) => [name, typeFromJson(type)]));
  } catch (error) {
    throw new MillraceError(
      'INVALID_OPTION',
      `'${shreddingOption}' must be a ROW type in Paimon's JSON: ${(error as Error).message}`,
    );
  }
}

function fromType(type: DataType): Shredding | undefined {
  if (type.kind === 'ROW') return objectOf(type.fields.map((field) => [field.name, fromType(field.type)]));
  if (isNumeric(type)) return { type: isInteger(type) ? 'BIGINT' : 'DOUBLE' };
  if (isText(type)) return { type: 'VARCHAR' };
  return type.kind === 'BOOLEAN' ? { type: 'BOOLEAN' } : undefined;
}

function infer(
  values: readonly Plain[],
  depth: number,
  budget: { fields: number; rowsMin: number },
): Shredding | undefined {
  const kinds = groupBy(
    values.filter((value) => value !== null),
    (value) => (isObject(value) ? 'members' : typeof value),
  );
  const [kind, commonest = []] = [...kinds].sort(([, a], [, b]) => b.length - a.length)[0] ?? [];
  if (kind === 'boolean') return { type: 'BOOLEAN' };
  if (kind === 'string') return { type: 'VARCHAR' };
  if (kind === 'number' || kind === 'bigint') return { type: commonest.every(isInt64) ? 'BIGINT' : 'DOUBLE' };
  if (kind !== 'members' || depth === depthMax) return undefined;
  const members = groupBy(
    commonest.flatMap((value) => Object.entries(value as object)),
    ([name]) => name,
  );
  const frequent = [...members]
    .filter(([, found]) => found.length >= budget.rowsMin)
    .sort(([, a], [, b]) => b.length - a.length)
    .slice(0, budget.fields);
  budget.fields -= frequent.length;
  return objectOf(
    frequent.map(([name, found]) => [
      name,
      infer(
        found.map(([, value]) => value),
        depth + 1,
        budget,
      ),
    ]),
  );
}

/** Leaves out the names by which DuckDB could not find a field: it ignores case. */
function objectOf(candidates: readonly (readonly [string, Shredding | undefined])[]): ShreddedObject | undefined {
  const usable = candidates.filter(
    (field): field is [string, Shredding] => field[1] !== undefined && /^[^\p{Cc}\p{Cs}]+$/u.test(field[0]),
  );
  const distinct = new Map(usable.map((field) => [field[0].toLowerCase(), field]));
  return distinct.size > 0 ? { fields: [...distinct.values()].sort(([a], [b]) => compareText(a, b)) } : undefined;
}
