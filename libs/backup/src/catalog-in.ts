import type { KeyValueStore } from '@millrace/bus';
import { type CatalogEntry, encodeEntry, restoreBarrierKey } from '@millrace/cluster';
import { MillraceError } from '@millrace/model';
import { patiently, type Site } from './site.js';

/**
 * Fills the catalog behind a curtain, so that running nodes get all of it at once. A table without its jobs would
 * otherwise let go of the logs and the retired buckets that they need.
 */
export class CatalogRestore {
  constructor(
    private readonly site: Site,
    private readonly store: KeyValueStore,
  ) {}

  /** The key of an entry that the nodes have been shown, if there is one. */
  async firstShown(): Promise<string | undefined> {
    const keys = await this.#keys();
    return keys[0] === restoreBarrierKey ? undefined : keys[0];
  }

  /** The catalog must show nothing. What an interrupted restore has left behind the curtain is removed. */
  async prepare(): Promise<void> {
    const [first, ...left] = await this.#keys();
    if (first === undefined) await put(this.site, this.store, restoreBarrierKey, encodeEntry({ kind: 'curtain' }));
    else if (first !== restoreBarrierKey)
      throw new MillraceError('ALREADY_EXISTS', `${first.replace('.', ' ')} was created during the restore`);
    for (const key of left) await put(this.site, this.store, key, undefined);
  }

  /** Entries of any kind are written as they are. */
  async fill(entries: readonly (readonly [key: string, entry: CatalogEntry])[]): Promise<void> {
    const { site, store } = this;
    for (const [key, entry] of entries) {
      // What an earlier attempt wrote may have moved on since.
      if (!(await patiently(site, () => store.get(key))).value) await put(site, store, key, encodeEntry(entry));
    }
    await put(site, store, restoreBarrierKey, undefined);
  }

  /** Oldest first. */
  async #keys(): Promise<string[]> {
    const { site, store } = this;
    return (await patiently(site, async () => store.entries(await store.latestRevision()))).map(([key]) => key);
  }
}

export async function put(site: Site, store: KeyValueStore, key: string, value: Uint8Array | undefined): Promise<void> {
  await store.replace(key, value, (await patiently(site, () => store.get(key))).revision);
}
