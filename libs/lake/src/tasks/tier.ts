import { bucketRows, logOffsets, TableRef } from '@millrace/access';
import { mapConcurrently } from '@millrace/bus';
import {
  type Change,
  currentSchema,
  isKeyTable,
  lakeMark,
  MillraceError,
  partitionIdentity,
  qualifiedName,
  type TableDescriptor,
} from '@millrace/model';
import type { PartitionSpec } from '@millrace/paimon';
import { gapError } from '../check.js';
import { gapIn } from '../gap.js';
import { lakePartitions, partitionSpec } from '../partitions.js';
import {
  droppedCount,
  following,
  generationChain,
  livePartitions,
  type Position,
  positionAt,
  positionAtEnd,
  settledLock,
  type Tip,
  tipOf,
} from '../position.js';
import { isDoubtful } from '../restored.js';
import { changeCount, changesOf, inserts, type Leg, requestsAtOnceMax, type Tail, tailAfter } from '../tail.js';
import { reachedBy, record } from './record.js';
import type { Task } from './task.js';

/** A backlog is tiered in commits of about this many changes, which bounds the scratch space and what a crash wastes. */
const commitChangesMax = 8_000_000;

/**
 * Commits every change that the table had at the call, and gives the offsets that the lake has then reached. With
 * `isForced` there is a new snapshot even if nothing has changed.
 */
export async function tier(task: Task, isForced = false): Promise<readonly number[]> {
  const offsets = await commitAll(task, isForced);
  if (task.table.lake?.isStarting) await task.take({ kind: 'started' });
  return offsets;
}

async function commitAll(task: Task, isForced: boolean): Promise<readonly number[]> {
  for (;;) {
    const table = await task.reload();
    const tip = await tipOf(task.paimon, table);
    const found = await tailAfter(task.shop.link, table, tip.position);
    if (!found) continue;
    const gap = gapIn(table, tip.position, found.holds, task.shop.cluster);
    if (gap !== undefined) throw gapError(task.shop.warehouse, table, gap);
    // After a restore, the first round commits a position of this cluster's own.
    const inherited = tip.position?.cluster === task.shop.cluster ? undefined : tip.position;
    const tail = inherited && isDoubtful(table, inherited) ? { ...found, hasGap: true } : found;
    const isEmpty =
      tail.legs.length === 1 &&
      tail.legs[0]?.spans.every(({ from, until }) => (tail.hasGap ? until === 0 : from === until));
    const isCurrent = tip.position ? tip.position.dropped === droppedCount(tail.table) && !tail.hasGap : true;
    if (isEmpty && isCurrent && !inherited && !isForced) {
      await task.paimon.evolve(tail.table);
      if (tip.position) await release(task, tip.position);
      return (tail.legs[0] as Leg).spans.map(({ until }) => until);
    }
    const { position, isComplete } = await (tail.hasGap && isKeyTable(table) ? commitRows : commitChanges)(
      task,
      tip,
      tail,
    );
    // A first commit of the buckets' rows has none that has expired.
    if (!tip.position && tail.hasGap) await record(task, { ...reachedBy(position), expiredUntil: table.expiredUntil });
    await release(task, position);
    if (isComplete) return position.offsets;
  }
}

interface Progress {
  readonly position: Position;
  readonly isComplete: boolean;
}

async function commitChanges(task: Task, tip: Tip, { table, legs }: Tail): Promise<Progress> {
  const { ref, spans: whole, handover } = legs[0] as Leg;
  const share = Math.min(1, commitChangesMax / changeCount(whole));
  const spans = whole.map((span) => ({ ...span, until: span.from + Math.ceil((span.until - span.from) * share) }));
  const { cluster } = task.shop;
  const offsets = spans.map(({ until }) => until);
  const position =
    share < 1
      ? { ...positionAt(cluster, table, ref.table.id, offsets), isPartial: true }
      : handover
        ? positionAt(cluster, table, handover.to, handover.starts)
        : positionAtEnd(cluster, table, offsets);
  const dead = await deadPartitions(task, table, tip);
  // Incremental reads skip an OVERWRITE snapshot, so it must bring no rows.
  const isApart = dead.length > 0 && changeCount(spans) > 0;
  await task.paimon.write({
    ...following(isApart ? await commitDrops(task, tip, table, dead) : tip, position),
    definition: table,
    changes: changesOf({ ref, spans }, { columns: currentSchema(table).columns }, settledLock(table)),
    ...(dead.length > 0 && !isApart && { overwrite: dead }),
  });
  return { position, isComplete: share === 1 && !handover };
}

