import { randomUUID } from 'node:crypto';
import { type BlobStore, type Bus, ensureStream, KeyValueStore, ObjectStore } from '@millrace/bus';
import { ignoring } from '@millrace/model';
import type { FileStore } from '@millrace/storage';
import { originOf } from '../ingest/origin.js';
import { clusterIdentity, FileSnapshots } from './snapshot-store.js';

/** The cluster's own state in NATS. */
export interface ClusterStores {
  readonly catalog: KeyValueStore;
  /** A heartbeat for each running node. */
  readonly leases: KeyValueStore;
  readonly placement: KeyValueStore;
  /** An auto-increment counter for each table that has such a column. */
  readonly counters: KeyValueStore;
  /** Single facts about the whole cluster. A restored cluster has its own. */
  readonly control: KeyValueStore;
  readonly snapshots: BlobStore;
}

const hourMs = 3_600_000;
/** Rejected events are kept until any of these is passed, the oldest going first. */
const rejectedBounds = { maxAgeMs: 7 * 24 * hourMs, maxMessagesPerSubject: 100_000, maxBytes: 256 * 1024 * 1024 };

/** Holds each event until its buckets have committed it. Only JetStream's own limits bound it. */
export function eventsStream(bus: Bus): string {
  return bus.subjects.storage('events');
}

/** Holds the ids of events that have left the events stream, for as long as a later event could repeat them. */
export function eventIdsStream(bus: Bus): string {
  return bus.subjects.storage('event_ids');
}

export function rejectedStream(bus: Bus): string {
  return bus.subjects.storage('rejected');
}

export function reserveStream(bus: Bus): string {
  return bus.subjects.storage('reserve');
}

/** The key of `control` that is set from the start of a restore to its end. */
export const restoreKey = 'restore';

/** While a restore is unfinished, logs and events may belong to tables that the catalog does not have yet. */
export async function isRestoring({ control }: ClusterStores): Promise<boolean> {
  return (await control.get(restoreKey)).value !== undefined;
}

/** Creates whatever does not exist yet. */
export async function openStores(bus: Bus, replicas: number, snapshotFiles?: FileStore): Promise<ClusterStores> {
  const store = async (name: string, maxAgeMs?: number): Promise<KeyValueStore> => {
    const opened = new KeyValueStore(bus, name);
    await opened.ensure(replicas, maxAgeMs);
    return opened;
  };
  const { subjects } = bus;
  await ensureStream(bus, {
    name: eventsStream(bus),
    description: randomUUID(),
    subjects: [subjects.of('events', '*', '*')],
    replicas,
  });
  await ensureStream(bus, { name: eventIdsStream(bus), subjects: [subjects.of('ids', '*', '*')], replicas });
  await ensureStream(bus, {
    name: rejectedStream(bus),
    subjects: [subjects.of('dead', '*', '*')],
    replicas,
    ...rejectedBounds,
  });
  await ensureStream(bus, {
    name: reserveStream(bus),
    subjects: [subjects.of('reserve', '*')],
    replicas,
    maxMessagesPerSubject: 1,
  });
  const objects = new ObjectStore(bus, 'snapshots');
  await objects.ensure(replicas);
  const control = await store('control');
  // The sooner it is stored, the better. When there is no room, ingest stores it later.
  await originOf(bus, eventsStream(bus), control).catch(ignoring('STORAGE_FULL'));
  return {
    catalog: await store('catalog'),
    // The age limit only clears away the keys of nodes that are long gone.
    leases: await store('leases', hourMs),
    placement: await store('placement'),
    counters: await store('counters'),
    control,
    snapshots: snapshotFiles ? new FileSnapshots(snapshotFiles, await clusterIdentity(control), objects) : objects,
  };
}
