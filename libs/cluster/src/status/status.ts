import { ask } from '@millrace/access';
import { mapConcurrently } from '@millrace/async';
import {
  append,
  type BucketStatus,
  type Bus,
  bucketAddress,
  type ClusterStatus,
  type NodeStatus,
  type Problem,
  purgeSubject,
  streamState,
  type TableStatus,
} from '@millrace/bus';
import {
  isKeyTable,
  MillraceError,
  qualifiedName,
  stagedAt,
  type TableDescriptor,
  type TableName,
} from '@millrace/model';
import type { ClusterContext } from '../context.js';
import { eventBacklog, probeName } from '../ingest/backlog.js';
import { stalledEvents, strayEvents } from '../ingest/problems.js';
import { eventsStream } from '../stores/stores.js';

/** More than a block of a file system, so that it does not fit into one that NATS already has. */
const probeBytes = 16 * 1024;
const probeMsMax = 3000;

/** A part that cannot be read is left out and listed as a problem, so the rest is there when it is needed most. */
export async function clusterStatus(cluster: ClusterContext): Promise<ClusterStatus & { problems: Problem[] }> {
  const { bus, catalog, peers, clock } = cluster;
  const failures = new Map<string, Problem>();
  const orElse = <T>(fallback: T, what: string, part: Promise<T>): Promise<T> =>
    part.catch((error: unknown) => {
      const message = `${what}: ${MillraceError.from(error).message}`;
      failures.set(what, { time: clock.now(), place: 'JetStream', message, isOngoing: true });
      return fallback;
    });
  const probed = orElse(undefined, 'it stores no events, as happens when its disk is full', probeStorage(bus));
  const waiting = await orElse([], 'the waiting events cannot be counted', eventBacklog(bus));
  const backlog = new Map(waiting.map((table) => [qualifiedName(table), table.events]));
  let unreadLogs = 0;
  const measure = (table: TableDescriptor): Promise<number> =>
    logBytesOf(bus, table).catch((error: unknown) => {
      if (catalog.tableById(table.id) === undefined) return 0;
      unreadLogs++;
      throw MillraceError.from(error).within(qualifiedName(table));
    });
  const describe = async (table: TableDescriptor): Promise<TableStatus> => {
    // Each may take a whole time-out.
    const logBytes = unreadLogs > 0 ? 0 : await orElse(0, 'the sizes of logs cannot be read', measure(table));
    return {
      database: table.database,
      name: table.name,
      kind: isKeyTable(table) ? 'key' : 'log',
      buckets: table.settings.buckets,
      partitions: table.partitions.length,
      logBytes,
      pendingEvents: backlog.get(qualifiedName(table)) ?? 0,
    };
  };
  const visible = catalog.tables().filter((table) => table.owner === undefined && stagedAt(table) === undefined);
  visible.sort((left, right) => (qualifiedName(left) < qualifiedName(right) ? -1 : 1));
  const [nodes, tables, stalled, strays] = await Promise.all([
    peers.askAll<NodeStatus>('status', null),
    mapConcurrently(visible, 8, describe),
    stalledEvents(cluster, waiting),
    orElse([], 'the rejected rows cannot be counted', strayEvents(cluster)),
    probed,
  ]);
  return { natsVersion: bus.serverVersion, nodes, tables, problems: [...failures.values(), ...strays, ...stalled] };
}

/** Only storing shows a full disk: NATS then answers every question as usual, and may leave a publish unanswered. */
async function probeStorage(bus: Bus): Promise<void> {
  const subject = bus.subjects.table('events', probeName);
  await append(bus, subject, Buffer.alloc(Math.min(probeBytes, bus.payloadBytesMax)), undefined, probeMsMax);
  await purgeSubject(bus, eventsStream(bus), subject);
}

export interface OwnedSlots {
  readonly id: string;
  readonly slots: readonly number[];
}

/** Starts the actors of any buckets that are passive. */
export async function bucketStatus({ catalog, link, peers }: ClusterContext, name: TableName): Promise<BucketStatus[]> {
  const table = catalog.require(name);
  const nodes = await peers.askAll<OwnedSlots>('slots', null);
  const owners = new Map(nodes.flatMap(({ id, slots }) => slots.map((slot) => [slot, id] as const)));
  const addresses = Array.from({ length: table.settings.buckets }, (_, bucket) => bucketAddress(table, bucket));
  return mapConcurrently(addresses, 16, async (address, bucket) => {
    const { head, shardBytes } = await ask(link, address, 'stats', null);
    return { bucket, owner: owners.get(address.slot) ?? null, changes: head, shardBytes };
  });
}

export async function logBytesOf(bus: Bus, table: TableDescriptor): Promise<number> {
  let bytes = 0;
  for (let part = 0; part < table.streams; part++) {
    bytes += (await streamState(bus, bus.subjects.logStream(table.id, part))).bytes;
  }
  return bytes;
}
