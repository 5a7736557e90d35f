import { type HeldType, heldLiteral, heldType, widenHeld } from '@millrace/duckdb';
import {
  ByteReader,
  type Column,
  type DataType,
  formatScalar,
  formatType,
  isBinary,
  isScalar,
  MillraceError,
  nullable,
  quoted,
  rowCodec,
  type Value,
  widening,
} from '@millrace/model';
import { carryScalarSql, nestedFromFile, uncarry, uncarryScalar } from '../duckdb/nested.js';
import { fromFile, hiddenFromBloom } from '../duckdb/scalars.js';
import { cellsFromFile, cellTypes, leafAt } from '../duckdb/shredded.js';
import { quoteText } from '../duckdb/sql.js';
import { statsOfValues } from '../format/data-file.js';
import { encodingOf, isFineTimestamp } from '../parquet/encoding.js';
import type { PathOutput } from '../requests.js';
import { assemble } from '../variant/shred.js';
import type { ShreddedLeaf } from '../variant/shredding.js';
import { heldOperand, type Leaf, type Operand } from './filter.js';
import type { FileGroup } from './groups.js';

/** A column, or a path within it. */
export interface Output {
  readonly column: Column;
  readonly path?: PathOutput;
}

/** An output in its held form. */
export interface Direct {
  readonly sql: string;
  /** True for the rows for which `sql` will not do. */
  readonly isStray?: string;
}

/** An output as something that JavaScript decodes. */
export interface Carried {
  readonly sql: string;
  /** Not called for NULL. */
  readonly decode?: (value: Value) => Value;
}

export const typeOf = ({ column, path }: Output): DataType => path?.type ?? column.type;

/** The same for every group of files. */
export const carriedType = ({ column }: Output): HeldType =>
  isScalar(column.type) ? heldType(column.type) : 'VARCHAR';

function storedColumn({ schema }: FileGroup, column: Column): Column | undefined {
  const stored = schema.columns.find(({ id }) => id === column.id);
  if (!stored || widening(stored.type, nullable(column.type))) return stored;
  const types = `${formatType(stored.type)}, and cannot be read as ${formatType(column.type)}`;
  throw new MillraceError('TYPE_MISMATCH', `lake files hold ${quoted(column.name)} as ${types}`, {
    column: column.name,
  });
}

export function scalarSql(group: FileGroup, column: Column): string {
  const stored = storedColumn(group, column);
  if (!stored) return `NULL::${heldType(column.type)}`;
  const exact = encodingOf(group.encoding, stored).hasExact ? `x${stored.id}` : undefined;
  return widenHeld(stored.type, column.type, fromFile(stored.type, `v${stored.id}`, exact));
}

/** Compares the stored column itself where it can, so that DuckDB skips row groups. */
export function operandOf(group: FileGroup, column: Column, leaf: Leaf): Operand {
  const { type, id } = column;
  const stored = storedColumn(group, column);
  const values = 'value' in leaf ? [leaf.value] : 'values' in leaf ? leaf.values : [];
  const native = (literal: (value: Value) => string): Operand => ({
    sql: `v${id}`,
    literal: (value) => (value === null ? 'NULL' : literal(value)),
  });
  if (stored && formatType(nullable(stored.type)) === formatType(nullable(type))) {
    if (isBinary(type))
      return { ...heldOperand(scalarSql(group, column), type), bounds: bytesBounds(column, leaf, values) };
    // Every other double has one pattern of bits, so a bloom filter is right about it.
    if (type.kind === 'DOUBLE' && values.every((value) => value !== 0 && !Number.isNaN(value)))
      return heldOperand(`v${id}`, type);
    if (type.kind === 'DATE') return native((days) => `(DATE '1970-01-01' + ${Number(days)})`);
    if (type.kind === 'DECIMAL' && values.every((value) => String(value).replace('-', '').length <= type.precision)) {
      return native((value) => `${quoteText(formatScalar(type, value))}::${formatType(nullable(type))}`);
    }
    const isMicros = values.every((value) => value === null || (typeof value === 'bigint' && value % 1000n === 0n));
    if ((type.kind === 'TIMESTAMP' || type.kind === 'TIMESTAMP_LTZ') && !isFineTimestamp(type) && isMicros) {
      return native(
        (nanos) =>
          `${type.kind === 'TIMESTAMP' ? 'make_timestamp' : 'make_timestamptz'}(${(nanos as bigint) / 1000n}::BIGINT)`,
      );
    }
  }
  return heldOperand(scalarSql(group, column), type);
}

