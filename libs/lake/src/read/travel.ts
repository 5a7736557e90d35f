import { MillraceError, qualifiedName, type TableDescriptor } from '@millrace/model';
import type { PaimonTable, Snapshot, SnapshotChoice } from '@millrace/paimon';
import type { Travel } from '@millrace/schema';

/** A version is a tag if there is one of that name, and else a snapshot's id. */
export async function choiceOf(paimon: PaimonTable, travel: Travel): Promise<SnapshotChoice> {
  if (!('version' in travel)) return travel;
  const { version } = travel;
  const isId = /^\d{1,15}$/.test(version) && !(await paimon.tags()).some(({ name }) => name === version);
  return isId ? { snapshotId: Number(version) } : { tag: version };
}

export async function snapshotAt(paimon: PaimonTable, table: TableDescriptor, travel: Travel): Promise<Snapshot> {
  try {
    if (table.archived) return await paimon.snapshot(await choiceOf(paimon, travel));
    throw new MillraceError(
      'VERSION_NOT_FOUND',
      `it has never been tiered, so it has no version ${Object.values(travel)[0]}`,
    );
  } catch (error) {
    throw MillraceError.from(error).within(`table ${qualifiedName(table)}`);
  }
}
