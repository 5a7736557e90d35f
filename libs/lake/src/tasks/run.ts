import { rootName, type TableName } from '@millrace/model';
import type { Figures } from '../commands.js';
import { findTable } from '../descriptors.js';
import { paimonOf } from '../location.js';
import { checkNotForeign, readOwner, writeOwner } from '../ownership.js';
import { rootOf } from '../position.js';
import type { Order } from '../process/protocol.js';
import { createBranch, deleteBranch, fastForward } from './branches.js';
import { overwrite } from './overwrite.js';
import { findKeys, readPage } from './queries.js';
import { liftSeal } from './replace.js';
import { createTag, pin, rollBack } from './tags.js';
import { Task, type Workshop } from './task.js';
import { tier } from './tier.js';
import { compact, expire, measure, removeOrphans, tagPeriod } from './upkeep.js';

export async function runCommand(shop: Workshop, name: TableName, command: Order['command']): Promise<unknown> {
  if (command.kind === 'purge') return purge(shop, name);
  const task = await Task.of(shop, name);
  // These only read, and come straight from a job.
  if (command.kind === 'page') return readPage(task, command);
  if (command.kind === 'keys') return findKeys(task, command);
  await claim(task);
  if (command.kind === 'reclaim') return task.paimon.reclaim().then(({ snapshots, schemas }) => [snapshots, schemas]);
  await liftSeal(task);
  switch (command.kind) {
    case 'tier':
      return tier(task);
    case 'overwrite':
      return overwrite(task, command);
    case 'create-tag':
      return createTag(task, command);
    case 'pin':
      return pin(task, command.tag);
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

/** Takes the table's directory, first removing what a dropped table of the same name has left there. */
async function claim({ shop, table }: Task): Promise<void> {
  const { store, cluster, warehouse } = shop;
  const self = { cluster, lineage: rootOf(table) };
  const owner = await readOwner(store, table);
  if (owner?.cluster === cluster && owner.lineage === self.lineage) return;
  await checkNotForeign(store, table, self);
  if (owner?.cluster === cluster) await paimonOf(warehouse, rootName(table)).drop();
  await writeOwner(store, table, self);
}

async function purge({ store, cluster, warehouse, link }: Workshop, name: TableName): Promise<Figures> {
  const owner = await readOwner(store, name);
  const table = await findTable(link, name);
  if (owner?.cluster !== cluster || (table && rootOf(table) === owner.lineage)) return [];
  await paimonOf(warehouse, name).drop();
  await writeOwner(store, name, undefined);
  return [];
}
