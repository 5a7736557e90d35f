import { rm } from 'node:fs/promises';
import { defineKind, type HostedKind } from '@millrace/actor';
import { retrying } from '@millrace/bus';
import { type ClusterContext, clusterIdentity, perRevision } from '@millrace/cluster';
import {
  MillraceError,
  qualifiedName,
  rootName,
  type TableDefinition,
  type TableDescriptor,
  type TableName,
} from '@millrace/model';
import { checkLakeTable } from '@millrace/paimon';
import { type TieringProtocol, tieringAddress } from './commands.js';
import type { KeyQuery, LakeHistory, PageQuery } from './history.js';
import { checkNotForeign } from './ownership.js';
import type { StepListener } from './process/lake-process.js';
import { ProcessPool } from './process/pool.js';
import { TieringActor } from './tiering-actor.js';
import { noteWhereabouts } from './whereabouts.js';

export interface TieringOptions {
  /** The tiering's own. It is emptied at the start. */
  readonly scratchDir: string;
  /** For DuckDB in each lake process, which spills beyond it. */
  readonly memoryBytes: number;
  readonly onStep?: StepListener | undefined;
}

export interface Tiering {
  readonly kind: HostedKind;
  readonly history: LakeHistory;
  close(): Promise<void>;
}

export function noLake(): MillraceError {
  return new MillraceError(
    'UNSUPPORTED',
    'this needs a lake: start every node with --lake and a shared directory or an S3 URL',
  );
}

/** One node's part in tiering: the actor kind, and the processes that its actors share. */
export async function openTiering(
  cluster: ClusterContext,
  { scratchDir, memoryBytes, onStep }: TieringOptions,
): Promise<Tiering> {
  const { bus, catalog, lake, link, stores } = cluster;
  if (lake) await retrying(link, () => noteWhereabouts(stores.control, lake.location));
  await rm(scratchDir, { recursive: true, force: true });
  const shared = { scratchDir, memoryBytes, deadlineMs: link.deadlineMs, reportsSteps: onStep !== undefined };
  const pool =
    lake &&
    new ProcessPool(
      { ...shared, location: lake.location, cluster: await clusterIdentity(stores.control) },
      link,
      bus,
      onStep,
    );
  const families = perRevision(catalog, () => {
    const byRoot = new Map<string, TableDescriptor[]>();
    for (const table of catalog.tables().filter((each) => each.lake ?? each.root)) {
      const root = qualifiedName(rootName(table));
      byRoot.set(root, [...(byRoot.get(root) ?? []), table]);
    }
    return byRoot;
  });
  const query = <T>({ database, name }: TableName, command: PageQuery | KeyQuery, signal: AbortSignal): Promise<T> =>
    pool ? pool.run({ table: { database, name }, command }, signal) : Promise.reject(noLake());
  const history: LakeHistory = {
    page: (table, request, signal) => query(table, { ...request, kind: 'page' }, signal),
    find: (table, request, signal) => query(table, { ...request, kind: 'keys' }, signal),
  };
  const kind = defineKind<TieringProtocol>({
    name: 'tiering',
    concurrent: ['run', 'status'],
    residents: perRevision(catalog, () =>
      pool ? [...families().values()].map(([table]) => tieringAddress(table as TableDescriptor)) : [],
    ),
    activate: async (context) => {
      if (!pool) throw noLake();
      return new TieringActor(cluster, context, pool, () => families().get(context.path.join('.')) ?? []);
    },
  });
  return { kind, history, close: async () => pool?.close() };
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
