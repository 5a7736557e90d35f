import { isObject, type Plain, parseJson, type Value } from '@millrace/model';
import { VariantEncoder } from './encode.js';
import { type Shredded, shred, typedValue } from './shred.js';
import { isShreddedObject, type ShreddedLeaf, type ShreddedObject, type Shredding } from './shredding.js';

/*
 * Most documents of a column differ only in their shredded leaves. A template is one that has been shredded, with a
 * regular expression that finds those leaves in the text of others, which then need no parsing.
 */

interface Template {
  readonly pattern: RegExp;
  readonly cells: readonly Value[];
  /** One for each group of the pattern. */
  readonly leaves: readonly ShreddedLeaf[];
}

const templatesMax = 8;
/** Documents from which a template is attempted. */
const attemptsMax = 64;
const sampleCharsMax = 16_384;

/** Only spellings that `assemble` would give back. */
const leafPatterns: Record<ShreddedLeaf['type'], string> = {
  BOOLEAN: '(true|false)',
  BIGINT: String.raw`(0|-?[1-9]\d{0,14})`,
  DOUBLE: String.raw`([\d.e+-]{1,25})`,
  VARCHAR: String.raw`"([^"\\\x00-\x1f\ud800-\udfff]*)"`,
};

/** Gives what `shred` gives, and for most documents several times as fast. */
export function shredder(shredding: ShreddedObject): (text: string) => Shredded {
  const typedCells = typedCellsOf(shredding);
  const templates: Template[] = [];
  let attempts = 0;
  return (text) => {
    for (const template of templates) {
      const cells = fill(template, typedCells, text);
      if (cells) return { cells, isExact: true };
    }
    const shredded = shred(text, shredding);
    if (
      shredded.isExact &&
      text.length <= sampleCharsMax &&
      templates.length < templatesMax &&
      attempts++ < attemptsMax
    ) {
      const leaves: ShreddedLeaf[] = [];
      const source = patternOf(parseJson(text), shredding, leaves);
      const pattern = source === undefined ? undefined : new RegExp(`^${source}$`);
      if (pattern && templates.every((known) => known.pattern.source !== pattern.source)) {
        templates.push({ pattern, cells: shredded.cells, leaves });
      }
    }
    return shredded;
  };
}

/** Where the `typed_value` of each node stands among the cells. */
function typedCellsOf(node: Shredding, indexes = new Map<Shredding, number>()): Map<Shredding, number> {
  indexes.set(node, 2 * indexes.size + 2);
  if (isShreddedObject(node)) for (const [, field] of node.fields) typedCellsOf(field, indexes);
  return indexes;
}

/** Undefined if the value has a part, other than a null, that is not shredded. */
function patternOf(value: Plain, node: Shredding | undefined, leaves: ShreddedLeaf[]): string | undefined {
  if (value === null) return 'null';
  if (!node) return undefined;
  if (!isShreddedObject(node)) {
    leaves.push(node);
    const fits = node.type === 'DOUBLE' ? typeof value === 'number' : typedValue(value, node) !== null;
    return fits ? leafPatterns[node.type] : undefined;
  }
  if (!isObject(value)) return undefined;
  const fields = new Map(node.fields);
  const members = Object.entries(value).map(([name, member]) => {
    const source = patternOf(member as Plain, fields.get(name), leaves);
    return source && `${JSON.stringify(name).replace(/[\\^$.*+?()[\]{}|]/g, '\\$&')}:${source}`;
  });
  return members.includes(undefined) ? undefined : `\\{${members.join(',')}\\}`;
}

function fill(template: Template, typedCells: ReadonlyMap<Shredding, number>, text: string): Value[] | undefined {
  const match = template.pattern.exec(text);
  if (!match) return undefined;
  const cells = template.cells.slice();
  for (let index = 0; index < template.leaves.length; index++) {
    const leaf = template.leaves[index] as ShreddedLeaf;
    const value = leafValue(match[index + 1] as string, leaf);
    if (value === null) return undefined;
    const at = typedCells.get(leaf) as number;
    const typed = typedValue(value, leaf);
    cells[at - 1] = typed === null ? new VariantEncoder().encode(value) : null;
    cells[at] = typed;
  }
  return cells;
}

/** Null for a number that a double would spell otherwise, or that may have lost digits. */
function leafValue(text: string, leaf: ShreddedLeaf): string | boolean | number | null {
  if (leaf.type === 'VARCHAR') return text;
  if (leaf.type === 'BOOLEAN') return text === 'true';
  const number = Number(text);
  if (leaf.type === 'BIGINT') return number;
  return String(number) === text && Math.abs(number) <= Number.MAX_SAFE_INTEGER ? number : null;
}
