import { logOffsets, mapBuckets, TableRef } from '@millrace/access';
import { archivedPartitions, branchOf, isKeyTable, isLogStale, lakeMark, rootName } from '@millrace/model';
import { generationRefs } from '../buckets.js';
import { type Checkpoint, checkpointAt, following, tipOf } from '../checkpoint/checkpoint.js';
import { tailAfter } from '../checkpoint/tail.js';
import type { Figures } from '../commands.js';
import { generationChain, settledLock } from '../descriptors.js';
import { checkLake, checkLakeFiles, damageFoundBy, gapAtTip } from '../gaps/check.js';
import { claim } from './claim.js';
import { reachedBy, record } from './record.js';
import { Task } from './task.js';
import { tier } from './tier.js';

/** In a checkpoint, it makes the next round take a key table's rows from its buckets. */
const noGeneration = 'lost';

/**
 * Takes a lake with a gap as it is, and adds what the buckets still have. The lake changes first and the record last, so
 * an attempt that is cut short leaves the table refused or right. Gives 1, or 0 if the lake lacked nothing.
 */
export async function acceptLoss(task: Task): Promise<Figures> {
  const { context, paimon } = task;
  if (!(await damageFoundBy(checkLakeFiles(context, task.table)))) return [0];
  const branch = branchOf(task.table);
  const main = branch === undefined ? task : await Task.of(context, rootName(task.name));
  if (main !== task) await checkLake(context, main.table);
  await claim(task);
  await paimon.eraseUnreadable();
  if (branch !== undefined && !(await paimon.schema())) {
    await main.paimon.evolve(main.table);
    await main.paimon.createBranch(branch);
  }
  const checkpoint = await commitRemains(task);
  for (const ref of generationRefs(context.link, task.table)) {
    await mapBuckets(ref.buckets, (bucket) => ref.ask(bucket, 'setMark', { name: lakeMark, value: null }));
  }
  await record(task, {
    ...reachedBy(checkpoint),
    expiredUntil: undefined,
    // No snapshot so far is known to agree with the log, so a rollback must not rewind to one.
    ...(!isKeyTable(task.table) && { refilled: task.table.revision }),
    ...(isLogStale(task.table) && { isLogStale: true }),
  });
  const lock = task.table.lake?.seal;
  if (lock) await task.take({ kind: 'unseal', id: lock.id, wasSettled: true });
  await tier(task, true);
  return [1];
}

/** Commits a snapshot whose files are all there, with the checkpoint from which the buckets can go on with no row twice. */
async function commitRemains(task: Task): Promise<Checkpoint> {
  const { context, paimon } = task;
  const table = await task.reload();
  const tip = await tipOf(paimon, table);
  const { snapshot, checkpoint: old } = tip;
  const hasLostFiles = (await paimon.lostFiles(snapshot)).length > 0;
  const isContinued =
    old !== undefined && !settledLock(table) && (await gapAtTip(paimon, table, [], context.cluster)) === undefined;
  const isCovered = isContinued && !hasLostFiles && (await tailAfter(context.link, table, old))?.hasGap === false;
  // A log table's rows have no key by which to tell those that an outdated lake has from those in the log.
  const isFresh = !isCovered && ((await isLogWhole(task)) || (!isKeyTable(table) && !isContinued));
  const start = checkpointAt(context.cluster, table, generationChain(table)[0] as string, []);
  const from = isFresh || !old ? start : { ...old, cluster: context.cluster };
  const isRebuilt = isKeyTable(table) && !isCovered && !isFresh;
  const epoch = table.lakeRecord?.epoch ?? 0;
  const checkpoint: Checkpoint = { ...from, epoch, isPartial: true, ...(isRebuilt && { generation: noGeneration }) };
  if (snapshot && !isFresh) {
    await paimon.discardLost(following(tip, checkpoint));
    return checkpoint;
  }
  if (snapshot && !isContinued) await paimon.createTag(`before_loss_${snapshot.id}`, snapshot, { replace: true });
  await paimon.write({ ...following(tip, checkpoint), definition: table, changes: [], overwrite: 'all' });
  return checkpoint;
}

/** Whether the log alone has every row of the table. */
async function isLogWhole(task: Task): Promise<boolean> {
  const { table } = task;
  // The new rows of an archived partition go to the lake alone.
  const wasReplaced = (table.lakeRecord?.epoch ?? 0) + (table.lake?.epoch ?? 0) > 0;
  if (table.lineage || isLogStale(table) || (wasReplaced && archivedPartitions(table).length > 0)) return false;
  const ref = new TableRef(task.context.link, table);
  const logs = await mapBuckets(ref.buckets, (bucket) => logOffsets(ref, bucket));
  return logs.every(({ start }) => start === 0);
}
