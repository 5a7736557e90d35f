import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { defineKind, type HostedKind } from '@millrace/actor';
import { retrying } from '@millrace/async';
import { type ClusterContext, clusterIdentity, perRevision } from '@millrace/cluster';
import { qualifiedName, rootName, type TableDefinition, type TableDescriptor, type TableName } from '@millrace/model';
import { checkLakeTable, Warehouse } from '@millrace/paimon';
import { lakeSweepKind } from './actors/sweep.js';
import { TieringActor } from './actors/tiering-actor.js';
import { type TieringProtocol, tieringAddress } from './commands.js';
import { noteLakeLocation } from './directory/location.js';
import { checkNotForeign } from './directory/ownership.js';
import { noLake } from './directory/paths.js';
import { watchLake } from './gaps/watch.js';
import type { KeyQuery, LakeHistory, PageQuery } from './history.js';
import { lakeProcesses } from './process/lake-process.js';
import type { LakeLimits } from './process/limits.js';
import type { OrderRunner } from './process/protocol.js';

export interface TieringOptions {
  /** The tiering's own. It is emptied at the start. */
  readonly scratchDir: string;
  readonly limits: LakeLimits;
}

export interface Tiering {
  readonly kinds: readonly HostedKind[];
  readonly history: LakeHistory;
  close(): Promise<void>;
}

/** One node's part in tiering: the actor kinds, the processes that their actors share, and a watch on its lake. */
export async function openTiering(cluster: ClusterContext, { scratchDir, limits }: TieringOptions): Promise<Tiering> {
  const { bus, catalog, lake, link, stores } = cluster;
  if (lake) await retrying(link, () => noteLakeLocation(stores.control, lake.location));
  await rm(scratchDir, { recursive: true, force: true });
  const shared = { scratchDir, limits, deadlineMs: link.deadlineMs };
  const identity = await clusterIdentity(stores.control);
  const pool = lake && lakeProcesses({ ...shared, location: lake.location, cluster: identity }, link, bus);
  const run: OrderRunner = (order, signal) =>
    pool ? pool.use({ signal }, (child) => child.request(order)) : Promise.reject(noLake());
  const families = perRevision(catalog, () => {
    const byRoot = new Map<string, TableDescriptor[]>();
    for (const table of catalog.tables().filter((each) => each.lake ?? each.root)) {
      const root = qualifiedName(rootName(table));
      byRoot.set(root, [...(byRoot.get(root) ?? []), table]);
    }
    return byRoot;
  });
  const query = <T>({ database, name }: TableName, command: PageQuery | KeyQuery, signal: AbortSignal): Promise<T> =>
    run({ table: { database, name }, command }, signal);
  const history: LakeHistory = {
    page: (table, request, signal) => query(table, { ...request, kind: 'page' }, signal),
    find: (table, request, signal) => query(table, { ...request, kind: 'keys' }, signal),
  };
  const kind = defineKind<TieringProtocol>({
    name: 'tiering',
    concurrent: ['run', 'status', 'holds'],
    residents: perRevision(catalog, () =>
      [...families().values()].map(([table]) => tieringAddress(table as TableDescriptor)),
    ),
    activate: async (context) => {
      return new TieringActor(cluster, context, run, () => families().get(context.path.join('.')) ?? []);
    },
  });
  // It reads only snapshots, so it opens no DuckDB.
  const warehouse = lake && new Warehouse(lake, { scratchDir: join(scratchDir, 'watch') });
  const closing = new AbortController();
  const watching = watchLake(cluster, warehouse && { link, warehouse, cluster: identity }, closing.signal);
  const close = async (): Promise<void> => {
    closing.abort();
    await Promise.all([pool?.close(), watching]);
  };
  return { kinds: [kind, lakeSweepKind(cluster, identity)], history, close };
}

/** Throws unless a table with this definition can be tiered. `lineage` is that of a table which exists already. */
export async function checkTierable(
  { lake, stores }: ClusterContext,
  name: TableName,
  definition: TableDefinition,
  lineage?: string,
): Promise<void> {
  checkLakeTable(definition);
  if (lake)
    await checkNotForeign(lake, name, { cluster: await clusterIdentity(stores.control), ...(lineage && { lineage }) });
}
