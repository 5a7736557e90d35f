import { randomBytes } from 'node:crypto';
import { type BlobStore, type KeyValueStore, packVersioned, unpackVersioned } from '@millrace/bus';
import { ignoring } from '@millrace/model';
import type { FileStore } from '@millrace/storage';

const identityKey = 'cluster';
const identityFormatVersion = 1;

/** A random name that the cluster gives itself when it is first asked. A restored cluster has a new one. */
export async function clusterIdentity(store: KeyValueStore): Promise<string> {
  for (;;) {
    const { value, revision } = await store.get(identityKey);
    if (value) return unpackVersioned(identityFormatVersion, value, "the cluster's identity");
    const fresh = packVersioned(identityFormatVersion, randomBytes(8).toString('hex'));
    await store.put(identityKey, fresh, revision).catch(ignoring('VERSION_CONFLICT'));
  }
}

/**
 * Snapshots in a directory or in S3, under the cluster's identity, so that clusters which share the place never remove
 * each other's. Those that were written to NATS earlier are still found there.
 */
export class FileSnapshots implements BlobStore {
  constructor(
    private readonly files: FileStore,
    private readonly identity: string,
    private readonly earlier: BlobStore,
  ) {}

  put(name: string, chunks: AsyncIterable<Uint8Array>): Promise<void> {
    return this.files.put(this.#path(name), chunks);
  }

  async *get(name: string): AsyncGenerator<Uint8Array> {
    const isEarlier = !(await this.files.stat(this.#path(name))) && (await this.earlier.list()).includes(name);
    yield* isEarlier ? this.earlier.get(name) : this.files.get(this.#path(name));
  }

  async delete(name: string): Promise<void> {
    await this.files.delete(this.#path(name));
    await this.earlier.delete(name);
  }

  async list(): Promise<string[]> {
    const files = await this.files.list(this.identity);
    return [...files.map(({ name }) => name.slice(this.identity.length + 1)), ...(await this.earlier.list())];
  }

  #path(name: string): string {
    return `${this.identity}/${name}`;
  }
}
