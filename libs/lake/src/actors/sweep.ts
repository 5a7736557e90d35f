import type { HostedKind } from '@millrace/actor';
import { type ClusterContext, choreKind, droppedLakes, forgetDroppedLake, isRestoring } from '@millrace/cluster';
import type { TableName } from '@millrace/model';
import { runLakeCommand } from '../commands.js';
import { rootOf } from '../descriptors.js';
import { readOwner } from '../directory/ownership.js';

/** A note is written just before its drop, which may then fail. */
const dropMsMax = 600_000;
/** A lake that does not have a dropped table may only be away. It is waited for this long. */
const awayMsMax = 7 * 86_400_000;

/** Removes the files of a table that has been dropped. It leaves them to a sweep while a backup runs. */
export async function purgeDropped(
  { link, stores }: Pick<ClusterContext, 'link' | 'stores'>,
  table: TableName,
): Promise<void> {
  const time = Date.now();
  const [purged] = await runLakeCommand(link, table, { kind: 'purge' });
  if (purged) await forgetDroppedLake(stores.control, table, time);
}

/** Removes the files of tables whose DROP was cut short, or did not reach the lake. */
export function lakeSweepKind({ catalog, lake, link, stores }: ClusterContext, cluster: string): HostedKind {
  return choreKind('lake-sweeper', ({ signal }) => {
    const run = async (): Promise<void> => {
      if (!lake) return;
      const faults: unknown[] = [];
      for (const note of await droppedLakes(stores.control)) {
        try {
          const [table, owner] = [catalog.peek(note), await readOwner(lake, note)];
          // A restore may be bringing the table back, and fills the lake before the catalog.
          if (await isRestoring(stores)) return;
          if (owner?.cluster === cluster && !(table && rootOf(table) === owner.lineage))
            await purgeDropped({ link: { ...link, signal }, stores }, note);
          else await forgetDroppedLake(stores.control, note, Date.now() - (owner ? dropMsMax : awayMsMax));
        } catch (error) {
          faults.push(error);
        }
      }
      if (faults.length > 0) throw faults[0];
    };
    return [{ what: 'removing the lake files of dropped tables', everyMs: 300_000, firstMs: 1000, run }];
  });
}
