import type { Link } from '@millrace/access';
import {
  allPartitions,
  hasCode,
  type LakeLock,
  lineageOf,
  MillraceError,
  qualifiedName,
  type TableDescriptor,
  type TableName,
} from '@millrace/model';

export function findTable(link: Link, name: TableName): Promise<TableDescriptor | undefined> {
  return link.directory.load(name).catch((error: unknown) => {
    if (hasCode(error, 'TABLE_NOT_FOUND')) return undefined;
    throw error;
  });
}

/** The newest descriptor of a table that must still be the same one. */
export async function reloaded(link: Link, table: TableDescriptor): Promise<TableDescriptor> {
  const latest = await link.directory.load({ database: table.database, name: table.name });
  if (lineageOf(latest) === lineageOf(table)) return latest;
  throw new MillraceError('TABLE_NOT_FOUND', `table ${qualifiedName(table)} has been dropped`);
}

/** The lineage of the table, or of the one whose branch it is. */
export function rootOf(table: TableDescriptor): string {
  return table.root ?? lineageOf(table);
}

/** The generations of buckets whose logs the lake may still need, oldest first. */
export function generationChain({ lake, id }: TableDescriptor): string[] {
  return [...(lake?.handovers ?? []).map(({ from }) => from), id];
}

export function droppedCount(table: TableDescriptor): number {
  return table.nextPartitionId - 1 - allPartitions(table).length;
}

/** The lock, once the lake alone speaks for its partitions. */
export function settledLock({ lake }: TableDescriptor): LakeLock | undefined {
  return lake?.seal?.isSettled ? lake.seal : undefined;
}
