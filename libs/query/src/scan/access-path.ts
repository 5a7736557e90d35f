import { isKeyTable, type PartialRow, type Partition, TableCodec, type Value } from '@millrace/model';
import { type PartitionChoice, readOptions, type Startup, type Travel } from '@millrace/schema';
import {
  changeFieldCount,
  chosenPartitions,
  columnUses,
  conjunction,
  conjunctsOf,
  type Expr,
  isDeterministic,
  isPossible,
  knownParts,
  partitionRow,
  prunedPartitions,
  replaceColumns,
  type ScanPlan,
} from '@millrace/sql';
import { type Constraints, constraintsOf } from './constraints.js';

/** Beyond this many combinations of key values, a shorter prefix or a scan is used. */
const probesMax = 50_000;

/** Which rows to ask the buckets for. They include all that pass the filter, which is still applied to them. */
export interface AccessPath {
  readonly codec: TableCodec;
  /** Undefined when none is left out. */
  readonly partitions: readonly Partition[] | undefined;
  readonly buckets: readonly number[];
  /** Keys or prefixes of `parts` sort columns, which replace the scan. */
  readonly probes?: { readonly parts: number; readonly rows: readonly PartialRow[] };
}

/** What the steps above a scan let it leave out. */
export interface Demand {
  readonly condition?: Expr | undefined;
  /** No more rows than this that pass the condition will be read. */
  readonly rowsMax?: number | undefined;
  /** Every row goes straight into an aggregate. */
  readonly isAggregated?: boolean;
}

export interface ScanOptions {
  readonly travel: Travel | undefined;
  readonly startup: Startup;
  readonly partitions: PartitionChoice | undefined;
  readonly insertIfNotExists: boolean;
}

/** A start that the table's own options name is for continuous reads. A batch read takes one only from its hint. */
export function scanOptions({ table, options: hints }: ScanPlan): ScanOptions {
  const { startup, travel, partitions, insertIfNotExists } = readOptions(table, hints).options;
  const isHinted = hints.some(([name]) => /^scan\.(startup\.|mode|timestamp)/.test(name));
  return { startup: isHinted ? startup : { mode: 'full' }, travel, partitions, insertIfNotExists };
}

export function accessPath(scan: ScanPlan, condition: Expr | undefined): AccessPath {
  const codec = TableCodec.of(scan.table);
  const conjuncts = overTable(scan, condition);
  const partitions = partitionsOf(codec, scanOptions(scan).partitions, conjuncts);
  const constraints = constraintsOf(conjunction(conjuncts));
  // The two zeros are equal, but need not hash alike.
  const isKnown = (index: number): boolean =>
    constraints.has(index) && !['FLOAT', 'DOUBLE'].includes(codec.column(index).type.kind);
  const blank: PartialRow = codec.columns.map(() => undefined);
  const isPartitioned = codec.partitionIndexes.length > 0;

  if (isKeyTable(scan.table) && scan.suffix === undefined) {
    const starts = isPartitioned
      ? (partitions ?? scan.table.partitions).map((each) => partitionRow(codec, each))
      : [blank];
    for (let parts = knownParts(codec, isKnown); parts >= codec.bucketIndexes.length; parts--) {
      const rows = combinations(starts, codec.sortIndexes.slice(0, parts), constraints);
      const probes = rows && { parts, rows: rows.filter((row) => isPossible(codec, row, parts)) };
      if (probes) return { codec, partitions, buckets: bucketsOf(codec, probes.rows), probes };
    }
  }
  const isRouted = codec.bucketIndexes.length > 0 && codec.bucketIndexes.every(isKnown);
  const keys = isRouted ? combinations([blank], codec.bucketIndexes, constraints) : undefined;
  const all = Array.from({ length: partitions?.length === 0 ? 0 : scan.table.settings.buckets }, (_, bucket) => bucket);
  return { codec, partitions, buckets: keys && all.length > 0 ? bucketsOf(codec, keys) : all };
}

/** The conjuncts that read only stored columns, rewritten over the table's whole row. */
function overTable({ suffix, columns }: ScanPlan, condition: Expr | undefined): Expr[] {
  if (!condition || suffix === 'binlog') return [];
  const stored = columns.map((index) => (suffix === 'changelog' ? index - changeFieldCount : index));
  return conjunctsOf(condition)
    .filter(
      (conjunct) => isDeterministic(conjunct) && columnUses(conjunct).every((use) => (stored[use] as number) >= 0),
    )
    .map((conjunct) => replaceColumns(conjunct, (column) => ({ ...column, index: stored[column.index] as number })));
}

function partitionsOf(
  codec: TableCodec,
  choice: PartitionChoice | undefined,
  conjuncts: readonly Expr[],
): readonly Partition[] | undefined {
  const { partitionIndexes } = codec;
  const deciding = conjuncts.filter((conjunct) => columnUses(conjunct).every((use) => partitionIndexes.includes(use)));
  if (partitionIndexes.length === 0 || (!choice && deciding.length === 0)) return undefined;
  return prunedPartitions(codec, chosenPartitions(codec, choice), conjunction(deciding));
}

/** Each start with each combination of the values of the columns; undefined when there are too many. */
function combinations(
  starts: readonly PartialRow[],
  indexes: readonly number[],
  constraints: Constraints,
): readonly PartialRow[] | undefined {
  const choices = indexes.map((index): [number, Value[]] => [index, [...(constraints.get(index)?.values() ?? [])]]);
  if (choices.some(([, values]) => values.length === 0)) return [];
  if (choices.reduce((count, [, values]) => count * values.length, starts.length) > probesMax) return undefined;
  return choices.reduce(
    (rows, [index, values]) => rows.flatMap((row) => values.map((value) => row.with(index, value))),
    starts,
  );
}

function bucketsOf(codec: TableCodec, rows: readonly PartialRow[]): number[] {
  return [...new Set(rows.map((row) => codec.bucketOf(row)))].sort((a, b) => a - b);
}
