import { randomUUID } from 'node:crypto';
import { exportBucket } from '@millrace/bucket';
import { pinHistory, readRange, streamNames, streamState } from '@millrace/bus';
import { eventsOrigin, eventsStream, eventsWriter, isRestoring, rejectedStream } from '@millrace/cluster';
import { hasCode, lineageOf, MillraceError } from '@millrace/model';
import { takeCut } from './cut.js';
import { type BackupRecord, encodeBackup } from './format.js';
import { patiently, type Site, storesOf } from './site.js';

const keptHeaders = ['Content-Type', 'Millrace-Version'];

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
    const { catalog, tables, ends } = await takeCut(site, stores);
    const time = Date.now();
    const origin = await patiently(site, () => eventsOrigin(bus));
    yield { kind: 'header', id: randomUUID(), time, replicas, eventsWriter: eventsWriter(origin) };
    for (const [key, value] of catalog) yield { kind: 'catalog', key, value };
    // Counters and events are read after the cut, so they cover every id and event that the logs have seen.
    for (const key of new Set(tables.filter(({ settings }) => settings.autoIncrement).map(lineageOf))) {
      const { value } = await patiently(site, () => stores.counters.get(key));
      if (value) yield { kind: 'counter', key, value };
    }
    yield* messagesOf(site, eventsStream(bus), 'events');
    yield* messagesOf(site, rejectedStream(bus), 'dead');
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

async function* messagesOf(site: Site, stream: string, kind: string): AsyncGenerator<BackupRecord> {
  const { bus, signal } = site;
  const { lastSequence: to } = await patiently(site, () => streamState(bus, stream));
  for await (const messages of readRange(
    bus,
    { stream, filter: bus.subjects.of(kind, '*', '*'), from: 1, to },
    signal,
  )) {
    for (const { subject, sequence, data, header } of messages) {
      const tokens = bus.subjects.tokensOf(subject);
      // Such a subject names no table, and could not be fenced.
      if (tokens.some((token) => token === '*' || token === '>')) continue;
      const headers = Object.fromEntries(
        keptHeaders.flatMap((name) => (header(name) ? [[name, header(name) as string]] : [])),
      );
      yield { kind: 'message', tokens, sequence, headers, data };
    }
  }
}
