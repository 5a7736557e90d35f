import { isDeepStrictEqual } from 'node:util';
import { isLogStale, type LakeRecord } from '@millrace/model';
import { type Checkpoint, tipOf } from '../checkpoint/checkpoint.js';
import { settledLock } from '../descriptors.js';
import type { Task } from './task.js';

/** Changes the catalog's record of the lake, unless it says this already. */
export async function record(
  task: Task,
  facts: Pick<LakeRecord, 'epoch' | 'generation'> & Partial<LakeRecord>,
): Promise<void> {
  const known = task.table.lakeRecord;
  const stated = Object.entries({ ...known, ...facts }).filter(([, value]) => value !== undefined);
  const next = { ...Object.fromEntries(stated), epoch: facts.epoch, generation: facts.generation };
  if (!isDeepStrictEqual(next, known)) await task.take({ kind: 'record', record: next });
}

export function reachedBy({ epoch = 0, generation }: Checkpoint): Pick<LakeRecord, 'epoch' | 'generation'> {
  return { epoch, generation };
}

/** Gives a record to a table that was tiered before there were any. Its lake must have passed the check. */
export async function ensureRecord(task: Task): Promise<void> {
  const { table, paimon } = task;
  if (table.lakeRecord || settledLock(table)) return;
  const { checkpoint } = await tipOf(paimon, table);
  if (checkpoint) await record(task, { ...reachedBy(checkpoint), ...(isLogStale(table) && { isLogStale: true }) });
}
