import { bucketRows, type Link, TableRef } from '@millrace/access';
import {
  allPartitions,
  archivedPartitions,
  branchTableName,
  type Change,
  ChangeKind,
  type Column,
  type ColumnId,
  currentSchema,
  type DataType,
  isKeyTable,
  type Partition,
  partitionIdentity,
  present,
  type Row,
  rootName,
  type TableDescriptor,
  type Value,
} from '@millrace/model';
import type { Filter, PaimonTable, PathOutput, Snapshot, Warehouse } from '@millrace/paimon';
import { lakeSettings, type Travel } from '@millrace/schema';
import { paimonOf } from '../location.js';
import { lakePartitions, partitionFilter, partitionTexts } from '../partitions.js';
import { livePartitions, settledSeal } from '../position.js';
import { changesOf, inserts } from '../tail.js';
import { type Cut, withCut } from './cut.js';
import { snapshotAt } from './travel.js';

/** What a query lends to a read of the lake. */
export interface LakeReader {
  readonly link: Link;
  readonly warehouse: Warehouse;
  /** Puts rows in a table of the query's DuckDB, with the columns c0, c1 and so on, and gives its name. */
  load(pages: AsyncIterable<readonly Row[]>, types: readonly DataType[]): Promise<string>;
  /** Takes something to do when the query is over. */
  defer(close: () => Promise<void>): void;
}

type Output = ColumnId | PathOutput;

export interface LakeScan {
  readonly table: TableDescriptor;
  readonly outputs: readonly Output[];
  /** The lake with the tail of the log, the lake alone, or a past snapshot. */
  readonly source: 'union' | 'lake' | Travel;
  /** Rows that fail it may be left out. */
  readonly filter: Filter | undefined;
  /** The rows go straight into an aggregate. */
  readonly isAggregated: boolean;
  /** Those of the table's buckets that can hold a wanted row. */
  readonly buckets: readonly number[] | undefined;
  /** Picks the wanted ones of some partitions. Absent when all are wanted. */
  readonly choose: ((partitions: readonly Partition[]) => readonly Partition[]) | undefined;
}

/** A table with no partition key has the one partition of no values. */
const identitiesOf = (partitions: readonly Pick<Partition, 'values'>[]): Set<string> =>
  new Set(partitions.map(({ values }) => partitionIdentity(values)));

/** A SELECT for the query's DuckDB that gives the outputs as c0, c1 and so on. Each row of the table comes once. */
export async function lakeSql(reader: LakeReader, scan: LakeScan): Promise<string> {
  const { table, source, choose } = scan;
  if (typeof source === 'object') {
    const paimon = paimonOf(reader.warehouse, table);
    const snapshot = await snapshotAt(paimon, table, source);
    const filed = choose ? await lakePartitions(paimon, table, snapshot) : [];
    const partitions = choose?.(filed.map((values, id) => ({ id, values })));
    return filesSql(reader, scan, { paimon, snapshot }, partitions, scan.outputs);
  }
  const { fallbackBranch } = lakeSettings(table);
  if (fallbackBranch === undefined) return withCut(reader, table, scan.buckets, (cut) => cutSql(reader, scan, cut));
  const branch = await reader.link.directory.load(branchTableName(rootName(table), fallbackBranch));
  // Both must choose from the partitions of both, or each would have its own max_pt().
  const chosen = choose && identitiesOf(choose([...allPartitions(table), ...allPartitions(branch)]));
  const among =
    (isWanted: (identity: string) => boolean): LakeScan['choose'] =>
    (partitions) =>
      partitions.filter(({ values }) => isWanted(partitionIdentity(values)));
  let filled = new Set<string>();
  const own = await withCut(reader, table, undefined, (cut) => {
    filled = new Set();
    return cutSql(reader, { ...scan, choose: chosen && among((identity) => chosen.has(identity)) }, cut, filled);
  });
  if (table.partitionKey.length === 0 && filled.size > 0) return own;
  const rest = { ...scan, choose: among((identity) => !filled.has(identity) && (chosen?.has(identity) ?? true)) };
  return `(${own}) UNION ALL (${await withCut(reader, branch, undefined, (cut) => cutSql(reader, rest, cut))})`;
}

