import { carryLoadJournals, type Link, TableRef } from '@millrace/access';
import type { HostedKind } from '@millrace/actor';
import { mapConcurrently } from '@millrace/async';
import { deleteStream, isHistoryPinned, streamNames, streamState } from '@millrace/bus';
import { generationsOf, qualifiedName, type TableDescriptor } from '@millrace/model';
import { partitionPlan } from '@millrace/schema';
import { changeCatalog } from './catalog/catalog-actor.js';
import { isTieringDue } from './catalog/lake-rules.js';
import { tableIdOfLog } from './catalog/table-storage.js';
import { TombstoneSweep } from './catalog/tombstone-sweep.js';
import { userWriteRefusal } from './catalog/writers.js';
import { choreKind } from './chores.js';
import type { ClusterContext } from './context.js';
import { spentGeneration } from './rescale/rescaler.js';
import { observeLogs } from './status/measures.js';
import { isRestoring } from './stores/stores.js';

const minuteMs = 60_000;
const maintainMsMax = 10 * minuteMs;

/** The cluster's work by the clock. Active buckets look after themselves; this reaches the passive ones too. */
export function housekeepingKind(cluster: ClusterContext, obsoleteSnapshots: () => Promise<string[]>): HostedKind {
  return choreKind('housekeeper', ({ signal, logger }) => {
    const link = { ...cluster.link, signal };
    const forEachTable = async (run: (table: TableDescriptor) => Promise<void>): Promise<void> => {
      for (const table of cluster.catalog.tables()) {
        await run(table).catch((error: unknown) => {
          if (!signal.aborted) logger.warn('housekeeping of a table failed', { table: qualifiedName(table), error });
        });
      }
    };
    observeLogs(cluster, signal);
    const orphans = new OrphanSweep(cluster, obsoleteSnapshots);
    const tombstones = new TombstoneSweep(cluster);
    return [
      {
        what: 'rolling partitions',
        everyMs: 5000,
        run: () => forEachTable((table) => rollPartitions(cluster, link, table)),
      },
      {
        what: 'maintaining buckets',
        everyMs: 60 * minuteMs,
        firstMs: 10 * minuteMs,
        run: () => forEachTable((table) => maintainBuckets(cluster, link, table, false)),
      },
      {
        what: 'verifying snapshots',
        everyMs: 24 * 60 * minuteMs,
        firstMs: 100 * minuteMs,
        run: () => forEachTable((table) => maintainBuckets(cluster, link, table, true)),
      },
      { what: 'removing orphaned storage', everyMs: 5 * minuteMs, run: () => orphans.run() },
      { what: "removing the catalog's tombstones", everyMs: minuteMs, firstMs: 20_000, run: () => tombstones.run() },
    ];
  });
}

/** Does now, for one table, all that the clock calls for. */
export async function maintainTable(cluster: ClusterContext, table: TableDescriptor): Promise<void> {
  await rollPartitions(cluster, cluster.link, table);
  await maintainBuckets(cluster, cluster.link, table, true);
}

async function rollPartitions({ clock, lake }: ClusterContext, link: Link, table: TableDescriptor): Promise<void> {
  const { create, drop, archive } = partitionPlan(table, clock.now());
  if (create.length + drop.length + archive.length === 0 && !isTieringDue(table, lake !== undefined)) return;
  await changeCatalog(link, { kind: 'roll-partitions', table: { database: table.database, name: table.name } });
}

async function maintainBuckets(
  cluster: ClusterContext,
  link: Link,
  table: TableDescriptor,
  verify: boolean,
): Promise<void> {
  const spent = spentGeneration(cluster, table);
  const { database, name } = table;
  if (spent) {
    if (!userWriteRefusal(cluster.catalog, table)) await carryLoadJournals(link, table);
    await changeCatalog(link, { kind: 'rescale', table: { database, name }, step: 'remove', generation: spent });
  }
  for (const each of generationsOf(table)) if (each.id !== spent) await maintainGeneration(cluster, link, each, verify);
}

/** A bucket that has never been used has no log, and is left asleep. */
async function maintainGeneration(
  { bus }: ClusterContext,
  link: Link,
  table: TableDescriptor,
  verify: boolean,
): Promise<void> {
  const ref = new TableRef(link, table);
  for (let part = 0; part < table.streams; part++) {
    const { subjects } = await streamState(bus, bus.subjects.logStream(table.id, part), bus.subjects.of('log', '>'));
    const used = ref.buckets.filter((bucket) => subjects.has(bus.subjects.log(table, bucket).subject));
    await mapConcurrently(used, 2, (bucket) =>
      ref.ask(bucket, 'maintain', { revision: ref.table.revision, verify }, maintainMsMax),
    );
  }
}

/** Removes the logs and snapshots of tables that do not exist, and snapshots that newer ones have replaced. */
class OrphanSweep {
  /** A table's logs are made just before its catalog entry, so a log goes only when it is an orphan twice running. */
  #candidates = new Set<string>();

  constructor(
    private readonly cluster: ClusterContext,
    private readonly obsoleteSnapshots: () => Promise<string[]>,
  ) {}

  async run(): Promise<void> {
    const { bus, catalog, stores } = this.cluster;
    // Asked before and after, since a restore may start or end meanwhile.
    if (await isRestoring(stores)) return;
    const [streams, snapshots] = [await streamNames(bus, bus.subjects.of('log', '>')), await this.obsoleteSnapshots()];
    if (await isRestoring(stores)) return;
    await catalog.sync();
    const orphans = streams.filter((stream) => {
      const id = tableIdOfLog(stream);
      return id !== undefined && !catalog.tableById(id);
    });
    if (await isHistoryPinned(bus)) return;
    for (const stream of orphans) if (this.#candidates.has(stream)) await deleteStream(bus, stream);
    this.#candidates = new Set(orphans);
    for (const name of snapshots) await stores.snapshots.delete(name);
  }
}
