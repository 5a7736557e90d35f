import type { HeldType } from '@millrace/duckdb';
import { Basic, Primitive } from '../variant/encode.js';
import { isShreddedObject, type ShreddedLeaf, type ShreddedObject, type Shredding } from '../variant/shredding.js';
import { quoteText, structOf } from './sql.js';

/* SQL between the cells of a shredded VARIANT, which `shred` describes, and its group of Parquet columns. */

export function cellTypes(shredding: ShreddedObject): HeldType[] {
  const ofNode = (node: Shredding): HeldType[] =>
    isShreddedObject(node)
      ? ['BLOB', 'BOOLEAN', ...node.fields.flatMap(([, field]) => ofNode(field))]
      : ['BLOB', node.type];
  return ['BLOB', ...ofNode(shredding)];
}

export function cellsToFile(shredding: ShreddedObject, cells: readonly string[]): string {
  let next = 1;
  const pairOf = (node: Shredding): [value: string, typed: string] => {
    const [value, typed] = [cells[next++] as string, cells[next++] as string];
    if (!isShreddedObject(node)) return [value, typed];
    const groups = node.fields
      .map(([, field]) => pairOf(field))
      .map(([value, typed]) => `{f0: ${value}, f1: ${typed}}`);
    return [value, structOf(typed, groups)];
  };
  const metadata = cells[0] as string;
  return structOf(metadata, [metadata, ...pairOf(shredding)]);
}

const member = (group: string, name: string): string => `struct_extract(${group}, ${quoteText(name)})`;

export function cellsFromFile(shredding: ShreddedObject, column: string): string[] {
  const ofNode = (node: Shredding, group: string): string[] => {
    const [value, typed] = [member(group, 'value'), member(group, 'typed_value')];
    if (!isShreddedObject(node)) return [value, typed];
    return [
      value,
      `nullif(${typed} IS NOT NULL, FALSE)`,
      ...node.fields.flatMap(([name, field]) => ofNode(field, member(typed, name))),
    ];
  };
  return [member(column, 'metadata'), ...ofNode(shredding, column)];
}

export interface LeafColumns {
  readonly leaf: ShreddedLeaf;
  /** The value where it is of the leaf's type, or an integer among doubles. */
  readonly typed: string;
  /** True where the path holds something else that is not null. Touches no column if nothing does. */
  readonly isStray: string;
}

export function leafAt(
  shredding: Shredding | undefined,
  group: string,
  path: readonly string[],
): LeafColumns | undefined {
  if (!shredding) return undefined;
  const typed = member(group, 'typed_value');
  if (isShreddedObject(shredding)) {
    const field = shredding.fields.find(([name]) => name === path[0]);
    return field && leafAt(field[1], member(typed, field[0]), path.slice(1));
  }
  if (path.length > 0) return undefined;
  if (!shredding.hasStrays) return { leaf: shredding, typed, isStray: 'FALSE' };
  const value = member(group, 'value');
  const isStray = `coalesce(${value} <> from_hex('00'), FALSE)`;
  if (shredding.type !== 'DOUBLE') return { leaf: shredding, typed, isStray };
  const integer = integerIn(value);
  return {
    leaf: shredding,
    typed: `coalesce(${typed}, ${integer}::DOUBLE)`,
    isStray: `(${isStray} AND ${integer} IS NULL)`,
  };
}

/** The integer that a `value` encodes, or NULL. DuckDB reads the bits of a blob with the highest byte first. */
function integerIn(value: string): string {
  const cases = ['TINYINT', 'SMALLINT', 'INTEGER', 'BIGINT'].map((type, step) => {
    const head = Buffer.of(Basic.primitive | ((Primitive.int8 + step) << 2)).toString('hex');
    const bytes = Array.from({ length: 1 << step }, (_, index) => `${value}[${index + 2}:${index + 2}]`);
    return `WHEN from_hex('${head}') THEN (${bytes.reverse().join(' || ')})::BIT::${type}`;
  });
  return `(CASE ${value}[1:1] ${cases.join(' ')} END)`;
}
