import { randomUUID } from 'node:crypto';
import { exportBucket } from '@millrace/bucket';
import { pinHistory, streamNames, streamState } from '@millrace/bus';
import {
  type ClusterStores,
  clusterIdentity,
  decodeEntry,
  entryKey,
  eventIdsStream,
  eventsStream,
  eventsWriter,
  isRestoring,
  originOf,
} from '@millrace/cluster';
import { hasCode, lineageOf, MillraceError, qualifiedName } from '@millrace/model';
import { type Cut, takeCut } from './cut.js';
import { type BackupRecord, encodeBackup } from './format.js';
import { Extents, familiesOf, findLake } from './lake.js';
import { LakeCut } from './lake-out.js';
import { messagesOf } from './messages.js';
import { patiently, type Site, storesOf } from './site.js';
import { Spool } from './spool.js';

/** The bytes of a backup of a cluster and its lake. The cluster goes on working, and need have no node running. */
export function backUp(site: Site): AsyncIterable<Uint8Array> {
  return encodeBackup(recordsOf(site));
}

async function* recordsOf(site: Site): AsyncGenerator<BackupRecord> {
  const { bus } = site;
  if ((await patiently(site, () => streamNames(bus, bus.subjects.of('events', '>')))).length === 0) {
    throw new MillraceError('BAD_REQUEST', `these NATS servers hold no cluster with the prefix ${bus.subjects.prefix}`);
  }
  const { replicas } = await patiently(site, () => streamState(bus, eventsStream(bus)));
  const stores = await storesOf(site, replicas);
  if (await isRestoring(stores)) throw new MillraceError('IN_USE', 'a restore of this cluster is unfinished');
  let isPinLost = false;
  const stopWatching = bus.onDisconnect(() => {
    isPinLost = true;
  });
  const spool = await Spool.open();
  const pin = await pinHistory(bus);
  try {
    const { lastSequence: idsEnd } = await patiently(site, () => streamState(bus, eventIdsStream(bus)));
    const { cut, lake } = await cutWithLake(site, stores, spool);
    const origin = await patiently(site, () => originOf(bus, eventsStream(bus), stores.control));
    const cluster = await patiently(site, () => clusterIdentity(stores.control));
    yield {
      kind: 'header',
      id: randomUUID(),
      time: Date.now(),
      replicas,
      eventsWriter: eventsWriter(origin),
      eventsEnd: origin.base + cut.events.lastSequence,
      cluster,
      lake: lake?.location,
    };
    for (const [key, value] of cut.catalog) yield { kind: 'catalog', key, value };
    // Counters are read after the cut, so they cover every id that the logs have seen.
    for (const key of new Set(cut.tables.filter(({ settings }) => settings.autoIncrement).map(lineageOf))) {
      const { value } = await patiently(site, () => stores.counters.get(key));
      if (value) yield { kind: 'counter', key, value };
    }
    yield* messagesOf(site, cut, origin, idsEnd);
    await checkNoneDropped(site, stores, cut);
    const extents = new Extents();
    const lakeAdvice = 'check that --lake is as the nodes have it, or pass --without-lake';
    if (lake) yield* advising(lake.records(), lakeAdvice);
    yield* advising(
      bucketsOf(site, stores, cut, extents),
      'check that --snapshots is as the nodes have it, and run CALL sys.maintain() to replace bad snapshots',
    );
    const mismatch = lake?.mismatch(extents, cluster);
    if (mismatch) throw new MillraceError('DATA_DAMAGED', `${mismatch}; ${lakeAdvice}`);
    if (isPinLost)
      throw new MillraceError('UNAVAILABLE', 'the connection to NATS broke during the backup; run it again');
  } finally {
    stopWatching();
    pin.unsubscribe();
    await spool.close();
  }
}

/** A lake that was not asked for, and cannot be found, is left out. */
async function cutWithLake(site: Site, stores: ClusterStores, spool: Spool): Promise<{ cut: Cut; lake?: LakeCut }> {
  const found = await findLake(site, stores);
  const lake = typeof found === 'string' ? undefined : await LakeCut.take(site, stores, found, spool);
  const cut = lake?.cut ?? (await takeCut(site, stores));
  if (lake && (site.lake !== undefined || !lake.isStrange)) return { cut, lake };
  const why = lake ? `the lake at ${lake.location} has none of the tiered tables` : found;
  if (familiesOf(cut.tables).size > 0 && !site.withoutLake)
    site.notify?.(`the backup lacks the rows that only the lake has, since ${why}; --lake includes them`);
  return { cut };
}

async function* bucketsOf(
  site: Site,
  { snapshots }: ClusterStores,
  cut: Cut,
  extents: Extents,
): AsyncGenerator<BackupRecord> {
  const { bus, signal } = site;
  for (const table of cut.tables) {
    for (let bucket = 0; bucket < table.settings.buckets; bucket++) {
      yield { kind: 'bucket', tableId: table.id, bucket };
      extents.begin(table, bucket);
      const end = cut.ends.get(bus.subjects.log(table, bucket).stream) as number;
      for await (const piece of exportBucket({ bus, snapshots, table, bucket, signal }, end)) {
        extents.add(piece);
        yield piece;
      }
    }
  }
}

async function* advising(records: AsyncIterable<BackupRecord>, advice: string): AsyncGenerator<BackupRecord> {
  try {
    yield* records;
  } catch (error) {
    if (!hasCode(error, 'DATA_DAMAGED')) throw error;
    throw new MillraceError('DATA_DAMAGED', `${(error as Error).message}; ${advice}`);
  }
}

/** Dropping a table removes its waiting events and rejected rows at once, so the backup may have missed some. */
async function checkNoneDropped(site: Site, stores: ClusterStores, { tables, events, rejected }: Cut): Promise<void> {
  const { subjects } = site.bus;
  for (const table of tables) {
    if (!events.subjects.has(subjects.table('events', table)) && !rejected.subjects.has(subjects.table('dead', table)))
      continue;
    const { value } = await patiently(site, () => stores.catalog.get(entryKey('table', table)));
    const entry = value && decodeEntry(value);
    if (entry?.kind === 'table' && lineageOf(entry.table) === lineageOf(table)) continue;
    throw new MillraceError('UNAVAILABLE', `${qualifiedName(table)} was dropped during the backup; run it again`);
  }
}
