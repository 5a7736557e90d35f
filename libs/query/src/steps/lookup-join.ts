import { TableRef } from '@millrace/access';
import {
  compareValues,
  identityOf,
  isKeyTable,
  MillraceError,
  type PartialRow,
  qualifiedName,
  type Row,
  TableCodec,
  type Value,
  widening,
} from '@millrace/model';
import type { PartitionChoice } from '@millrace/schema';
import {
  compileExpression,
  compilePredicate,
  type EvaluationContext,
  type Expr,
  type LookupJoinPlan,
  splitJoinCondition,
} from '@millrace/sql';
import { type Flow, inJavaScript, typesOf } from '../flow.js';
import { nulls, PageBuilder, type Pages, paged } from '../pages.js';
import { scanOptions } from '../scan/access-path.js';
import { chosenPartitions, partitionRow } from '../scan/partitions.js';
import { isPossible, knownParts, probe } from '../scan/probe.js';

/** Probes that are gathered before they are sent. */
const batchProbesMax = 8192;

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
  const { table, suffix, columns } = plan.right;
  const codec = TableCodec.of(table);
  const keys = new Map<number, Expr>();
  for (const { left, right } of splitJoinCondition(plan).keys) {
    const column = right.kind === 'cast' && widening(right.operand.type, right.type) ? right.operand : right;
    const index = column.kind === 'column' ? (columns[column.index] as number) : -1;
    if (codec.primaryIndexes.includes(index)) keys.set(index, left);
  }
  const parts = isKeyTable(table) && suffix === undefined ? knownParts(codec, (index) => keys.has(index)) : 0;
  const resolve = scanOptions(plan.right).insertIfNotExists;
  if (resolve && (parts === 0 || keys.size < codec.primaryIndexes.length)) {
    const need = `the join to give the whole primary key of ${qualifiedName(table)}`;
    throw new MillraceError('SQL_INVALID', `'lookup.insert-if-not-exists' needs ${need}`);
  }
  return parts === 0 ? undefined : { codec, keys, parts, resolve };
}

export function lookupJoinFlow(plan: LookupJoinPlan, lookup: Lookup, left: Flow, label: () => string): Flow {
  return inJavaScript(left, { types: typesOf(plan.fields), label }, async function* (pages, run) {
    const { codec, parts, resolve } = lookup;
    const columns = plan.right.columns.map((index) => codec.column(index));
    const probing = { ref: new TableRef(run.link, codec.table), codec, parts, columns, resolve };
    const holds = compilePredicate(plan.condition, run.evaluation);
    const padding = nulls(columns.length);
    for await (const { rows, probes, askers } of batches(
      pages,
      probeMaker(lookup, scanOptions(plan.right).partitions, run.evaluation),
    )) {
      const matched = new Set<number>();
      const out = new PageBuilder();
      for await (const hits of probe(probing, probes)) {
        for (const [index, found] of hits) {
          for (const asker of askers[index] as number[]) {
            const joined = (rows[asker] as Row).concat(found);
            if (!holds(joined)) continue;
            matched.add(asker);
            if (out.add(joined)) yield out.take();
          }
        }
      }
      yield out.take();
      if (plan.type === 'left')
        yield* paged(rows.flatMap((row, index) => (matched.has(index) ? [] : [row.concat(padding)])));
    }
  });
}

interface Batch {
  readonly rows: Row[];
  /** Each only once. */
  readonly probes: PartialRow[];
  /** For each probe, the indexes of the rows that want it. */
  readonly askers: number[][];
}

async function* batches(pages: Pages, probesOf: (row: Row) => PartialRow[]): AsyncGenerator<Batch> {
  for await (const page of pages) {
    for (let next = 0; next < page.length; ) {
      const batch: Batch = { rows: [], probes: [], askers: [] };
      const places = new Map<string, number>();
      for (; next < page.length && batch.probes.length < batchProbesMax; next++) {
        const asker = batch.rows.push(page[next] as Row) - 1;
        for (const wanted of probesOf(page[next] as Row)) {
          const identity = identityOf(wanted as Row);
          const place = places.get(identity) ?? batch.probes.push(wanted) - 1;
          places.set(identity, place);
          if (!batch.askers[place]?.push(asker)) batch.askers[place] = [asker];
        }
      }
      yield batch;
    }
  }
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
