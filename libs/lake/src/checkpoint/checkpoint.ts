import { randomUUID } from 'node:crypto';
import { allPartitions, isLocked, MillraceError, type Partition, type TableDescriptor } from '@millrace/model';
import type { CommitOptions, PaimonTable, Snapshot } from '@millrace/paimon';
import { droppedCount, rootOf, settledLock } from '../descriptors.js';

const checkpointFormatVersion = 1;
/** The name is part of the stored format. */
const checkpointProperty = 'millrace.position';
/** Kept apart, so that a node from before there were epochs passes it on during an upgrade. */
const epochProperty = 'millrace.epoch';

/** How much of a table a snapshot holds. It is a property of that snapshot, so the two commit together. */
export interface Checkpoint {
  /** The lineage of the table, or of the one whose branch this is. */
  readonly root: string;
  /** The identity of the cluster whose logs these are. One that is restored from a backup has another. */
  readonly cluster: string;
  /** The generation of buckets that `offsets` belong to. */
  readonly generation: string;
  /** For each bucket, the first change that the snapshot lacks. */
  readonly offsets: readonly number[];
  /** A partition with this id or a higher one was made later, so files with its values belong to a dropped one. */
  readonly nextPartitionId: number;
  /** How many partitions had been dropped. The snapshot has the files of none of them. */
  readonly dropped: number;
  /** That of the lock under which the rows were last replaced. Absent means 0. */
  readonly epoch?: number;
  /** The offsets may lie within a commit of the log, or the snapshot lack rows from before them. */
  readonly isPartial?: boolean;
}

/** The latest snapshot of a table or branch. Both are undefined until the table's first commit. */
export interface Tip {
  readonly snapshot: Snapshot | undefined;
  readonly checkpoint: Checkpoint | undefined;
}

/** The files of an earlier table of the same name count for nothing. Throws if another engine has changed the rows. */
export async function tipOf(paimon: PaimonTable, table: TableDescriptor): Promise<Tip> {
  const snapshot = await paimon.latest();
  paimon.checkOwn(snapshot);
  const checkpoint = snapshot && checkpointIn(snapshot);
  return checkpoint?.root === rootOf(table) ? { snapshot, checkpoint } : { snapshot: undefined, checkpoint: undefined };
}

export function checkpointIn({ id, properties }: Snapshot): Checkpoint | undefined {
  const text = properties?.[checkpointProperty];
  if (text === undefined) return undefined;
  const checkpoint: Checkpoint & { version: number } = JSON.parse(text);
  if (checkpoint.version === checkpointFormatVersion)
    return { ...checkpoint, epoch: Number(properties[epochProperty] ?? 0) };
  throw new MillraceError('UNKNOWN_FORMAT', `snapshot ${id} has a position of format ${checkpoint.version}`);
}

/** A commit that lands only if nobody has moved the checkpoint since `tip` was read. No two checkpoints are equal. */
export function following({ snapshot }: Tip, checkpoint?: Checkpoint): CommitOptions {
  const expect = { [checkpointProperty]: snapshot?.properties?.[checkpointProperty] ?? null };
  if (!checkpoint) return { expect };
  const { epoch, ...rest } = checkpoint;
  const text = JSON.stringify({ version: checkpointFormatVersion, ...rest, token: randomUUID() });
  return { expect, properties: { [checkpointProperty]: text, [epochProperty]: epoch ? String(epoch) : null } };
}

export function checkpointAt(
  cluster: string,
  table: TableDescriptor,
  generation: string,
  offsets: readonly number[],
): Checkpoint {
  const { nextPartitionId } = table;
  const epoch = table.lakeRecord?.epoch ?? 0;
  return { root: rootOf(table), cluster, generation, offsets, nextPartitionId, dropped: droppedCount(table), epoch };
}

/** The checkpoint of a commit that takes all that the log has. Under a settled lock, the buckets have then followed the lake. */
export function checkpointAtEnd(cluster: string, table: TableDescriptor, offsets: readonly number[]): Checkpoint {
  const checkpoint = checkpointAt(cluster, table, table.id, offsets);
  return settledLock(table) ? { ...checkpoint, epoch: table.lake?.epoch ?? 0 } : checkpoint;
}

/** The partitions whose files at `checkpoint` count. Undefined when all files do. */
export function livePartitions(table: TableDescriptor, checkpoint: Checkpoint | undefined): Partition[] | undefined {
  const lock = settledLock(table);
  if (table.partitionKey.length === 0 || (!lock && checkpoint?.dropped === droppedCount(table))) return undefined;
  const known = checkpoint?.nextPartitionId ?? 0;
  return allPartitions(table).filter(({ id, values }) => id < known || isLocked(lock, values));
}
