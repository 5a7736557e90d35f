import type { HostedKind } from '@millrace/actor';
import { type ClusterContext, choreKind, isRestoring } from '@millrace/cluster';
import { runLakeCommand } from './commands.js';
import { ownedNames, readOwner } from './ownership.js';
import { rootOf } from './position.js';

/** Removes the files of tables whose DROP was cut short, or did not reach the lake. */
export function lakeSweepKind({ catalog, lake, link, stores }: ClusterContext, cluster: string): HostedKind {
  return choreKind('lake-sweeper', ({ signal }) => {
    const run = async (): Promise<void> => {
      if (!lake || (await isRestoring(stores))) return;
      const faults: unknown[] = [];
      for (const name of await ownedNames(lake)) {
        try {
          const table = catalog.peek(name);
          // A table that is tiered removes the files of an earlier one itself.
          if (table?.lake) continue;
          const owner = await readOwner(lake, name);
          // A restore that has begun meanwhile fills the lake before the catalog.
          if (owner?.cluster === cluster && !(table && rootOf(table) === owner.lineage) && !(await isRestoring(stores)))
            await runLakeCommand({ ...link, signal }, name, { kind: 'purge' });
        } catch (error) {
          faults.push(error);
        }
      }
      if (faults.length > 0) throw faults[0];
    };
    return [{ what: 'removing the lake files of dropped tables', everyMs: 300_000, firstMs: 1000, run }];
  });
}
