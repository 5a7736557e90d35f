import { randomUUID } from 'node:crypto';
import { MillraceError, quoted } from '@millrace/model';
import { inBatches, mapAtOnce } from '../collections.js';
import { decodeAvro, EntryKind, type EntryRecord, encodeAvro, type ListRecord, type Records } from '../format/avro.js';
import { type DataFile, encodeStats, partitionIn, publishedEntry, statsOfValues } from '../format/data-file.js';
import type { Snapshot } from '../format/snapshot.js';
import type { LakeSchema } from '../schema/schema.js';
import type { Branch } from './branch.js';

const entriesMax = 4096;
/** A snapshot names at most this many manifests that are not full. */
export const smallManifestsMax = 16;
const prefixes = { list: 'manifest-list', entry: 'manifest', index: 'index-manifest' } as const;

export const manifestPath = (name: string): string => `manifest/${name}`;

export async function readShared(at: Branch, path: string): Promise<Buffer> {
  const bytes = await at.store.read(at.shared(path));
  if (bytes) return bytes;
  throw new MillraceError('DATA_DAMAGED', `the file ${quoted(path)} is missing from ${at.location}`);
}

export function readRecords<Kind extends keyof Records>(
  at: Branch,
  kind: Kind,
  name: string,
): Promise<Records[Kind][]> {
  return at.workspace.metadata.get(at.shared(name), async () => {
    const value = await decodeAvro<Kind>(await readShared(at, manifestPath(name))).catch((error) => {
      throw MillraceError.from(error, 'DATA_DAMAGED').within(`cannot read the ${prefixes[kind]} ${quoted(name)}`);
    });
    return { value, weight: value.length + 1 };
  });
}

export async function writeRecords<Kind extends keyof Records>(
  at: Branch,
  kind: Kind,
  records: readonly Records[Kind][],
): Promise<{ name: string; bytes: number }> {
  const name = `${prefixes[kind]}-${randomUUID()}-0`;
  const bytes = await encodeAvro(kind, records);
  await at.store.put(at.shared(manifestPath(name)), bytes);
  await at.workspace.metadata.get(at.shared(name), async () => ({ value: records, weight: records.length + 1 }));
  return { name, bytes: bytes.length };
}

export async function manifestsOf(at: Branch, snapshot: Snapshot): Promise<ListRecord[]> {
  const lists = [snapshot.baseManifestList, snapshot.deltaManifestList];
  return (await mapAtOnce(lists, (name) => readRecords(at, 'list', name))).flat();
}

/** The entries that remain when each delete has cancelled the add before it. */
export async function netEntries(at: Branch, manifests: readonly ListRecord[]): Promise<EntryRecord[]> {
  const net = new Map<string, EntryRecord>();
  for (const entries of await mapAtOnce(manifests, ({ _FILE_NAME }) => readRecords(at, 'entry', _FILE_NAME))) {
    for (const entry of entries) {
      const name = entry._FILE._FILE_NAME;
      if (entry._KIND === EntryKind.add || !net.delete(name)) net.set(name, entry);
    }
  }
  return [...net.values()];
}

/** Each file is written with the kind of its entry. */
export function writeManifests(at: Branch, schema: LakeSchema, files: readonly DataFile[]): Promise<ListRecord[]> {
  return mapAtOnce(
    inBatches(files, () => 1, entriesMax),
    async (batch) => {
      const { name, bytes } = await writeRecords(at, 'entry', batch.map(publishedEntry));
      const partitions = batch.map((file) => partitionIn(schema, file));
      const stats = schema.partitionKey.map((_, index) => statsOfValues(partitions.map((row) => row[index] ?? null)));
      const added = batch.filter(({ entry }) => entry._KIND === EntryKind.add).length;
      return {
        _VERSION: 2,
        _FILE_NAME: name,
        _FILE_SIZE: bytes,
        _NUM_ADDED_FILES: added,
        _NUM_DELETED_FILES: batch.length - added,
        _PARTITION_STATS: encodeStats(schema.partitionKey, stats),
        _SCHEMA_ID: schema.id,
      };
    },
  );
}

/** How many manifests at the front hold nothing but adds, and as many as they can. */
export function fullManifests(manifests: readonly ListRecord[]): number {
  const index = manifests.findIndex(({ _NUM_ADDED_FILES }) => _NUM_ADDED_FILES < entriesMax);
  return index < 0 ? manifests.length : index;
}

export function fitsOneManifest(entries: readonly EntryRecord[]): boolean {
  return entries.length < entriesMax;
}
