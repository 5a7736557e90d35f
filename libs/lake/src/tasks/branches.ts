import { isDeepStrictEqual } from 'node:util';
import { changeCatalog } from '@millrace/cluster';
import { branchTableName, MillraceError, quoted, rootName, type TableDescriptor } from '@millrace/model';
import type { CommandOf, Figures } from '../commands.js';
import { findTable } from '../descriptors.js';
import { checkLakeFiles, checkSnapshotFiles } from '../gaps/check.js';
import { liftLock, replaceRows } from './replace.js';
import { Task } from './task.js';
import { tier } from './tier.js';

/** The catalog says which branches exist, and names the one that is being made, so that a crash leaves none in the lake alone. */
export async function createBranch(
  task: Task,
  { branch, tag, ifNotExists }: CommandOf<'create-branch'>,
): Promise<Figures> {
  const fork = branchTableName(rootName(task.name), branch);
  if (await findTable(task.context.link, fork)) {
    if (ifNotExists) return [];
    throw new MillraceError('ALREADY_EXISTS', `branch ${quoted(branch)} of ${rootName(task.name).name} already exists`);
  }
  if (tag !== undefined) await checkSnapshotFiles(task.paimon, await task.paimon.snapshot({ tag }));
  await task.take({ kind: 'branching', branch });
  try {
    await task.paimon.evolve(task.table);
    await task.paimon.deleteBranch(branch);
    await task.paimon.createBranch(branch, tag);
    await changeCatalog(task.context.link, { kind: 'fork-table', table: task.name, fork });
  } finally {
    await finishBranching(task);
  }
  await liftLock(await Task.of(task.context, fork));
  return [];
}

export async function deleteBranch(task: Task, branch: string): Promise<Figures> {
  const table = branchTableName(rootName(task.name), branch);
  // The task's own table may be the branch, and the note must outlive that.
  const main = await Task.of(task.context, rootName(task.name));
  const keeper = task.table.name === table.name && main.table.lake ? main : task;
  await keeper.take({ kind: 'branching', branch });
  try {
    await changeCatalog(task.context.link, { kind: 'drop-table', table, ifExists: true });
  } finally {
    await finishBranching(keeper);
  }
  return [];
}

/** Removes the files of a branch that was being made or deleted, unless the catalog has it. */
export async function finishBranching(task: Task): Promise<void> {
  const branch = task.table.lake?.branching;
  if (branch === undefined) return;
  const table = branchTableName(rootName(task.name), branch);
  const isKept = (await findTable(task.context.link, table)) !== undefined;
  if (!isKept) await task.paimon.deleteBranch(branch);
  if (isKept || table.name !== task.name.name) await task.take({ kind: 'branching', branch: undefined });
}

export async function fastForward(task: Task, branch: string): Promise<Figures> {
  const table = await findTable(task.context.link, branchTableName(task.name, branch));
  if (!table) throw new MillraceError('VERSION_NOT_FOUND', `${task.name.name} has no branch ${quoted(branch)}`);
  const source = new Task(task.context, table);
  await checkLakeFiles(task.context, table);
  await liftLock(source);
  await tier(source);
  checkSameColumns(task.table, source.table);
  await task.paimon.checkFastForward(branch);
  return [await replaceRows(task, { target: { branch } })];
}

/** Files name their columns by id, and each branch counts ids for itself. */
function checkSameColumns(main: TableDescriptor, branch: TableDescriptor): void {
  if (isDeepStrictEqual(main.schemas, branch.schemas)) return;
  const remedy = 'give both the same ALTER TABLE statements';
  throw new MillraceError('INVALID_TABLE', `${main.name} and ${branch.name} have different columns; ${remedy}`);
}
