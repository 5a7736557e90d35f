import type { Link } from '@millrace/access';
import {
  hasCode,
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
