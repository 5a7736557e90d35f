import { isShreddedObject, type ShreddedLeaf, type ShreddedObject, type Shredding } from '../variant/shredding.js';
import type { HeldType } from './held.js';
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
  readonly typed: string;
  /** True where the path holds something that is neither of the leaf's type nor null. Touches no column if nothing does. */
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
  const isStray = shredding.hasStrays ? `coalesce(${member(group, 'value')} <> from_hex('00'), FALSE)` : 'FALSE';
  return path.length === 0 ? { leaf: shredding, typed, isStray } : undefined;
}