/** Adds the partitions that hold rows to `filled`. Undefined if the cut has been overtaken. */
async function cutSql(reader: LakeReader, scan: LakeScan, cut: Cut, filled?: Set<string>): Promise<string | undefined> {
  const { table, position, paimon, snapshot } = cut;
  const isUnion = scan.source === 'union';
  const isPartitioned = table.partitionKey.length > 0;
  const wanted = isPartitioned ? scan.choose?.(allPartitions(table)) : undefined;
  const fromBuckets = isUnion && cut.hasGap && isKeyTable(table);
  const isReplaced = settledSeal(table) !== undefined && !settledSeal(table)?.partitions;
  const live = isReplaced ? undefined : livePartitions(table, position);
  const filed = intersection(wanted, fromBuckets ? intersection(live, archivedPartitions(table)) : live);
  if (filled && filed?.length !== 0) {
    const counted = filed && identitiesOf(filed);
    for (const { partition, rows, maskedRows } of await paimon.partitions(snapshot)) {
      const identity = partitionIdentity(partitionTexts(table, partition));
      if (rows > maskedRows && (counted?.has(identity) ?? true)) filled.add(identity);
    }
  }
  const hasChanges = cut.legs.some(({ spans }) => spans.some(({ from, until }) => from < until));
  if (!isUnion || wanted?.length === 0 || !(hasChanges || fromBuckets))
    return filesSql(reader, scan, cut, filed, scan.outputs);

  const key = fromBuckets ? [] : table.primaryKey;
  const outputs = [...scan.outputs, ...key.filter((id) => !scan.outputs.includes(id))];
  const ref = new TableRef(reader.link, table);
  const tail = await reader.load(tailRows(ref, scan, cut, { outputs, wanted, fromBuckets, filled }), [
    ...outputs.map((output) => (typeof output === 'number' ? columnOf(scan, output).type : output.type)),
    { kind: 'DOUBLE' },
    { kind: 'BOOLEAN' },
  ]);
  if (ref.table.lake?.epoch !== table.lake?.epoch) return undefined;
  const isAggregated = scan.isAggregated && key.length === 0;
  const files = await filesSql(reader, { ...scan, isAggregated }, cut, filed, outputs);
  const list = scan.outputs.map((_, index) => `c${index}`).join(', ') || 'TRUE AS c0';
  if (key.length === 0) return `SELECT ${list} FROM (${files}) UNION ALL SELECT ${list} FROM ${tail}`;
  const keys = key.map((id) => `c${outputs.indexOf(id)}`);
  const [order, isKept] = [`c${outputs.length}`, `c${outputs.length + 1}`];
  const newest = `${isKept} AND ${order} IN (SELECT max(${order}) FROM ${tail} GROUP BY ${keys})`;
  return `SELECT ${list} FROM (${files}) ANTI JOIN ${tail} USING (${keys}) UNION ALL SELECT ${list} FROM ${tail} WHERE ${newest}`;
}

interface TailRequest {
  readonly outputs: readonly Output[];
  readonly wanted: readonly Partition[] | undefined;
  /** The rows of a key table's buckets stand in for its tail, and for all that the lake has of their partitions. */
  readonly fromBuckets: boolean;
  readonly filled: Set<string> | undefined;
}

/** The outputs of each change, then its rank in the order of changes, and whether it leaves a row. */
async function* tailRows(ref: TableRef, scan: LakeScan, cut: Cut, request: TailRequest): AsyncGenerator<Row[]> {
  const { outputs, wanted, fromBuckets, filled } = request;
  const { table, legs } = cut;
  const idOf = (output: Output): ColumnId => (typeof output === 'number' ? output : output.column);
  const ids = [...new Set([...(filled ? table.partitionKey : []), ...outputs.map(idOf)])];
  const selection = { columns: ids.map((id) => columnOf(scan, id)), partitions: wanted?.map(({ values }) => values) };
  const readers = outputs.map((output): ((row: Row, isKept: boolean) => Value) => {
    const place = ids.indexOf(idOf(output));
    if (typeof output === 'number') return (row) => row[place] as Value;
    return (row, isKept) => (isKept && row[place] !== null ? output.evaluate(row[place] as string) : null);
  });
  async function* changes(): AsyncGenerator<Change[]> {
    for (const leg of fromBuckets ? [] : legs) yield* changesOf(leg, selection, settledSeal(table));
    for (const { bucket } of (fromBuckets && legs.at(-1)?.spans) || []) {
      for await (const { rows } of bucketRows(ref, bucket, selection)) yield inserts(rows);
    }
  }
  let rank = 0;
  for await (const page of changes()) {
    yield page.map(({ kind, row }) => {
      const isKept = kind !== ChangeKind.delete;
      if (isKept) filled?.add(partitionIdentity(partitionTexts(table, row)));
      const values = readers.map((read) => read(row, isKept));
      values.push(rank++, isKept);
      return values;
    });
  }
}

async function filesSql(
  reader: LakeReader,
  { table, filter, isAggregated }: LakeScan,
  { paimon, snapshot }: { readonly paimon: PaimonTable; readonly snapshot: Snapshot | undefined },
  partitions: readonly Partition[] | undefined,
  outputs: readonly Output[],
): Promise<string> {
  const isNone = partitions?.length === 0;
  const filters = [...(filter ? [filter] : []), ...(partitions && !isNone ? [partitionFilter(table, partitions)] : [])];
  const read = await paimon.read({
    snapshot: isNone ? undefined : snapshot,
    columns: currentSchema(table).columns,
    outputs,
    isAggregated,
    ...(filters.length > 0 && { filter: { kind: 'and', filters } }),
  });
  reader.defer(() => read.close());
  return read.sql(reader.load);
}

function columnOf({ table }: LakeScan, id: ColumnId): Column {
  return present(
    currentSchema(table).columns.find((column) => column.id === id),
    'a column that is read',
  );
}

/** Undefined stands for all. */
function intersection(
  left: readonly Partition[] | undefined,
  right: readonly Partition[] | undefined,
): readonly Partition[] | undefined {
  if (!left || !right) return left ?? right;
  const shared = identitiesOf(right);
  return left.filter(({ values }) => shared.has(partitionIdentity(values)));
}
