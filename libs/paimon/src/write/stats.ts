import type { DuckDb } from '@millrace/duckdb';
import { type HeldType, heldType } from '@millrace/duckdb';
import { ChangeKind, type Column, isScalar, type Row, type Value } from '@millrace/model';
import { numbered } from '../duckdb/sql.js';
import type { ColumnStats } from '../format/data-file.js';
import type { LakeSchema } from '../schema/schema.js';

/** Longer bounds are shortened, or left out, to keep manifests small. */
const boundLengthMax = 32;

export interface FileStats {
  /** One for each column of the schema. */
  readonly columns: readonly ColumnStats[];
  readonly firstKey: Row;
  readonly lastKey: Row;
  readonly sequences: readonly [min: number, max: number];
  readonly tombstones: number;
}

/** `rows` is what follows FROM to select the buffered rows of one file, which lie in the order of their `rowid`. */
export async function measure(database: DuckDb, schema: LakeSchema, rows: string): Promise<FileStats> {
  const asked: [string, HeldType][] = [];
  const ask = (sql: string, type: HeldType): number => asked.push([sql, type]) - 1;
  const bound = (pick: string, { id, type }: Column): number =>
    isScalar(type) ? ask(`${pick}(v${id})`, heldType(type)) : -1;
  const keyAt = (pick: string): number[] =>
    schema.key.map(({ id, type }) => ask(`${pick}(v${id}, rowid)`, heldType(type)));
  const columns = schema.columns.map((column) => [
    bound('min', column),
    bound('max', column),
    ask(`count(*) - count(v${column.id})`, 'DOUBLE'),
  ]);
  const [first, last] = [keyAt('arg_min'), keyAt('arg_max')];
  const counts = ['min(seq)', 'max(seq)', `count(*) FILTER (kind = ${ChangeKind.delete})`].map((sql) =>
    ask(sql, 'DOUBLE'),
  );
  const [found = []] = await database.all(
    `SELECT ${numbered(asked.map(([sql]) => sql))} FROM ${rows}`,
    asked.map(([, type]) => type),
  );
  const at = (indexes: readonly number[]): Value[] => indexes.map((index) => found[index] ?? null);
  const [low, high, tombstones] = at(counts) as [number, number, number];
  return {
    columns: columns
      .map(at)
      .map(([min = null, max = null, nulls]) => ({ ...safeBounds(min, max), nulls: nulls as number })),
    firstKey: at(first),
    lastKey: at(last),
    sequences: [low, high],
    tombstones,
  };
}

/** Bounds that are short, and that every reader orders as we do. */
function safeBounds(min: Value, max: Value): { min: Value; max: Value } {
  if (Number.isNaN(max)) return { min: null, max: null };
  if (min instanceof Uint8Array) {
    return { min: min.subarray(0, boundLengthMax), max: (max as Uint8Array).length > boundLengthMax ? null : max };
  }
  if (typeof min !== 'string' || typeof max !== 'string') return { min, max };
  const head = (text: string): string => text.slice(0, boundLengthMax).replace(/\p{Cs}$/u, '');
  if (max.length <= boundLengthMax) return { min: head(min), max };
  const prefix = head(max).replace(/[\ud7ff-\uffff]+$/, '');
  const next = String.fromCharCode(prefix.charCodeAt(prefix.length - 1) + 1);
  return { min: head(min), max: prefix === '' ? null : prefix.slice(0, -1) + next };
}
