import { bucketRows, TableRef } from '@millrace/access';
import {
  allPartitions,
  archivedPartitions,
  type Change,
  ChangeKind,
  type Column,
  type ColumnId,
  currentSchema,
  isKeyTable,
  isLocked,
  lakeHasExpiredRows,
  type Partition,
  partitionIdentity,
  present,
  type Row,
  type Value,
} from '@millrace/model';
import type { PaimonTable, Snapshot } from '@millrace/paimon';
import { livePartitions } from '../checkpoint/checkpoint.js';
import { changesOf, inserts } from '../checkpoint/tail.js';
import { settledLock } from '../descriptors.js';
import { identitiesOf, partitionFilter, partitionTexts } from '../partitions.js';
import type { Cut } from './cut.js';
import { idOf, type LakeReader, type LakeScan, type Output, selectList } from './scan.js';

/** Which partitions are read from where. Undefined stands for all. */
interface Sources {
  readonly filed: readonly Partition[] | undefined;
  /** Those whose changes in the tail count. */
  readonly logged: readonly Partition[] | undefined;
  /** Those for which the rows of a key table's buckets stand in for both. */
  readonly scanned: readonly Partition[] | undefined;
}

/** The identities of the partitions in which a read found rows beyond the files, and deletes. */
export interface Touched {
  readonly written: Set<string>;
  readonly deleted: Set<string>;
}

/** The buckets are read where the log does not reach back to the lake, or the lake has rows that have expired. */
export function sourcesOf({ source, choose }: LakeScan, { table, checkpoint, snapshot, hasGap }: Cut): Sources {
  const wanted = table.partitionKey.length > 0 ? choose?.(allPartitions(table)) : undefined;
  const lock = settledLock(table);
  const filed = intersection(wanted, lock && !lock.partitions ? undefined : livePartitions(table, checkpoint));
  if (source !== 'union') return { filed, logged: [], scanned: [] };
  // Until an overwrite has committed, the buckets still have the old rows.
  const replacing = lock?.base !== undefined && !lock.target && lock.base === snapshot?.uuid ? undefined : lock;
  const isReplaced = replacing !== undefined && !replacing.partitions;
  if (!isKeyTable(table) || !(hasGap || lakeHasExpiredRows(table)) || isReplaced)
    return { filed, logged: wanted, scanned: [] };
  const cold = [...archivedPartitions(table), ...table.partitions.filter(({ values }) => isLocked(replacing, values))];
  const hot = table.partitions.filter(({ values }) => !isLocked(replacing, values));
  return {
    filed: intersection(filed, cold),
    logged: intersection(wanted, cold),
    scanned: cold.length === 0 ? wanted : intersection(wanted, hot),
  };
}

/** A SELECT for the rows of a cut. Undefined if that has been overtaken. */
export async function cutSql(
  reader: LakeReader,
  scan: LakeScan,
  cut: Cut,
  touched?: Touched,
): Promise<string | undefined> {
  const { table, paimon, snapshot } = cut;
  const sources = sourcesOf(scan, cut);
  const hasChanges = cut.legs.some(({ spans }) => spans.some(({ from, until }) => from < until));
  const [isLogged, isScanned] = [hasChanges && sources.logged?.length !== 0, sources.scanned?.length !== 0];
  if (!isLogged && !isScanned) return filesSql(reader, scan, cut, sources.filed, scan.outputs);

  const key = isLogged ? table.primaryKey : [];
  const outputs = [...scan.outputs, ...key.filter((id) => !scan.outputs.includes(id))];
  const ref = new TableRef(reader.link, table);
  const tail = await reader.load(tailRows(ref, scan, cut, { outputs, sources, touched }), [
    ...outputs.map((output) => (typeof output === 'number' ? columnOf(scan, output).type : output.type)),
    { kind: 'DOUBLE' },
    { kind: 'BOOLEAN' },
  ]);
  if ([ref, ...cut.legs.map((leg) => leg.ref)].some((each) => each.table.lake?.epoch !== table.lake?.epoch))
    return undefined;
  if (isScanned && archivedPartitions(ref.table).length > archivedPartitions(table).length) return undefined;
  if (isScanned && settledLock(table) && (await paimon.latest())?.uuid !== snapshot?.uuid) return undefined;
  const isAggregated = scan.isAggregated && key.length === 0;
  const files = await filesSql(reader, { ...scan, isAggregated }, cut, sources.filed, outputs);
  const list = selectList(scan);
  if (key.length === 0) return `SELECT ${list} FROM (${files}) UNION ALL SELECT ${list} FROM ${tail}`;
  const keys = key.map((id) => `c${outputs.indexOf(id)}`);
  const [order, isKept] = [`c${outputs.length}`, `c${outputs.length + 1}`];
  const newest = `${isKept} AND ${order} IN (SELECT max(${order}) FROM ${tail} GROUP BY ${keys})`;
  return `SELECT ${list} FROM (${files}) ANTI JOIN ${tail} USING (${keys}) UNION ALL SELECT ${list} FROM ${tail} WHERE ${newest}`;
}

interface TailRequest {
  readonly outputs: readonly Output[];
  readonly sources: Sources;
  readonly touched: Touched | undefined;
}

/** The outputs of each change, then its rank in the order of changes, and whether it leaves a row. */
async function* tailRows(ref: TableRef, scan: LakeScan, cut: Cut, request: TailRequest): AsyncGenerator<Row[]> {
  const { outputs, sources, touched } = request;
  const { table, legs } = cut;
  const ids = [...new Set([...(touched ? table.partitionKey : []), ...outputs.map(idOf)])];
  const columns = ids.map((id) => columnOf(scan, id));
  const [logged, scanned] = [sources.logged, sources.scanned].map((partitions) =>
    partitions?.length === 0 ? undefined : { columns, partitions: partitions?.map(({ values }) => values) },
  );
  const readers = outputs.map((output): ((row: Row, isKept: boolean) => Value) => {
    const index = ids.indexOf(idOf(output));
    if (typeof output === 'number') return (row) => row[index] as Value;
    return (row, isKept) => (isKept && row[index] !== null ? output.evaluate(row[index] as string) : null);
  });
  async function* changes(): AsyncGenerator<Change[]> {
    if (logged) for (const leg of legs) yield* changesOf(leg, logged, settledLock(table));
    for (const { bucket } of (scanned && legs.at(-1)?.spans) || []) {
      for await (const { rows } of bucketRows(ref, bucket, scanned)) yield inserts(rows);
    }
  }
  let rank = 0;
  for await (const page of changes()) {
    yield page.map(({ kind, row }) => {
      const isKept = kind !== ChangeKind.delete;
      touched?.[isKept ? 'written' : 'deleted'].add(partitionIdentity(partitionTexts(table, row)));
      const values = readers.map((read) => read(row, isKept));
      values.push(rank++, isKept);
      return values;
    });
  }
}

export async function filesSql(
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
