import { importBucket } from '@millrace/bucket';
import { packVersioned, purgeSubject, streamState, unpackVersioned } from '@millrace/bus';
import {
  type CatalogEntry,
  type ClusterStores,
  clusterIdentity,
  createLogs,
  decodeEntry,
  deleteLogs,
  eventsStream,
  eventsWriter,
  rejectedStream,
  replaceOrigin,
  restoreKey,
} from '@millrace/cluster';
import { generationsOf, MillraceError, present, qualifiedName, type TableDescriptor } from '@millrace/model';
import { CatalogRestore, put } from './catalog-in.js';
import { withForkPoint } from './fit.js';
import { type BackupHeader, type BackupRecord, type BackupSource, decodeBackup } from './format.js';
import { Extents, familiesOf, findLake } from './lake.js';
import { type LakeContents, LakeRestore } from './lake-in.js';
import { MessageRestore } from './messages.js';
import { patiently, type Site, storesOf } from './site.js';

export interface BackupSummary extends BackupHeader, LakeContents {
  readonly catalog: ReadonlyMap<string, CatalogEntry>;
  readonly events: number;
}

/** Kept in the cluster while a restore is unfinished. */
interface Progress {
  readonly backup: string;
  readonly hasData: boolean;
}

const progressFormatVersion = 1;
/** For a backup that does not say how far its events had come. A million a second would take nine years to get here. */
const eventsEndMax = 2 ** 48;

/** Reads a whole backup, and throws unless it is sound. */
export async function verifyBackup(source: BackupSource): Promise<BackupSummary> {
  const catalog = new Map<string, CatalogEntry>();
  const tables = new Map<string, TableDescriptor>();
  const [directories, extents] = [new Map<string, string[]>(), new Extents()];
  let header: BackupHeader | undefined;
  let events = 0;
  for await (const record of decodeBackup(source)) {
    switch (record.kind) {
      case 'header':
        header = record;
        break;
      case 'catalog': {
        const entry = decodeEntry(record.value);
        catalog.set(record.key, entry);
        for (const table of tablesIn(entry)) tables.set(table.id, table);
        break;
      }
      case 'message':
        if (record.tokens[0] === 'events') events++;
        break;
      case 'lake':
        if (!directories.has(record.directory)) directories.set(record.directory, []);
        if (/(^|\/)tag\/tag-[^/]+$/.test(record.path)) directories.get(record.directory)?.push(record.path);
        break;
      case 'bucket':
        extents.begin(tables.get(record.tableId), record.bucket);
        break;
      case 'entry':
      case 'page':
        extents.add(record);
    }
  }
  return { ...present(header, "the backup's header"), catalog, events, directories, extents };
}

function tablesIn(entry: CatalogEntry): TableDescriptor[] {
  return entry.kind === 'table' ? generationsOf(entry.table) : [];
}

/**
 * Fills an empty cluster, whose nodes may be running, and its lake. Nothing is written unless the whole backup is sound
 * and the lake fits it, and the catalog comes last. After an interruption it can be run again. `replicas` replaces every
 * replication factor.
 */
export async function restore(site: Site, source: BackupSource, replicas?: number): Promise<BackupSummary> {
  const summary = await verifyBackup(source);
  const stores = await storesOf(site, replicas ?? summary.replicas);
  const entries = [...summary.catalog].map(
    ([key, entry]) => [key, withForkPoint(withReplicas(entry, replicas), summary)] as const,
  );
  const tables = entries.flatMap(([, entry]) => tablesIn(entry));
  const catalog = new CatalogRestore(site, stores.catalog);
  const note = (hasData: boolean): Promise<void> =>
    put(site, stores.control, restoreKey, packVersioned(progressFormatVersion, { backup: summary.id, hasData }));

  const { value } = await patiently(site, () => stores.control.get(restoreKey));
  const earlier = value && unpackVersioned<Progress>(progressFormatVersion, value, "a restore's progress");
  if (!earlier?.hasData || earlier.backup !== summary.id) {
    await checkEmpty(site, catalog, earlier !== undefined);
    const lake = await prepareLake(site, stores, summary, tables);
    await note(false);
    await patiently(site, () => clear(site, tables));
    await copyData(site, stores, source, { summary, tables, lake });
    await catalog.prepare();
    await note(true);
  }
  await catalog.fill(entries);
  await put(site, stores.control, restoreKey, undefined);
  return summary;
}

