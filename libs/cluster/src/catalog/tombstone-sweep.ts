import type { KeyValueStore } from '@millrace/bus';
import type { ClusterContext } from '../context.js';
import { isRestoring } from '../stores/stores.js';

/** Removes what deleted keys leave behind in the catalog and in the cluster's notes. */
export class TombstoneSweep {
  /** The revision of each store before which none is left. */
  readonly #swept = new Map<KeyValueStore, number>();

  constructor(private readonly cluster: ClusterContext) {}

  async run(): Promise<void> {
    const { stores, peers } = this.cluster;
    // A restore writes keys on condition that their tombstones are as it found them.
    if (await isRestoring(stores)) return;
    for (const store of [stores.catalog, stores.control]) {
      const [from = 1, revision] = [this.#swept.get(store), await store.latestRevision()];
      if (revision <= from) continue;
      // Every member then has the deletes. A node of a release that cannot do without tombstones does not answer.
      if (store === stores.catalog) await peers.askAll('tombstones', revision);
      await store.purgeTombstones(from, revision);
      this.#swept.set(store, revision);
    }
  }
}
