import { isDeepStrictEqual } from 'node:util';
import { changeCatalog } from '@millrace/cluster';
import { branchTableName, MillraceError, quoted, rootName, type TableDescriptor } from '@millrace/model';
import type { CommandOf, Figures } from '../commands.js';
import { findTable } from '../descriptors.js';
import { liftSeal, replaceRows } from './replace.js';
import { Task } from './task.js';
import { tier } from './tier.js';

/** The catalog says which branches exist. One that only the lake has was left by a crash. */
export async function createBranch(
  task: Task,
  { branch, tag, ifNotExists }: CommandOf<'create-branch'>,
): Promise<Figures> {
  const fork = branchTableName(rootName(task.name), branch);
  if (await findTable(task.shop.link, fork)) {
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
  const table = await findTable(task.shop.link, branchTableName(task.name, branch));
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
