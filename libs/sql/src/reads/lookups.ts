// Finding a table's rows by its key, or by a start of that.
import {
  compareValues,
  hasCode,
  isKeyTable,
  MillraceError,
  type PartialRow,
  qualifiedName,
  type Row,
  TableCodec,
  type Value,
  widening,
} from '@millrace/model';
import { type PartitionChoice, readOptions } from '@millrace/schema';
import { compileExpression } from '../expr/compile.js';
import type { EvaluationContext } from '../expr/context.js';
import type { Expr, LookupJoinPlan } from '../plan.js';
import { splitJoinCondition } from '../rewrite/join-keys.js';
import { chosenPartitions, partitionRow } from './partitions.js';

/** How many leading sort columns are known; 0 unless they cover the bucket key. */
export function knownParts(codec: TableCodec, isKnown: (index: number) => boolean): number {
  const unknown = codec.sortIndexes.findIndex((index) => !isKnown(index));
  const parts = unknown < 0 ? codec.sortIndexes.length : unknown;
  return parts >= codec.bucketIndexes.length ? parts : 0;
}

/** Whether a stored key could be, or start with, the probe. One that is too large finds nothing. */
export function isPossible(codec: TableCodec, probe: PartialRow, parts: number): boolean {
  try {
    codec.keyOf(0, probe, parts);
    return true;
  } catch (error) {
    if (hasCode(error, 'KEY_TOO_LARGE')) return false;
    throw error;
  }
}

/** How a lookup join finds its rows. */
export interface Lookup {
  readonly codec: TableCodec;
  /** For columns of the table, by index, the expression over the left row that they must equal. */
  readonly keys: ReadonlyMap<number, Expr>;
  readonly parts: number;
  readonly resolve: boolean;
}

/** Undefined when the condition gives neither a key nor a prefix, which leaves an ordinary join. */
export function lookupOf(plan: LookupJoinPlan): Lookup | undefined {
  const { table, suffix, columns, options: hints } = plan.right;
  const codec = TableCodec.of(table);
  const keys = new Map<number, Expr>();
  for (const { left, right } of splitJoinCondition(plan).keys) {
    const column = right.kind === 'cast' && widening(right.operand.type, right.type) ? right.operand : right;
    const index = column.kind === 'column' ? (columns[column.index] as number) : -1;
    if (codec.primaryIndexes.includes(index)) keys.set(index, left);
  }
  const parts = isKeyTable(table) && suffix === undefined ? knownParts(codec, (index) => keys.has(index)) : 0;
  const resolve = readOptions(table, hints).options.insertIfNotExists;
  if (resolve && (parts === 0 || keys.size < codec.primaryIndexes.length)) {
    const need = `the join to give the whole primary key of ${qualifiedName(table)}`;
    throw new MillraceError('SQL_INVALID', `'lookup.insert-if-not-exists' needs ${need}`);
  }
  return parts === 0 ? undefined : { codec, keys, parts, resolve };
}

/** Makes a left row's probes: one for each partition that may hold a match. */
export function probeMaker(
  { codec, keys, parts, resolve }: Lookup,
  choice: PartitionChoice | undefined,
  evaluation: EvaluationContext,
): (row: Row) => PartialRow[] {
  const readers = [...keys].map(([index, expr]) => ({
    index,
    read: keyReader(expr, codec.column(index).type, evaluation),
  }));
  const isComplete = !choice && codec.partitionIndexes.every((index) => keys.has(index));
  const partitions = isComplete ? [] : chosenPartitions(codec, choice).map((each) => partitionRow(codec, each));
  return (row) => {
    const key: (Value | undefined)[] = codec.columns.map(() => undefined);
    for (const { index, read } of readers) key[index] = read(row);
    if (key.includes(null) || (!resolve && !isPossible(codec, key, parts))) return [];
    if (isComplete) return [key];
    const agrees = (partition: Row): boolean =>
      codec.partitionIndexes.every(
        (index) => compareValues(key[index] ?? partition[index] ?? null, partition[index] ?? null) === 0,
      );
    return partitions
      .filter(agrees)
      .map((partition) => key.map((value, index) => value ?? partition[index] ?? undefined));
  };
}

/** Evaluates a key in its column's type, which may be narrower. Gives NULL for a value that the column cannot equal. */
function keyReader(expr: Expr, type: Expr['type'], evaluation: EvaluationContext): (row: Row) => Value {
  const evaluate = compileExpression(expr, evaluation);
  const cast = (from: Expr['type'], to: Expr['type']): ((row: Row) => Value) =>
    compileExpression({ kind: 'cast', mode: 'try', type: to, operand: { kind: 'column', index: 0, type: from } });
  const [narrow, widen] = [cast(expr.type, type), cast(type, expr.type)];
  return (row) => {
    const value = evaluate(row);
    const narrowed = narrow([value]);
    return compareValues(widen([narrowed]), value) === 0 ? narrowed : null;
  };
}
