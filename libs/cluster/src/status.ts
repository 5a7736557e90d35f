import { ask } from '@millrace/access';
import {
  type BucketStatus,
  type Bus,
  bucketAddress,
  type ClusterStatus,
  mapConcurrently,
  type NodeStatus,
  streamState,
  type TableStatus,
} from '@millrace/bus';
import { isKeyTable, qualifiedName, stagedAt, type TableDescriptor, type TableName } from '@millrace/model';
import type { ClusterContext } from './context.js';
import { eventBacklog } from './ingest/scout.js';

export async function clusterStatus({ bus, catalog, peers }: ClusterContext): Promise<ClusterStatus> {
  const backlog = new Map((await eventBacklog(bus)).map((table) => [qualifiedName(table), table.events]));
  const describe = async (table: TableDescriptor): Promise<TableStatus> => {
    const logBytes = await logBytesOf(bus, table);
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
  const [nodes, tables] = await Promise.all([
    peers.askAll<NodeStatus>('status', null),
    mapConcurrently(visible, 8, describe),
  ]);
  return { natsVersion: bus.serverVersion, nodes, tables };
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
