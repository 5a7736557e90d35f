import { archivedPartitions, isKeyTable, type TableDescriptor } from '@millrace/model';
import type { Checkpoint } from '../checkpoint/checkpoint.js';
import { generationChain, settledLock } from '../descriptors.js';
import { strayIn } from './restored.js';

/** A bucket's mark: the lake has had its changes below `offset`, so the log may have let them go. */
export interface Hold {
  readonly generation: string;
  readonly bucket: number;
  readonly offset: number;
  /** Where its log starts, if that is known. */
  readonly start?: number;
}

/** Whether the table is taking on the snapshots of a rollback's target, a branch or a tag, which have other checkpoints. */
export function isMoving(table: TableDescriptor): boolean {
  const lock = settledLock(table);
  return lock !== undefined && (lock.target !== undefined || lock.id === table.id);
}

/**
 * How a lake whose latest snapshot has this checkpoint falls short of what the catalog and the marks say; undefined if it
 * does not. The holds must have been read before the checkpoint. `cluster` is the identity of the one that asks.
 */
export function gapIn(
  table: TableDescriptor,
  checkpoint: Checkpoint | undefined,
  holds: readonly Hold[],
  cluster?: string,
): string | undefined {
  const { lake, lakeRecord: record } = table;
  if (isMoving(table)) return undefined;
  if (!checkpoint) return record || holds.length > 0 ? 'it has no snapshot of the table' : undefined;
  const isRestored = checkpoint.cluster !== cluster;
  const stray = isRestored ? strayIn(table, checkpoint) : undefined;
  if (stray) return stray;
  const [epoch, recorded] = [checkpoint.epoch ?? 0, record?.epoch ?? 0];
  if (epoch !== recorded && !(settledLock(table) && epoch === lake?.epoch)) {
    return epoch < recorded
      ? 'it is a copy from before the rows were last replaced'
      : 'its rows were replaced at a time that the catalog does not know';
  }
  // A key table may have changed its buckets while tiering was off. Without a record, that looks like an older lake.
  const isRebuilt = record
    ? checkpoint.generation === record.generation
    : isKeyTable(table) && archivedPartitions(table).length === 0;
  if (!isRebuilt && !generationChain(table).includes(checkpoint.generation))
    return `it is a copy from before ${isRestored ? 'or after a change of the bucket count' : 'the bucket count last changed'}`;
  // A backup's lake may have been copied shortly before the backup, whose log then has the rest.
  const isBehind = ({ generation, bucket, offset, start = offset }: Hold): boolean =>
    generation === checkpoint.generation &&
    (checkpoint.offsets[bucket] ?? 0) < (isRestored ? Math.min(start, offset) : offset);
  return holds.some(isBehind) ? 'it is an older copy, which lacks changes that have been tiered' : undefined;
}
