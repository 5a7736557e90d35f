import { MillraceError, rootName, type TableName } from '@millrace/model';
import type { FileStore } from '@millrace/storage';
import { rootPath } from './paths.js';

const ownerFormatVersion = 1;
/** Beside the databases, where Paimon's catalogs do not look. */
const ownersDirectory = '_millrace';

/** Whose a table's directory is. Millrace writes to, and removes, only a directory that it has made. */
export interface Owner {
  readonly cluster: string;
  readonly lineage: string;
}

function ownerFile(table: TableName): string {
  const { database, name } = rootName(table);
  return `${ownersDirectory}/${database}/${name}`;
}

export async function readOwner(store: FileStore, table: TableName): Promise<Owner | undefined> {
  const bytes = await store.read(ownerFile(table));
  const owner: (Owner & { version: number }) | undefined = bytes && JSON.parse(bytes.toString());
  if (!owner || owner.version === ownerFormatVersion) return owner;
  throw new MillraceError('UNKNOWN_FORMAT', `${store.location}/${ownerFile(table)} has format ${owner.version}`);
}

export function writeOwner(store: FileStore, table: TableName, owner: Owner | undefined): Promise<void> {
  if (!owner) return store.delete(ownerFile(table));
  return store.put(ownerFile(table), Buffer.from(JSON.stringify({ version: ownerFormatVersion, ...owner })));
}

/** Throws if the table's directory holds a Paimon table of another cluster or another engine. */
export async function checkNotForeign(store: FileStore, table: TableName, self: Partial<Owner>): Promise<void> {
  const owner = await readOwner(store, table);
  if (owner && (owner.cluster === self.cluster || owner.lineage === self.lineage)) return;
  if ((await store.list(`${rootPath(table)}/schema`)).length === 0) return;
  const directory = `${store.location}/${rootPath(table)}`;
  throw new MillraceError(
    'ALREADY_EXISTS',
    `${directory} holds a table that is not this cluster's; move it, or use another name`,
  );
}
