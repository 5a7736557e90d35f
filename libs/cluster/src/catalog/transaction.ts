// NATS writes one key at a time. A change to several is therefore first stored as one entry, which every replica applies whole.
import { MillraceError } from '@millrace/model';
import type { ClusterContext } from '../context.js';
import { type CatalogWrite, encodeEntry, type Receipt, type StoredEntry, transactionKey } from './entries.js';

/** Makes all of the writes or none. Throws VERSION_CONFLICT if the catalog has changed since `revision`. */
export async function commit(
  cluster: ClusterContext,
  changes: readonly CatalogWrite[],
  revision: number,
  receipt: Receipt,
): Promise<void> {
  // Each entry gets the receipt, since the transaction's own entry soon goes.
  const writes = changes.map(([key, entry]): CatalogWrite => [key, entry && ({ ...entry, receipt } as StoredEntry)]);
  const [first, second] = writes;
  if (!first) return;
  // Each entry must also fit by itself, or the transaction could never be finished.
  if (second) for (const [key, entry] of writes) encoded(cluster, key, entry);
  // A delete by itself has no value to carry the receipt.
  const [key, entry]: [string, StoredEntry] =
    second || !first[1] ? [transactionKey, { kind: 'transaction', writes }] : [first[0], first[1]];
  const value = encoded(cluster, key, { ...entry, receipt });
  await cluster.catalog.reach(await cluster.stores.catalog.replaceAt(key, value, revision));
}

/** Copies the writes of the stored transaction, if there is one, to their own keys. No other change may come before this. */
export async function finishTransaction(cluster: ClusterContext): Promise<void> {
  const { catalog, stores } = cluster;
  const transaction = catalog.entry(transactionKey);
  if (transaction?.kind !== 'transaction') return;
  const storedAt = catalog.revisionOf(transactionKey);
  // A key's own revision would be no fence: it is 0 again once its tombstone has been purged.
  let { revision } = catalog;
  for (const [key, entry] of transaction.writes.filter(([key]) => catalog.revisionOf(key) < storedAt)) {
    revision = await stores.catalog.replaceAt(key, encoded(cluster, key, entry), revision);
  }
  await catalog.reach(await stores.catalog.replaceAt(transactionKey, undefined, revision));
}

function encoded({ bus }: ClusterContext, key: string, entry: StoredEntry | null): Uint8Array | undefined {
  const value = entry ? encodeEntry(entry) : undefined;
  if (!value || value.length <= bus.payloadBytesMax) return value;
  const what = key === transactionKey ? "the statement's changes to the catalog" : `the catalog entry ${key}`;
  throw new MillraceError('LIMIT_EXCEEDED', `${what} would exceed ${bus.payloadBytesMax} bytes`);
}
