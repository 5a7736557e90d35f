import { randomUUID } from 'node:crypto';
import { mapBuckets, TableRef } from '@millrace/access';
import { isKeyTable, isLocked, type LakeLock, present, replacedMark } from '@millrace/model';
import { checkpointIn, type Tip, tipOf } from '../checkpoint/checkpoint.js';
import { checkLake } from '../gaps/check.js';
import { lakePartitions } from '../partitions.js';
import { record } from './record.js';
import { refillFacts, refillLog, rewindOf } from './refill.js';
import { restoreBuckets } from './restore.js';
import type { Task } from './task.js';
import { tier, tierIntoSnapshot } from './tier.js';

/** Each rewind may add to a mark of the buckets. Once that is this large, a rollback replaces the whole log. */
const replacedBytesMax = 256 * 1024;

/** Either commits the new rows, or names the snapshot or branch that has them. */
export interface Replacement extends Pick<LakeLock, 'partitions' | 'target'> {
  commit?(tip: Tip): Promise<unknown>;
}

/**
 * Changes what some partitions hold, or the whole table, by changing the lake. Their writes are held back and tiered,
 * the lake changes, and the buckets are made to agree. Queries see the old rows and then the new, never a mix. Gives
 * the id of the last snapshot with the old rows.
 */
export async function replaceRows(task: Task, { partitions, target, commit }: Replacement): Promise<number> {
  const { link } = task.context;
  const id = randomUUID();
  // Most of the backlog goes while writes still flow.
  await tier(task);
  try {
    await task.take({ kind: 'seal', id, partitions });
    // A mark is read in turn, so each write that a bucket took before the lock is in its log by then.
    const ref = new TableRef(link, task.table);
    const marks = await mapBuckets(ref.buckets, (bucket) => ref.ask(bucket, 'getMark', { name: replacedMark }));
    await tierIntoSnapshot(task);
    const tip = await tipOf(task.paimon, task.table);
    const mayRewind = !isKeyTable(task.table) && marks.every((mark) => (mark?.value.length ?? 0) < replacedBytesMax);
    const past = mayRewind && target && !('branch' in target) ? await task.paimon.snapshot(target) : undefined;
    const rewind = past && rewindOf(task.table, checkpointIn(past));
    await task.take({ kind: 'settle', id, target, base: tip.snapshot?.uuid, rewind });
    await commit?.(tip);
    return tip.snapshot?.id ?? 0;
  } finally {
    await liftLock(task);
  }
}

/** Finishes whatever a lock was set for, however far that got: the buckets follow the lake, whether it changed or not. */
export async function liftLock(task: Task): Promise<void> {
  for (let lock = (await task.reload()).lake?.seal; lock; lock = task.table.lake?.seal) {
    if (lock.isSettled) await followLake(task, lock);
    await task.take({ kind: 'unseal', id: lock.id, wasSettled: lock.isSettled });
  }
}

async function followLake(task: Task, lock: LakeLock): Promise<void> {
  const { paimon, context } = task;
  const { target } = lock;
  const isKeyed = isKeyTable(task.table);
  await checkLake(context, task.table);
  const { checkpoint } = await tipOf(paimon, task.table);
  // A checkpoint with the lock's epoch is committed only once the buckets have followed.
  const isFollowed = checkpoint?.generation === task.table.id && checkpoint.epoch === task.table.lake?.epoch;
  if (target && !isFollowed) await ('branch' in target ? paimon.fastForward(target.branch) : paimon.rollback(target));
  const { snapshot } = await tipOf(paimon, task.table);
  // An overwrite that failed leaves the buckets as they are: the lake may have rows that have expired there.
  if (!target && snapshot && snapshot.uuid === lock.base) return;
  if (!isFollowed) {
    const partitions = (await lakePartitions(paimon, task.table, snapshot)).filter((values) => isLocked(lock, values));
    if (partitions.length > 0) await task.take({ kind: 'adopt', partitions, lenient: true });
    await (isKeyed ? restoreBuckets : refillLog)(task, lock, snapshot);
  }
  // This moves the checkpoint past the changes that the restore has logged, which the lake has already.
  await tier(task, true);
  const { lakeRecord, expiredUntil } = task.table;
  const keyFacts = lock.partitions ? {} : { expiredUntil };
  const facts = isKeyed ? keyFacts : await refillFacts(task, lock, snapshot);
  await record(task, { ...present(lakeRecord, 'the record of the lake'), ...facts });
}
