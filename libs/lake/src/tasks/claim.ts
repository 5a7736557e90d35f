import { rootName, type TableName } from '@millrace/model';
import { tipOf } from '../checkpoint/checkpoint.js';
import type { Figures } from '../commands.js';
import { findTable, rootOf } from '../descriptors.js';
import { checkNotForeign, readOwner, writeOwner } from '../directory/ownership.js';
import { paimonOf } from '../directory/paths.js';
import type { Task, TaskContext } from './task.js';

/** Takes the table's directory, first removing what a dropped table of the same name has left there. */
export async function claim({ context, table, paimon }: Task): Promise<void> {
  const { store, cluster, warehouse } = context;
  const self = { cluster, lineage: rootOf(table) };
  const owner = await readOwner(store, table);
  if (owner?.cluster === cluster && owner.lineage === self.lineage) return;
  // The snapshots tell whose the directory is, if a copy of the lake has left the owner's file out.
  if (owner || !(await tipOf(paimon, table)).checkpoint) await checkNotForeign(store, table, self);
  if (owner?.cluster === cluster) await paimonOf(warehouse, rootName(table)).drop();
  await writeOwner(store, table, self);
}

/** The owner goes last, so that a sweep finds what a crash has left. */
export async function purge({ store, cluster, warehouse, link }: TaskContext, name: TableName): Promise<Figures> {
  const owner = await readOwner(store, name);
  const table = await findTable(link, name);
  if (owner?.cluster !== cluster || (table && rootOf(table) === owner.lineage)) return [0];
  await paimonOf(warehouse, name).drop();
  await writeOwner(store, name, undefined);
  return [1];
}
