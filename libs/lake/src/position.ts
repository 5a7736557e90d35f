import { randomUUID } from 'node:crypto';
import {
  allPartitions,
  isLocked,
  type LakeLock,
  lineageOf,
  MillraceError,
  type Partition,
  type TableDescriptor,
} from '@millrace/model';
import type { CommitOptions, PaimonTable, Snapshot } from '@millrace/paimon';

const positionFormatVersion = 1;
const positionProperty = 'millrace.position';
/** Kept apart, so that a node from before there were epochs passes it on during an upgrade. */
const epochProperty = 'millrace.epoch';

/** How much of a table a snapshot holds. It is a property of that snapshot, so the two commit together. */
export interface Position {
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
  readonly position: Position | undefined;
}

export function rootOf(table: TableDescriptor): string {
  return table.root ?? lineageOf(table);
}

/** The files of an earlier table of the same name count for nothing. Throws if another engine has changed the rows. */
export async function tipOf(paimon: PaimonTable, table: TableDescriptor): Promise<Tip> {
  const snapshot = await paimon.latest();
  paimon.checkOwn(snapshot);
  const position = snapshot && positionIn(snapshot);
  return position?.root === rootOf(table) ? { snapshot, position } : { snapshot: undefined, position: undefined };
}

export function positionIn({ id, properties }: Snapshot): Position | undefined {
  const text = properties?.[positionProperty];
  if (text === undefined) return undefined;
  const position: Position & { version: number } = JSON.parse(text);
  if (position.version === positionFormatVersion) return { ...position, epoch: Number(properties[epochProperty] ?? 0) };
  throw new MillraceError('UNKNOWN_FORMAT', `snapshot ${id} has a position of format ${position.version}`);
}

/** A commit that lands only if nobody has moved the position since `tip` was read. No two positions are equal. */
export function following({ snapshot }: Tip, position?: Position): CommitOptions {
  const expect = { [positionProperty]: snapshot?.properties?.[positionProperty] ?? null };
  if (!position) return { expect };
  const { epoch, ...rest } = position;
  const text = JSON.stringify({ version: positionFormatVersion, ...rest, token: randomUUID() });
  return { expect, properties: { [positionProperty]: text, [epochProperty]: epoch ? String(epoch) : null } };
}

export function positionAt(
  cluster: string,
  table: TableDescriptor,
  generation: string,
  offsets: readonly number[],
): Position {
  const { nextPartitionId } = table;
  const epoch = table.lakeRecord?.epoch ?? 0;
  return { root: rootOf(table), cluster, generation, offsets, nextPartitionId, dropped: droppedCount(table), epoch };
}

/** The position of a commit that takes all that the log has. Under a settled lock, the buckets have then followed the lake. */
export function positionAtEnd(cluster: string, table: TableDescriptor, offsets: readonly number[]): Position {
  const position = positionAt(cluster, table, table.id, offsets);
  return settledLock(table) ? { ...position, epoch: table.lake?.epoch ?? 0 } : position;
}

/** The generations of buckets whose logs the lake may still need, oldest first. */
export function generationChain({ lake, id }: TableDescriptor): string[] {
  return [...(lake?.handovers ?? []).map(({ from }) => from), id];
}

export function droppedCount(table: TableDescriptor): number {
  return table.nextPartitionId - 1 - allPartitions(table).length;
}

/** The lock, once the lake alone speaks for its partitions. */
export function settledLock({ lake }: TableDescriptor): LakeLock | undefined {
  return lake?.seal?.isSettled ? lake.seal : undefined;
}

/** The partitions whose files at `position` count. Undefined when all files do. */
export function livePartitions(table: TableDescriptor, position: Position | undefined): Partition[] | undefined {
  const lock = settledLock(table);
  if (table.partitionKey.length === 0 || (!lock && position?.dropped === droppedCount(table))) return undefined;
  const known = position?.nextPartitionId ?? 0;
  return allPartitions(table).filter(({ id, values }) => id < known || isLocked(lock, values));
}
