import { bucketRows, TableRef } from '@millrace/access';
import { type Change, currentSchema, type TableDescriptor } from '@millrace/model';
import type { Snapshot } from '@millrace/paimon';
import { following, type Tip } from '../checkpoint/checkpoint.js';
import { inserts } from '../checkpoint/tail.js';
import type { CommandOf, Figures } from '../commands.js';
import { partitionSpec } from '../partitions.js';
import { replaceRows } from './replace.js';
import type { Task } from './task.js';

export async function overwrite(task: Task, command: CommandOf<'overwrite'>): Promise<Figures> {
  const { link } = task.context;
  const staging = new TableRef(link, await link.directory.load(command.stage));
  const written = staging.table.partitions.map(({ values }) => values);
  const isDynamic = command.partitions === 'dynamic' && task.table.partitionKey.length > 0;
  const patterns = isDynamic ? written : [command.partitions === 'dynamic' ? [] : command.partitions];
  if (patterns.length === 0) return [];
  const isWhole = patterns.some((pattern) => pattern.every((value) => value === null));
  if (written.length > 0) await task.take({ kind: 'adopt', partitions: written, lenient: false });
  async function* changes(table: TableDescriptor): AsyncGenerator<Change[]> {
    const { columns } = currentSchema(table);
    for (const bucket of staging.buckets)
      for await (const { rows } of bucketRows(staging, bucket, { columns })) yield inserts(rows);
  }
  const commit = (tip: Tip): Promise<Snapshot> => {
    const { table, paimon } = task;
    const emptied = isWhole ? 'all' : patterns.map((pattern) => partitionSpec(table, pattern));
    return paimon.write({ ...following(tip), definition: table, changes: changes(table), overwrite: emptied });
  };
  return [await replaceRows(task, { partitions: isWhole ? undefined : patterns, commit })];
}