/** Puts back only the lake's files, for those tables of which the lake has no snapshot. Gives their count. */
export async function restoreLake(site: Site, source: BackupSource): Promise<number> {
  const summary = await verifyBackup(source);
  if (summary.lake === undefined) throw new MillraceError('BAD_REQUEST', `the backup ${source.name} holds no lake`);
  const stores = await storesOf(site, summary.replicas);
  const found = await findLake(site, stores);
  if (typeof found === 'string') throw new MillraceError('BAD_REQUEST', `--lake is needed, since ${found}`);
  const lake = new LakeRestore(found, await patiently(site, () => clusterIdentity(stores.control)));
  await lake.plan([...summary.catalog.values()].flatMap(tablesIn), summary, false);
  const { records, next } = reread(source, summary);
  for await (const record of records) if (record.kind === 'lake') await lake.put(record, next);
  await lake.finish();
  return summary.directories.size - lake.kept.length;
}

/** Without a lake the restore goes on, since the nodes check whichever they are given. */
async function prepareLake(
  site: Site,
  stores: ClusterStores,
  summary: BackupSummary,
  tables: readonly TableDescriptor[],
): Promise<LakeRestore | undefined> {
  if (familiesOf(tables).size === 0) return undefined;
  const found = await findLake(site, stores);
  if (typeof found === 'string') {
    const remedy =
      summary.lake === undefined
        ? 'the nodes need a copy of the lake from the time of the backup'
        : 'restore --lake-only, with --lake, puts its files back';
    site.notify?.(`the lake is neither restored nor checked, since ${found}; ${remedy}`);
    return undefined;
  }
  const lake = new LakeRestore(found, await patiently(site, () => clusterIdentity(stores.control)));
  await lake.plan(tables, summary, true);
  for (const table of lake.kept)
    site.notify?.(`the lake has files of ${qualifiedName(table)} that fit the backup, so they stay as they are`);
  return lake;
}

/** The records once more. `next` takes one out of turn, for whoever knows what it is. */
function reread(
  source: BackupSource,
  { id }: BackupHeader,
): { records: AsyncIterable<BackupRecord>; next<T>(): Promise<T> } {
  const records = (async function* (): AsyncGenerator<BackupRecord> {
    for await (const record of decodeBackup(source)) {
      if (record.kind === 'header' && record.id !== id)
        throw new MillraceError('DATA_DAMAGED', `the backup ${source.name} was replaced while it was being read`);
      yield record;
    }
  })();
  return { records, next: async <T>() => (await records.next()).value as T };
}

function withReplicas(entry: CatalogEntry, replicas: number | undefined): CatalogEntry {
  if (entry.kind !== 'table' || replicas === undefined) return entry;
  const { table } = entry;
  const options = table.options.map(
    ([name, value]) => [name, name === 'table.replication.factor' ? String(replicas) : value] as const,
  );
  return { kind: 'table', table: { ...table, options, settings: { ...table.settings, replicas } } };
}

async function checkEmpty(site: Site, catalog: CatalogRestore, isRetry: boolean): Promise<void> {
  const first = await catalog.firstShown();
  const { bytes } = await patiently(site, () => streamState(site.bus, eventsStream(site.bus)));
  if (!first && (isRetry || bytes === 0)) return;
  const held = first ? first.replace('.', ' ') : 'waiting events';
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
  readonly lake: LakeRestore | undefined;
}

async function copyData(
  site: Site,
  { snapshots, control, counters }: ClusterStores,
  source: BackupSource,
  plan: Plan,
): Promise<void> {
  const { bus, signal } = site;
  const tables = new Map(plan.tables.map((table) => [table.id, table]));
  const messages = new MessageRestore(site);
  const { records, next } = reread(source, plan.summary);
  for await (const record of records) {
    if (record.kind === 'counter') await put(site, counters, record.key, record.value);
    if (record.kind === 'message') await messages.put(record);
    if (record.kind === 'lake') await plan.lake?.put(record, next);
    if (record.kind === 'bucket') {
      const table = present(tables.get(record.tableId), "a bucket's table");
      await importBucket({ bus, snapshots, table, bucket: record.bucket, signal }, next);
    }
  }
  await plan.lake?.finish();
  const { eventsWriter: writer, eventsEnd: base = eventsEndMax } = plan.summary;
  const origin = { id: writer.slice(eventsWriter({ id: '' }).length), base, ...messages.placed };
  await patiently(site, () => replaceOrigin(bus, eventsStream(bus), control, origin));
}
