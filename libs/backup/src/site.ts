import { retrying } from '@millrace/async';
import type { Bus } from '@millrace/bus';
import { type ClusterStores, openStores } from '@millrace/cluster';
import { openFileStore } from '@millrace/storage';

/** The cluster that is backed up or restored. */
export interface Site {
  /** Its user needs the role `node`. */
  readonly bus: Bus;
  /** As the nodes have it. */
  readonly snapshots?: string | undefined;
  /** By default, the one that the nodes have. */
  readonly lake?: string | undefined;
  readonly withoutLake?: boolean | undefined;
  readonly signal: AbortSignal;
  /** Told what the user should know, and what stops nothing. */
  notify?(notice: string): void;
}

/** Longer than an election takes. */
const deadlineMs = 30_000;

export function patiently<T>({ signal }: Site, attempt: () => Promise<T>): Promise<T> {
  return retrying({ deadlineMs, signal }, attempt);
}

export function storesOf(site: Site, replicas: number): Promise<ClusterStores> {
  const files = site.snapshots === undefined ? undefined : openFileStore(site.snapshots);
  return patiently(site, () => openStores(site.bus, replicas, files));
}
