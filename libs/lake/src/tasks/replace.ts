import { randomUUID } from 'node:crypto';
import { TableRef } from '@millrace/access';
import { mapConcurrently } from '@millrace/bus';
import { isKeyTable, isSealed, lakeMark, type Seal } from '@millrace/model';
import { lakePartitions } from '../partitions.js';
import { type Tip, tipOf } from '../position.js';
import { requestsAtOnceMax } from '../tail.js';
import { restoreBuckets } from './restore.js';
import type { Task } from './task.js';
import { tier } from './tier.js';

/** Either commits the new rows, or names the snapshot or branch that has them. */
export interface Replacement extends Pick<Seal, 'partitions' | 'target'> {
  commit?(tip: Tip): Promise<unknown>;
}

/**
 * Changes what some partitions hold, or the whole table, by changing the lake. Their writes are held back and tiered,
 * the lake changes, and the buckets are made to agree. Queries see the old rows and then the new, never a mix. Gives
 * the id of the last snapshot with the old rows.
 */
export async function replaceRows(task: Task, { partitions, target, commit }: Replacement): Promise<number> {
  const { passed, link } = task.shop;
  const id = randomUUID();
  // Most of the backlog goes while writes still flow.
  await tier(task);
  try {
    await task.take({ kind: 'seal', id, partitions });
    await passed('sealed');
    // A mark is read in turn, so each write that a bucket took before the seal is in its log by then.
    const ref = new TableRef(link, task.table);
    await mapConcurrently(ref.buckets, requestsAtOnceMax, (bucket) => ref.ask(bucket, 'getMark', { name: lakeMark }));
    await tier(task, !(await tipOf(task.paimon, task.table)).snapshot);
    await task.take({ kind: 'settle', id, target });
    await passed('settled');
    const tip = await tipOf(task.paimon, task.table);
    await commit?.(tip);
    return tip.snapshot?.id ?? 0;
  } finally {
    await liftSeal(task);
  }
}

/** Finishes whatever a seal was set for, however far that got: the lake is the truth, whether it changed or not. */
export async function liftSeal(task: Task): Promise<void> {
  for (let seal = (await task.reload()).lake?.seal; seal; seal = task.table.lake?.seal) {
    if (seal.isSettled) await followLake(task, seal);
    await task.take({ kind: 'unseal', id: seal.id, wasSettled: seal.isSettled });
  }
}

async function followLake(task: Task, seal: Seal): Promise<void> {
  const { target } = seal;
  if (target) await ('branch' in target ? task.paimon.fastForward(target.branch) : task.paimon.rollback(target));
  await task.shop.passed('replaced');
  const { snapshot } = await tipOf(task.paimon, task.table);
  const partitions = (await lakePartitions(task.paimon, task.table, snapshot)).filter((values) =>
    isSealed(seal, values),
  );
  if (partitions.length > 0) await task.take({ kind: 'adopt', partitions, lenient: true });
  if (isKeyTable(task.table)) await restoreBuckets(task, seal, snapshot);
  await task.shop.passed('restored');
  // This moves the position past the changes that the restore has logged, which the lake has already.
  await tier(task, true);
}
