import { isDeepStrictEqual } from 'node:util';
import { bucketRows, TableRef } from '@millrace/access';
import { changeCatalog } from '@millrace/cluster';
import {
  archivedPartitions,
  branchTableName,
  type Change,
  currentSchema,
  hasCode,
  isKeyTable,
  MillraceError,
  quoted,
  rootName,
  type TableDescriptor,
  type TableName,
} from '@millrace/model';
import type { Snapshot } from '@millrace/paimon';
import type { CommandOf, Figures } from '../commands.js';
import { following, partitionSpec, type Tip, tipOf } from '../position.js';
import { choiceOf, snapshotAt } from '../read/travel.js';
import { inserts } from '../tail.js';
import { liftSeal, replaceRows } from './replace.js';
import { Task } from './task.js';
import { tier } from './tier.js';

export async function overwrite(task: Task, command: CommandOf<'overwrite'>): Promise<Figures> {
  const { link } = task.shop;
  const stage = new TableRef(link, await link.directory.load(command.stage));
  const written = stage.table.partitions.map(({ values }) => values);
  const isDynamic = command.partitions === 'dynamic' && task.table.partitionKey.length > 0;
  const patterns = isDynamic ? written : [command.partitions === 'dynamic' ? [] : command.partitions];
  if (patterns.length === 0) return [];
  const isWhole = patterns.some((pattern) => pattern.every((value) => value === null));
  if (written.length > 0) await task.take({ kind: 'adopt', partitions: written, lenient: false });
  async function* changes(table: TableDescriptor): AsyncGenerator<Change[]> {
    const { columns } = currentSchema(table);
    for (const bucket of stage.buckets)
      for await (const { rows } of bucketRows(stage, bucket, { columns })) yield inserts(rows);
  }
  const commit = (tip: Tip): Promise<Snapshot> => {
    const { table, paimon } = task;
    const emptied = isWhole ? 'all' : patterns.map((pattern) => partitionSpec(table, pattern));
    return paimon.write({ ...following(tip), definition: table, changes: changes(table), overwrite: emptied });
  };
  return [await replaceRows(task, { partitions: isWhole ? undefined : patterns, commit })];
}

/** A snapshot with every write so far. */
async function freshSnapshot(task: Task): Promise<Snapshot> {
  await tier(task, !(await tipOf(task.paimon, task.table)).snapshot);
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

export async function rollBack(task: Task, { to }: CommandOf<'rollback'>): Promise<Figures> {
  const { paimon } = task;
  const { id } = await snapshotAt(paimon, task.table, to);
  const choice = await choiceOf(paimon, to);
  // A tag may have outlived its snapshot. A time must not come to mean one of the snapshots that tiering now adds.
  return [await replaceRows(task, { target: 'tag' in choice ? choice : { snapshotId: id } }), id];
}

async function findTable({ shop }: Task, name: TableName): Promise<TableDescriptor | undefined> {
  return shop.link.directory.load(name).catch((error: unknown) => {
    if (hasCode(error, 'TABLE_NOT_FOUND')) return undefined;
    throw error;
  });
}

/** The catalog says which branches exist. One that only the lake has was left by a crash. */
export async function createBranch(
  task: Task,
  { branch, tag, ifNotExists }: CommandOf<'create-branch'>,
): Promise<Figures> {
  const fork = branchTableName(rootName(task.name), branch);
  if (await findTable(task, fork)) {
    if (ifNotExists) return [];
    throw new MillraceError('ALREADY_EXISTS', `branch ${quoted(branch)} of ${rootName(task.name).name} already exists`);
  }
  await task.paimon.evolve(task.table);
  await task.paimon.deleteBranch(branch);
  await task.paimon.createBranch(branch, tag);
  await changeCatalog(task.shop.link, { kind: 'fork-table', table: task.name, fork });
  await liftSeal(await Task.of(task.shop, fork));
  return [];
}

export async function deleteBranch(task: Task, branch: string): Promise<Figures> {
  const table = branchTableName(rootName(task.name), branch);
  await changeCatalog(task.shop.link, { kind: 'drop-table', table, ifExists: true });
  await task.paimon.deleteBranch(branch);
  return [];
}

export async function fastForward(task: Task, branch: string): Promise<Figures> {
  const table = await findTable(task, branchTableName(task.name, branch));
  if (!table) throw new MillraceError('VERSION_NOT_FOUND', `${task.name.name} has no branch ${quoted(branch)}`);
  const source = new Task(task.shop, table);
  await liftSeal(source);
  await tier(source);
  checkSameColumns(task.table, source.table);
  return [await replaceRows(task, { target: { branch } })];
}

/** Files name their columns by id, and each branch counts ids for itself. */
function checkSameColumns(main: TableDescriptor, branch: TableDescriptor): void {
  if (isDeepStrictEqual(main.schemas, branch.schemas)) return;
  const remedy = 'give both the same ALTER TABLE statements';
  throw new MillraceError('INVALID_TABLE', `${main.name} and ${branch.name} have different columns; ${remedy}`);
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
  const { snapshot, position } = await tipOf(paimon, task.table);
  await paimon.createTag(tag, snapshot as Snapshot, { replace: true });
  return position?.offsets ?? [];
}