/** Removes dropped partitions, and leaves the offsets where they are. */
async function commitDrops(
  { paimon, shop: { cluster } }: Task,
  tip: Tip,
  table: TableDescriptor,
  dead: PartitionSpec[],
): Promise<Tip> {
  const { nextPartitionId } = table;
  const position = { ...(tip.position as Position), cluster, nextPartitionId, dropped: droppedCount(table) };
  const snapshot = await paimon.write({ ...following(tip, position), definition: table, changes: [], overwrite: dead });
  return { snapshot, position };
}

/** Starts a key table's lake from its rows: a scan, then the changes made meanwhile, which put right what it saw early. */
async function commitRows(task: Task, tip: Tip, { table, legs }: Tail): Promise<Progress> {
  const { spans: before } = legs.at(-1) as Leg;
  const ref = new TableRef(task.shop.link, table);
  const selection = { columns: currentSchema(table).columns };
  const offsets: number[] = [];
  const leftBuckets = ({ nextPartitionId, partitions }: TableDescriptor): number => nextPartitionId - partitions.length;
  const commit = following(tip);
  const properties: Record<string, string | null> = {};
  let position: Position | undefined;
  async function* changes(): AsyncGenerator<Change[]> {
    for (const { bucket, until: from } of before) {
      for await (const { rows } of bucketRows(ref, bucket, selection)) yield inserts(rows);
      const { head: until } = await logOffsets(ref, bucket);
      offsets.push(until);
      yield* changesOf({ ref, spans: [{ bucket, from, until }] }, selection, undefined);
    }
    const after = await task.reload();
    if (after.id !== table.id || leftBuckets(after) !== leftBuckets(table)) {
      throw new MillraceError(
        'UNAVAILABLE',
        `${qualifiedName(table)} lost a partition or its buckets while it was scanned`,
      );
    }
    // The offsets are known only now. A commit reads its properties after its changes.
    position = positionAtEnd(task.shop.cluster, after, offsets);
    Object.assign(properties, following(tip, position).properties);
  }
  const hot =
    table.partitionKey.length === 0 ? [[]] : table.partitions.map(({ values }) => partitionSpec(table, values));
  const overwrite = tip.snapshot ? [...hot, ...(await deadPartitions(task, table, tip))] : [];
  await task.paimon.write({
    ...commit,
    properties,
    definition: table,
    changes: changes(),
    ...(overwrite.length > 0 && { overwrite }),
  });
  return { position: position as Position, isComplete: true };
}

/** Those that have files, and have been dropped. */
async function deadPartitions(
  { paimon }: Task,
  table: TableDescriptor,
  { snapshot, position }: Tip,
): Promise<PartitionSpec[]> {
  const live = livePartitions(table, position);
  if (!live) return [];
  const kept = new Set(live.map(({ values }) => partitionIdentity(values)));
  const filed = await lakePartitions(paimon, table, snapshot);
  return filed.filter((values) => !kept.has(partitionIdentity(values))).map((values) => partitionSpec(table, values));
}

/** Records what the lake has, and then lets the buckets trim that, and the catalog remove the generations that it has passed. */
async function release(task: Task, position: Position): Promise<void> {
  const { table } = task;
  const { generation, offsets } = position;
  await record(task, reachedBy(position));
  const chain = generationChain(table);
  const place = chain.indexOf(generation);
  if (place > 0) await task.take({ kind: 'pass', generations: chain.slice(0, place) });
  if (generation !== table.id) return;
  const ref = new TableRef(task.shop.link, table);
  await mapConcurrently(offsets, requestsAtOnceMax, async (hold, bucket) => {
    const mark = await ref.ask(bucket, 'getMark', { name: lakeMark });
    if (mark?.hold !== hold) await ref.ask(bucket, 'setMark', { name: lakeMark, value: new Uint8Array(), hold });
  });
  await task.shop.passed('marks');
}
