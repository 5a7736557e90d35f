// Whether a lake fits a backup. The rules are those that the nodes apply; the backup stands in for their buckets.
import type { CatalogEntry } from '@millrace/cluster';
import { generationChain, type Hold, restoredAt } from '@millrace/lake';
import type { TableDescriptor } from '@millrace/model';
import type { BackupHeader } from './format.js';
import type { Extents } from './lake.js';

export function holdsIn(extents: Extents, table: TableDescriptor): Hold[] {
  return generationChain(table).flatMap((generation) =>
    extents
      .of(generation)
      .flatMap(({ hold, start }, bucket) => (hold === undefined ? [] : [{ generation, bucket, offset: hold, start }])),
  );
}

/** Notes in a table that has files in the lake how far its logs reached. */
export function withForkPoint(
  entry: CatalogEntry,
  { cluster, time, extents }: BackupHeader & { extents: Extents },
): CatalogEntry {
  if (entry.kind !== 'table' || !entry.table.archived) return entry;
  const heads = generationChain(entry.table).map((id) => [id, extents.of(id).map(({ head }) => head)] as const);
  return { ...entry, table: restoredAt(entry.table, { cluster, time, heads }) };
}
