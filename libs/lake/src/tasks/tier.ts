import { bucketRows, logOffsets, mapBuckets, TableRef } from '@millrace/access';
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
import {
  type Checkpoint,
  checkpointAt,
  checkpointAtEnd,
  following,
  livePartitions,
  type Tip,
  tipOf,
} from '../checkpoint/checkpoint.js';
import { changeCount, changesOf, inserts, type Leg, type Tail, tailAfter } from '../checkpoint/tail.js';
import { droppedCount, generationChain, settledLock } from '../descriptors.js';
import { gapError } from '../gaps/check.js';
import { gapIn } from '../gaps/gap.js';
import { isDoubtful } from '../gaps/restored.js';
import { identitiesOf, lakePartitions, partitionSpec } from '../partitions.js';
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

/** As `tier`, and leaves a snapshot even of a table that has never had a row. */
export async function tierIntoSnapshot(task: Task): Promise<void> {
  await tier(task, !(await tipOf(task.paimon, task.table)).snapshot);
}

async function commitAll(task: Task, isForced: boolean): Promise<readonly number[]> {
  for (;;) {
    const table = await task.reload();
    const tip = await tipOf(task.paimon, table);
    const found = await tailAfter(task.context.link, table, tip.checkpoint);
    if (!found) continue;
    const gap = gapIn(table, tip.checkpoint, found.holds, task.context.cluster);
    if (gap !== undefined) throw gapError(task.context.warehouse, table, gap);
    // After a restore, the first round commits a checkpoint of this cluster's own.
    const inherited = tip.checkpoint?.cluster === task.context.cluster ? undefined : tip.checkpoint;
    const tail = inherited && isDoubtful(table, inherited) ? { ...found, hasGap: true } : found;
    const isEmpty =
      tail.legs.length === 1 &&
      tail.legs[0]?.spans.every(({ from, until }) => (tail.hasGap ? until === 0 : from === until));
    const isCurrent = tip.checkpoint ? tip.checkpoint.dropped === droppedCount(tail.table) && !tail.hasGap : true;
    if (isEmpty && isCurrent && !inherited && !isForced) {
      await task.paimon.evolve(tail.table);
      if (tip.checkpoint) await release(task, tip.checkpoint);
      return (tail.legs[0] as Leg).spans.map(({ until }) => until);
    }
    const { checkpoint, isComplete } = await (tail.hasGap && isKeyTable(table) ? commitRows : commitChanges)(
      task,
      tip,
      tail,
    );
    // A first commit of the buckets' rows has none that has expired.
    if (!tip.checkpoint && tail.hasGap)
      await record(task, { ...reachedBy(checkpoint), expiredUntil: table.expiredUntil });
    await release(task, checkpoint);
    if (isComplete) return checkpoint.offsets;
  }
}

interface Progress {
  readonly checkpoint: Checkpoint;
  readonly isComplete: boolean;
}

async function commitChanges(task: Task, tip: Tip, { table, legs }: Tail): Promise<Progress> {
  const { ref, spans: whole, handover } = legs[0] as Leg;
  const share = Math.min(1, commitChangesMax / changeCount(whole));
  const spans = whole.map((span) => ({ ...span, until: span.from + Math.ceil((span.until - span.from) * share) }));
  const { cluster } = task.context;
  const offsets = spans.map(({ until }) => until);
  const checkpoint =
    share < 1
      ? { ...checkpointAt(cluster, table, ref.table.id, offsets), isPartial: true }
      : handover
        ? checkpointAt(cluster, table, handover.to, handover.starts)
        : checkpointAtEnd(cluster, table, offsets);
  const dead = await deadPartitions(task, table, tip);
  // Incremental reads skip an OVERWRITE snapshot, so it must bring no rows.
  const isApart = dead.length > 0 && changeCount(spans) > 0;
  await task.paimon.write({
    ...following(isApart ? await commitDrops(task, tip, table, dead) : tip, checkpoint),
    definition: table,
    changes: changesOf({ ref, spans }, { columns: currentSchema(table).columns }, settledLock(table)),
    ...(dead.length > 0 && !isApart && { overwrite: dead }),
  });
  return { checkpoint, isComplete: share === 1 && !handover };
}

/** Removes dropped partitions, and leaves the offsets where they are. */
async function commitDrops(
  { paimon, context: { cluster } }: Task,
  tip: Tip,
  table: TableDescriptor,
  dead: PartitionSpec[],
): Promise<Tip> {
  const { nextPartitionId } = table;
  const checkpoint = { ...(tip.checkpoint as Checkpoint), cluster, nextPartitionId, dropped: droppedCount(table) };
  const snapshot = await paimon.write({
    ...following(tip, checkpoint),
    definition: table,
    changes: [],
    overwrite: dead,
  });
  return { snapshot, checkpoint };
}

/** Starts a key table's lake from its rows: a scan, then the changes made meanwhile, which put right what it saw early. */
async function commitRows(task: Task, tip: Tip, { table, legs }: Tail): Promise<Progress> {
  const { spans: before } = legs.at(-1) as Leg;
  const ref = new TableRef(task.context.link, table);
  const selection = { columns: currentSchema(table).columns };
  const offsets: number[] = [];
  const leftBuckets = ({ nextPartitionId, partitions }: TableDescriptor): number => nextPartitionId - partitions.length;
  const commit = following(tip);
  const properties: Record<string, string | null> = {};
  let checkpoint: Checkpoint | undefined;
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
    checkpoint = checkpointAtEnd(task.context.cluster, after, offsets);
    Object.assign(properties, following(tip, checkpoint).properties);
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
  return { checkpoint: checkpoint as Checkpoint, isComplete: true };
}

/** Those that have files, and have been dropped. */
async function deadPartitions(
  { paimon }: Task,
  table: TableDescriptor,
  { snapshot, checkpoint }: Tip,
): Promise<PartitionSpec[]> {
  const live = livePartitions(table, checkpoint);
  if (!live) return [];
  const kept = identitiesOf(live);
  const filed = await lakePartitions(paimon, table, snapshot);
  return filed.filter((values) => !kept.has(partitionIdentity(values))).map((values) => partitionSpec(table, values));
}

/** Records what the lake has, and then lets the buckets trim that, and the catalog remove the generations that it has passed. */
async function release(task: Task, checkpoint: Checkpoint): Promise<void> {
  const { table } = task;
  const { generation, offsets } = checkpoint;
  await record(task, reachedBy(checkpoint));
  const chain = generationChain(table);
  const index = chain.indexOf(generation);
  if (index > 0) await task.take({ kind: 'pass', generations: chain.slice(0, index) });
  if (generation !== table.id) return;
  const ref = new TableRef(task.context.link, table);
  await mapBuckets(offsets.keys(), async (bucket) => {
    const hold = offsets[bucket] as number;
    const mark = await ref.ask(bucket, 'getMark', { name: lakeMark });
    if (mark?.hold !== hold) await ref.ask(bucket, 'setMark', { name: lakeMark, value: new Uint8Array(), hold });
  });
}
