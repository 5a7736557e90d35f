import { randomUUID } from 'node:crypto';
import { exportBucket } from '@millrace/bucket';
import { pinHistory, streamNames, streamState } from '@millrace/bus';
import {
  type ClusterStores,
  decodeEntry,
  entryKey,
  eventsStream,
  eventsWriter,
  isRestoring,
  originOf,
} from '@millrace/cluster';
import { hasCode, lineageOf, MillraceError, qualifiedName } from '@millrace/model';
import { type Cut, takeCut } from './cut.js';
import { type BackupRecord, encodeBackup } from './format.js';
import { messagesOf } from './messages.js';
import { patiently, type Site, storesOf } from './site.js';

/** The bytes of a backup. The cluster goes on working, and need have no node running. */
export function backUp(site: Site): AsyncIterable<Uint8Array> {
  return encodeBackup(recordsOf(site));
}

async function* recordsOf(site: Site): AsyncGenerator<BackupRecord> {
  const { bus, signal } = site;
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
  const pin = await pinHistory(bus);
  try {
    const cut = await takeCut(site, stores);
    const { catalog, tables, ends } = cut;
    const time = Date.now();
    const origin = await patiently(site, () => originOf(bus, eventsStream(bus), stores.control));
    const eventsEnd = origin.base + cut.events.lastSequence;
    yield { kind: 'header', id: randomUUID(), time, replicas, eventsWriter: eventsWriter(origin), eventsEnd };
    for (const [key, value] of catalog) yield { kind: 'catalog', key, value };
    // Counters are read after the cut, so they cover every id that the logs have seen.
    for (const key of new Set(tables.filter(({ settings }) => settings.autoIncrement).map(lineageOf))) {
      const { value } = await patiently(site, () => stores.counters.get(key));
      if (value) yield { kind: 'counter', key, value };
    }
    yield* messagesOf(site, cut, origin);
    await checkNoneDropped(site, stores, cut);
    for (const table of tables) {
      for (let bucket = 0; bucket < table.settings.buckets; bucket++) {
        yield { kind: 'bucket', tableId: table.id, bucket };
        const end = ends.get(bus.subjects.log(table, bucket).stream) as number;
        yield* exportBucket({ bus, snapshots: stores.snapshots, table, bucket, signal }, end);
      }
    }
    if (isPinLost)
      throw new MillraceError('UNAVAILABLE', 'the connection to NATS broke during the backup; run it again');
  } catch (error) {
    if (!hasCode(error, 'DATA_DAMAGED')) throw error;
    const advice =
      'check that --snapshots is as the nodes have it, and run CALL sys.maintain() to replace bad snapshots';
    throw new MillraceError('DATA_DAMAGED', `${(error as Error).message}; ${advice}`);
  } finally {
    stopWatching();
    pin.unsubscribe();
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
