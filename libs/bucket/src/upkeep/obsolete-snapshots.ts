import type { BlobStore, Bus } from '@millrace/bus';
import type { TableSource } from '../environment.js';
import { tailOf } from '../log/log-entries.js';
import { parseSnapshotName } from '../shard/snapshot.js';

/** The snapshots of tables that do not exist, and those that their bucket has replaced but not removed. */
export async function obsoleteSnapshots(bus: Bus, tables: TableSource, store: BlobStore): Promise<string[]> {
  const snapshots = (await store.list()).map((name) => ({ name, ...parseSnapshotName(name) }));
  await tables.sync();
  const newest = new Map<string, number>();
  for (const { tableId, bucket, sequence } of snapshots) {
    newest.set(`${tableId}/${bucket}`, Math.max(sequence, newest.get(`${tableId}/${bucket}`) ?? 0));
  }
  const obsolete: string[] = [];
  for (const { name, tableId, bucket, sequence } of snapshots) {
    const table = tables.tableById(tableId);
    if (table && sequence === newest.get(`${tableId}/${bucket}`)) continue;
    const current = table && (await tailOf(bus, bus.subjects.log(table, bucket))).snapshot;
    if (!table || sequence < (current?.sequence ?? 0)) obsolete.push(name);
  }
  return obsolete;
}