/** The upper bound is open, so that DuckDB cannot make an equality of the two and ask a bloom filter. */
function bytesBounds({ id, type }: Column, { kind }: Leaf, values: readonly Value[]): string[] {
  const { min, max } = statsOfValues(values);
  if (min === null || kind === '<>') return [];
  const above = Buffer.concat([max as Uint8Array, Buffer.of(0)]);
  return [
    ...(kind.startsWith('<') ? [] : [`v${id} >= ${heldLiteral(type, min)}`]),
    ...(kind.startsWith('>') ? [] : [`v${id} < ${heldLiteral(type, above)}`]),
  ];
}

/** Undefined where only JavaScript can decode it. */
export function directOf(group: FileGroup, output: Output): Direct | undefined {
  const { column, path } = output;
  if (isScalar(column.type)) return { sql: scalarSql(group, column) };
  const held = heldType(typeOf(output));
  if (!storedColumn(group, column)) return { sql: `NULL::${held}` };
  const found = path && leafAt(encodingOf(group.encoding, column).shredding, `v${column.id}`, path.path);
  if (!path || !found || !holds(found.leaf, path.type)) return undefined;
  return {
    sql: hiddenFromBloom(held, `${found.typed}::${held}`),
    isStray: found.leaf.hasStrays ? found.isStray : undefined,
  };
}

/** Whether each value of a leaf is, as it stands, its own cast to `type`. */
function holds(leaf: ShreddedLeaf, type: DataType): boolean {
  if (leaf.type === 'VARCHAR') return type.kind === 'STRING' && type.length === undefined;
  if (leaf.type !== 'BIGINT' || type.kind === 'BIGINT') return leaf.type === type.kind;
  return !leaf.isWide && (type.kind === 'INT' || type.kind === 'DOUBLE');
}

export function carriedOf(group: FileGroup, output: Output): Carried {
  const { column, path } = output;
  if (isScalar(column.type)) return { sql: scalarSql(group, column) };
  const direct = directOf(group, output);
  if (direct && !direct.isStray) {
    const held = heldType(typeOf(output));
    return { sql: `${direct.sql}::VARCHAR`, decode: (text) => uncarryScalar(held, text as string) };
  }
  const stored = storedColumn(group, column) as Column;
  const { sql, decode } = wholeOf(group, stored);
  const finish = path
    ? (text: Value) => path.evaluate(text as string)
    : (widening(stored.type, nullable(column.type)) as (value: Value) => Value);
  return { sql, decode: (text) => finish(decode(text as string)) };
}

/** JSON text, or `!` and the base64 of the exact value. */
function wholeOf({ encoding }: FileGroup, stored: Column): { sql: string; decode: (text: string) => Value } {
  const { id, type } = stored;
  const { shredding, hasExact } = encodingOf(encoding, stored);
  const types = shredding ? cellTypes(shredding) : [];
  const cells =
    shredding &&
    cellsFromFile(shredding, `v${id}`).map((cell, index) => carryScalarSql(types[index] as HeldType, cell));
  const sql = cells
    ? `CASE WHEN v${id} IS NOT NULL THEN to_json([${cells}])::VARCHAR END`
    : nestedFromFile(type, `v${id}`);
  const codec = rowCodec([type]);
  const decode = (text: string): Value => {
    if (text.startsWith('!')) return codec.read(new ByteReader(Buffer.from(text.slice(1), 'base64')))[0] as Value;
    if (!shredding) return uncarry(type, JSON.parse(text));
    const carried: (string | null)[] = JSON.parse(text);
    return assemble(
      carried.map((cell, index) => (cell === null ? null : uncarryScalar(types[index] as HeldType, cell))),
      shredding,
    );
  };
  return { sql: hasExact ? `coalesce('!' || to_base64(x${id}), ${sql})` : sql, decode };
}
