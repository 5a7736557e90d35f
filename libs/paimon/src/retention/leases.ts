import { randomUUID } from 'node:crypto';
import { hasCode } from '@millrace/model';
import type { Snapshot } from '../format/snapshot.js';
import { type Branch, jsonBytes } from '../meta/branch.js';
import { confirmNamed, type LeaseJson, leaseDirectory } from './roots.js';

/** Keeps the files of a snapshot from every clean-up, in any process. It renews itself until it is released. */
export interface Lease {
  release(): Promise<void>;
}

/** How long the lease of a process that died holds files back. */
const leaseMs = 10 * 60_000;

/**
 * A read goes without a lease if the lake takes no writes, as when it is full. Files never change, so the worst that a
 * clean-up can then do is to fail that read.
 */
export function takeReadLease(at: Branch, snapshot: Snapshot): Promise<Lease | undefined> {
  return takeLease(at, snapshot).catch((error: unknown) => {
    if (hasCode(error, 'VERSION_NOT_FOUND')) throw error;
    return undefined;
  });
}

export async function takeLease(at: Branch, snapshot: Snapshot): Promise<Lease> {
  const name = at.shared(`${leaseDirectory}/lease-${randomUUID()}`);
  const put = (): Promise<void> =>
    at.store.put(name, jsonBytes({ version: 1, expiresMs: Date.now() + leaseMs, snapshot } satisfies LeaseJson));
  await put();
  await confirmNamed(at, snapshot, name);
  // A renewal that fails is tried again in time, and a lease that cannot be deleted runs out.
  let renewing = Promise.resolve();
  const timer = setInterval(() => {
    renewing = renewing.then(put).catch(() => undefined);
  }, leaseMs / 5).unref();
  return {
    async release() {
      clearInterval(timer);
      await renewing;
      await at.store.delete(name).catch(() => undefined);
    },
  };
}
