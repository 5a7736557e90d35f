import { currentSchema, isKeyTable, msPerDay, type TableDescriptor } from '@millrace/model';
import { lakeSettings } from '@millrace/schema';
import { tipOf } from '../checkpoint/checkpoint.js';
import type { CommandOf, Figures } from '../commands.js';
import { partitionSpec } from '../partitions.js';
import { createTag } from './tags.js';
import type { Task } from './task.js';

export async function compact({ paimon, table }: Task, command: CommandOf<'compact'>): Promise<Figures> {
  const partitions = command.partitions?.map((pattern) => partitionSpec(table, pattern));
  const order = command.order ?? (command.strategy === 'full' ? clusteringOf(table) : undefined);
  const snapshot = await paimon.compact({
    strategy: command.strategy,
    ...(partitions && { partitions }),
    ...(order && { order }),
  });
  return snapshot ? [snapshot.id] : [];
}

/** A key table's files are sorted by its key. */
function clusteringOf(table: TableDescriptor): CommandOf<'compact'>['order'] {
  const { clustering } = lakeSettings(table);
  if (!clustering || isKeyTable(table)) return undefined;
  const { columns } = currentSchema(table);
  return {
    strategy: clustering.strategy === 'order' ? 'order' : 'zorder',
    columns: clustering.columns.flatMap((name) => columns.find((column) => column.name === name)?.id ?? []),
  };
}

export async function expire({ paimon, table }: Task, command: CommandOf<'expire'>): Promise<Figures> {
  const settings = lakeSettings(table);
  const { retainMax = settings.snapshotsMax, olderThanMs = Date.now() - settings.snapshotMs, deletesMax } = command;
  const { retainMin = Math.min(settings.snapshotsMin, retainMax ?? Number.POSITIVE_INFINITY) } = command;
  const bounds = { ...(retainMax !== undefined && { retainMax }), ...(deletesMax !== undefined && { deletesMax }) };
  return [await paimon.expire({ retainMin, olderThanMs, ...bounds })];
}

export async function removeOrphans({ paimon }: Task, { olderThanMs }: CommandOf<'remove-orphans'>): Promise<Figures> {
  return [(await paimon.removeOrphans(olderThanMs ?? Date.now() - msPerDay)).length];
}

/** Tags are named as Paimon names them, by the start of their period in UTC: `2025-05-16`, or `2025-05-16 09`. */
export async function tagPeriod(task: Task): Promise<Figures> {
  const { tagPeriodMs } = lakeSettings(task.table);
  if (tagPeriodMs === undefined) return [];
  const start = new Date((Math.floor(Date.now() / tagPeriodMs) - 1) * tagPeriodMs).toISOString();
  const tag = start.slice(0, tagPeriodMs === msPerDay ? 10 : 13).replace('T', ' ');
  if ((await task.paimon.tags()).some(({ name }) => name === tag)) return [];
  return createTag(task, { kind: 'create-tag', tag, replace: false });
}

export async function measure({ paimon, table }: Task): Promise<Figures> {
  const partitions = await paimon.partitions((await tipOf(paimon, table)).snapshot);
  return partitions.reduce<[number, number, number]>(
    ([total, count, largest], { bytes, files }) => [total + bytes, count + files, Math.max(largest, bytes)],
    [0, 0, 0],
  );
}
