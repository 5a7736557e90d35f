import { type BucketPiece, importBucket } from '@millrace/bucket';
import { packVersioned, purgeSubject, streamState, unpackVersioned } from '@millrace/bus';
import {
  type CatalogEntry,
  type ClusterStores,
  createLogs,
  decodeEntry,
  deleteLogs,
  encodeEntry,
  eventsStream,
  eventsWriter,
  rejectedStream,
  replaceOrigin,
  restoreKey,
} from '@millrace/cluster';
import { generationsOf, MillraceError, present, type TableDescriptor } from '@millrace/model';
import { type BackupHeader, type BackupSource, decodeBackup } from './format.js';
import { MessageRestore } from './messages.js';
import { patiently, type Site, storesOf } from './site.js';

export interface BackupSummary extends BackupHeader {
  readonly catalog: ReadonlyMap<string, CatalogEntry>;
  readonly events: number;
}

/** Kept in the cluster while a restore is unfinished. */
interface Progress {
  readonly backup: string;
  readonly hasData: boolean;
}

const progressFormatVersion = 1;
/** A job starts as soon as it is in the catalog, so its tables go first. Any other kind of entry follows these. */
const catalogOrder: readonly string[] = ['database', 'table', 'object'];
/** For a backup that does not say how far its events had come. A million a second would take nine years to get here. */
const eventsEndMax = 2 ** 48;

/** Reads a whole backup, and throws unless it is sound. */
export async function verifyBackup(source: BackupSource): Promise<BackupSummary> {
  const catalog = new Map<string, CatalogEntry>();
  let header: BackupHeader | undefined;
  let events = 0;
  for await (const record of decodeBackup(source)) {
    if (record.kind === 'header') header = record;
    else if (record.kind === 'catalog') catalog.set(record.key, decodeEntry(record.value));
    else if (record.kind === 'message' && record.tokens[0] === 'events') events++;
  }
  return { ...present(header, "the backup's header"), catalog, events };
}

/**
 * Fills an empty cluster, whose nodes may be running. Nothing is written unless the whole backup is sound, and the
 * catalog comes last. After an interruption it can be run again. `replicas` replaces every replication factor.
 */
export async function restore(site: Site, source: BackupSource, replicas?: number): Promise<BackupSummary> {
  const summary = await verifyBackup(source);
  const stores = await storesOf(site, replicas ?? summary.replicas);
  const entries = [...summary.catalog].map(([key, entry]) => [key, withReplicas(entry, replicas)] as const);
  const tables = entries.flatMap(([, entry]) => (entry.kind === 'table' ? generationsOf(entry.table) : []));
  const put = async (store: ClusterStores['control'], key: string, value: Uint8Array | undefined): Promise<void> => {
    await store.replace(key, value, (await patiently(site, () => store.get(key))).revision);
  };
  const note = (hasData: boolean): Promise<void> =>
    put(stores.control, restoreKey, packVersioned(progressFormatVersion, { backup: summary.id, hasData }));

  const { value } = await patiently(site, () => stores.control.get(restoreKey));
  const earlier = value && unpackVersioned<Progress>(progressFormatVersion, value, "a restore's progress");
  if (!earlier?.hasData || earlier.backup !== summary.id) {
    await checkEmpty(site, stores, earlier !== undefined);
    await note(false);
    await patiently(site, () => clear(site, tables));
    await copyData(site, stores, source, {
      summary,
      tables,
      putCounter: (key, bytes) => put(stores.counters, key, bytes),
    });
    await note(true);
  }
  const rankOf = ({ kind }: CatalogEntry): number =>
    catalogOrder.includes(kind) ? catalogOrder.indexOf(kind) : catalogOrder.length;
  for (const [key, entry] of entries.toSorted(([, left], [, right]) => rankOf(left) - rankOf(right))) {
    // What an earlier attempt wrote may have moved on since.
    if (!(await patiently(site, () => stores.catalog.get(key))).value)
      await put(stores.catalog, key, encodeEntry(entry));
  }
  await put(stores.control, restoreKey, undefined);
  return summary;
}

function withReplicas(entry: CatalogEntry, replicas: number | undefined): CatalogEntry {
  if (entry.kind !== 'table' || replicas === undefined) return entry;
  const { table } = entry;
  const options = table.options.map(
    ([name, value]) => [name, name === 'table.replication.factor' ? String(replicas) : value] as const,
  );
  return { kind: 'table', table: { ...table, options, settings: { ...table.settings, replicas } } };
}

async function checkEmpty(site: Site, { catalog }: ClusterStores, isRetry: boolean): Promise<void> {
  const [first] = await patiently(site, async () => catalog.entries(await catalog.latestRevision()));
  const { bytes } = await patiently(site, () => streamState(site.bus, eventsStream(site.bus)));
  if (!first && (isRetry || bytes === 0)) return;
  const held = first ? first[0].replace('.', ' ') : 'waiting events';
  throw new MillraceError('ALREADY_EXISTS', `a restore needs an empty cluster, and this one has ${held}`);
}

/** Removes what an interrupted restore left, and makes the logs. */
async function clear({ bus }: Site, tables: readonly TableDescriptor[]): Promise<void> {
  await purgeSubject(bus, eventsStream(bus), bus.subjects.of('events', '*', '*'));
  await purgeSubject(bus, rejectedStream(bus), bus.subjects.of('dead', '*', '*'));
  for (const table of tables) await deleteLogs(bus, table).then(() => createLogs(bus, table));
}

interface Plan {
  readonly summary: BackupSummary;
  readonly tables: readonly TableDescriptor[];
  putCounter(key: string, value: Uint8Array): Promise<void>;
}

async function copyData(
  site: Site,
  { snapshots, control }: ClusterStores,
  source: BackupSource,
  plan: Plan,
): Promise<void> {
  const { bus, signal } = site;
  const tables = new Map(plan.tables.map((table) => [table.id, table]));
  const messages = new MessageRestore(site);
  const records = decodeBackup(source);
  const nextPiece = async (): Promise<BucketPiece> => (await records.next()).value as BucketPiece;
  for await (const record of records) {
    if (record.kind === 'header' && record.id !== plan.summary.id) {
      throw new MillraceError('DATA_DAMAGED', `the backup ${source.name} was replaced while it was being read`);
    }
    if (record.kind === 'counter') await plan.putCounter(record.key, record.value);
    if (record.kind === 'message') await messages.put(record);
    if (record.kind === 'bucket') {
      const table = present(tables.get(record.tableId), "a bucket's table");
      await importBucket({ bus, snapshots, table, bucket: record.bucket, signal }, nextPiece);
    }
  }
  const { eventsWriter: writer, eventsEnd: base = eventsEndMax } = plan.summary;
  const origin = { id: writer.slice(eventsWriter({ id: '' }).length), base, ...messages.placed };
  await patiently(site, () => replaceOrigin(bus, eventsStream(bus), control, origin));
}
