import type { TableName } from '@millrace/model';
import type { Figures } from '../commands.js';
import { rootOf } from '../descriptors.js';
import { checkNotForeign } from '../directory/ownership.js';
import { checkLake, checkLakeFiles } from '../gaps/check.js';
import type { Order } from '../process/protocol.js';
import { acceptLoss } from './accept.js';
import { createBranch, deleteBranch, fastForward, finishBranching } from './branches.js';
import { claim, purge } from './claim.js';
import { overwrite } from './overwrite.js';
import { findKeys, readPage } from './queries.js';
import { ensureRecord } from './record.js';
import { liftLock } from './replace.js';
import { createTag, pin, rollBack, unpin } from './tags.js';
import { Task, type TaskContext } from './task.js';
import { tier } from './tier.js';
import { compact, expire, measure, removeOrphans, tagPeriod } from './upkeep.js';

export async function runCommand(context: TaskContext, name: TableName, command: Order['command']): Promise<unknown> {
  if (command.kind === 'purge') return purge(context, name);
  const task = await Task.of(context, name);
  // These only read, and come straight from a job.
  if (command.kind === 'page') return readPage(task, command);
  if (command.kind === 'keys') return findKeys(task, command);
  if (command.kind === 'check') return checkLakeFiles(context, task.table).then(() => []);
  if (command.kind === 'accept-loss') return acceptLoss(task);
  if (command.kind === 'reclaim') return reclaim(task);
  await checkLake(context, task.table);
  await claim(task);
  await ensureRecord(task);
  await finishBranching(task);
  await liftLock(task);
  switch (command.kind) {
    case 'tier':
      return tier(task);
    case 'overwrite':
      return overwrite(task, command);
    case 'create-tag':
      return createTag(task, command);
    case 'pin':
      return pin(task, command.tag);
    case 'unpin':
      return unpin(task, command);
    case 'measure':
      return measure(task);
    case 'delete-tag':
      return [Number(await task.paimon.deleteTag(command.tag))];
    case 'rename-tag':
      return task.paimon.renameTag(command.tag, command.to).then(() => []);
    case 'rollback':
      return rollBack(task, command);
    case 'create-branch':
      return createBranch(task, command);
    case 'delete-branch':
      return deleteBranch(task, command.branch);
    case 'fast-forward':
      return fastForward(task, command.branch);
    case 'compact':
      return compact(task, command);
    case 'expire':
      return expire(task, command);
    case 'remove-orphans':
      return removeOrphans(task, command);
    case 'tag-period':
      return tagPeriod(task);
  }
}

async function reclaim({ context, table, paimon }: Task): Promise<Figures> {
  await checkNotForeign(context.store, table, { cluster: context.cluster, lineage: rootOf(table) });
  const { snapshots, schemas } = await paimon.reclaim();
  return [snapshots, schemas];
}
