import { archivedPartitions, isKeyTable } from '@millrace/model';
import type { Snapshot } from '@millrace/paimon';
import { tipOf } from '../checkpoint/checkpoint.js';
import type { CommandOf, Figures } from '../commands.js';
import { checkSnapshotFiles } from '../gaps/check.js';
import { partitionSpec } from '../partitions.js';
import { choiceOf, snapshotAt } from '../read/travel.js';
import { replaceRows } from './replace.js';
import type { Task } from './task.js';
import { tierIntoSnapshot } from './tier.js';

/** A snapshot with every write so far. */
async function freshSnapshot(task: Task): Promise<Snapshot> {
  await tierIntoSnapshot(task);
  return (await task.paimon.latest()) as Snapshot;
}

export async function createTag(
  task: Task,
  { tag, snapshotId, retainMs, replace }: CommandOf<'create-tag'>,
): Promise<Figures> {
  const snapshot = await (snapshotId === undefined
    ? freshSnapshot(task)
    : snapshotAt(task.paimon, task.table, { snapshotId }));
  await task.paimon.createTag(tag, snapshot, { replace, ...(retainMs !== undefined && { retainMs }) });
  return [snapshot.id];
}

export async function pin(task: Task, tag: string): Promise<Figures> {
  const { paimon } = task;
  await freshSnapshot(task);
  // A job reads file by file, so no file that it reads may hold a row which another replaces.
  if (isKeyTable(task.table) && !(await paimon.schema())?.hasVectors) {
    await paimon.compact({
      partitions: archivedPartitions(task.table).map(({ values }) => partitionSpec(task.table, values)),
    });
  }
  const { snapshot, checkpoint } = await tipOf(paimon, task.table);
  await paimon.createTag(tag, snapshot as Snapshot, { replace: true });
  return checkpoint?.offsets ?? [];
}

export async function unpin({ paimon }: Task, { prefix, kept, olderThanMs }: CommandOf<'unpin'>): Promise<Figures> {
  const stale = (await paimon.tags()).filter(
    ({ name, createdMs }) =>
      name.startsWith(prefix) && createdMs < olderThanMs && !kept.some((start) => name.startsWith(start)),
  );
  for (const { name } of stale) await paimon.deleteTag(name);
  return [stale.length];
}

export async function rollBack(task: Task, { to }: CommandOf<'rollback'>): Promise<Figures> {
  const { paimon } = task;
  const snapshot = await snapshotAt(paimon, task.table, to);
  await checkSnapshotFiles(paimon, snapshot);
  const { id, uuid } = snapshot;
  const choice = await choiceOf(paimon, to);
  // A tag may have outlived its snapshot. A time must not come to mean one of the snapshots that tiering now adds.
  return [await replaceRows(task, { target: 'tag' in choice ? { ...choice, uuid } : { snapshotId: id, uuid } }), id];
}
