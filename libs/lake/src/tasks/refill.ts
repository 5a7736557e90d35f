import { mapBuckets, TableRef } from '@millrace/access';
import {
  isLogStale,
  type LakeLock,
  type LakeRecord,
  partitionIdentity,
  TableCodec,
  type TableDescriptor,
  WriteOp,
} from '@millrace/model';
import type { Snapshot } from '@millrace/paimon';
import type { Checkpoint } from '../checkpoint/checkpoint.js';
import { droppedCount } from '../descriptors.js';
import { identitiesOf, lockedPartitions, partitionFilter, partitionTexts } from '../partitions.js';
import { CopyWriter } from './copy-writer.js';
import type { Task } from './task.js';

/** A lake may be far larger than JetStream, so a log gets no more of its files than this. An overwrite's rows have fitted once. */
const refillBytesMax = 256 * 1024 * 1024;

/** The offsets up to which a log table's log holds the rows of the snapshot with this checkpoint, and no others. */
export function rewindOf(table: TableDescriptor, checkpoint: Checkpoint | undefined): readonly number[] | undefined {
  const isContinued =
    checkpoint?.generation === table.id &&
    !checkpoint.isPartial &&
    (checkpoint.epoch ?? 0) >= (table.lakeRecord?.refilled ?? 0) &&
    checkpoint.dropped === droppedCount(table);
  return isContinued && !isLogStale(table) ? checkpoint.offsets : undefined;
}

/**
 * Makes the locked partitions of a log table's log hold the rows of a snapshot, for all that reads the buckets alone.
 * Each attempt first takes out what the one before it appended.
 */
export async function refillLog(task: Task, lock: LakeLock, snapshot: Snapshot | undefined): Promise<void> {
  const { context, table, paimon } = task;
  const ref = new TableRef(context.link, table);
  const codec = TableCodec.of(table);
  const writer = new CopyWriter(ref, codec, lock);
  await mapBuckets(ref.buckets, (bucket) =>
    ref.ask(bucket, 'replace', { revision: table.revision, writer: writer.id, from: lock.rewind?.[bucket] ?? 0 }),
  );
  const partitions = lockedPartitions(table, lock);
  if (lock.rewind || partitions?.length === 0 || (await isTooLarge(task, lock, snapshot))) return;
  const read = await paimon.read({
    snapshot,
    columns: codec.columns,
    isOrdered: true,
    ...(partitions && { filter: partitionFilter(table, partitions) }),
  });
  try {
    for await (const rows of read.pages()) await writer.write(WriteOp.upsert, rows);
    await writer.flush();
  } finally {
    await read.close();
  }
}

/** What the catalog must know of the log after `refillLog`. */
export async function refillFacts(
  task: Task,
  lock: LakeLock,
  snapshot: Snapshot | undefined,
): Promise<Partial<LakeRecord>> {
  if (lock.rewind) return {};
  const refilled = task.table.lake?.epoch;
  if (await isTooLarge(task, lock, snapshot)) return { refilled, isLogStale: true };
  return lock.partitions ? { refilled } : { refilled, isLogStale: undefined };
}

async function isTooLarge({ table, paimon }: Task, lock: LakeLock, snapshot: Snapshot | undefined): Promise<boolean> {
  if (!lock.target && lock.id !== table.id) return false;
  const archived = identitiesOf(table.archived ?? []);
  const hot = (await paimon.partitions(snapshot)).filter(
    ({ partition }) => !archived.has(partitionIdentity(partitionTexts(table, partition))),
  );
  return hot.reduce((sum, { bytes }) => sum + bytes, 0) > refillBytesMax;
}
