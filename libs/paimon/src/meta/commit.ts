import { randomUUID } from 'node:crypto';
import { MillraceError, quoted } from '@millrace/model';
import { groupBy, mapAtOnce, sumOf } from '../collections.js';
import { EntryKind, type IndexRecord, type ListRecord } from '../format/avro.js';
import { type DataFile, misleadsAggregates } from '../format/data-file.js';
import { encodeVectors, type Vector } from '../format/deletion-vectors.js';
import { paimonVersion, type Snapshot } from '../format/snapshot.js';
import type { CommitOptions } from '../requests.js';
import { type LakeSchema, rulesOf } from '../schema/schema.js';
import { type Branch, jsonBytes } from './branch.js';
import { checkOwn, ownUser } from './foreign.js';
import {
  fitsOneManifest,
  fullManifests,
  netEntries,
  smallManifestsMax,
  writeManifests,
  writeRecords,
} from './manifests.js';
import { dataFilesOf, indexPath, State } from './state.js';

/** What a commit does to the state from which it was prepared. */
export interface Delta {
  readonly kind: Snapshot['commitKind'];
  readonly added: readonly DataFile[];
  readonly removed: readonly DataFile[];
  /** The whole new vector of each file that stays and has more rows masked. */
  readonly masked?: ReadonlyMap<DataFile, Vector>;
  /** Whether the delta is wrong if another commit has changed this file. */
  dependsOn(file: DataFile): boolean;
}

/** Each lost race means that another writer has committed. */
const racesMax = 50;

export async function latestState(at: Branch, { expect = {} }: CommitOptions): Promise<State> {
  const snapshot = checkOwn(at, await at.latest());
  for (const [name, value] of Object.entries(expect)) {
    const found = snapshot && Object.hasOwn(snapshot.properties, name) ? snapshot.properties[name] : null;
    if (found !== value)
      throw new MillraceError('VERSION_CONFLICT', `another commit has changed ${quoted(name)} in ${at}`);
  }
  return State.load(at, snapshot);
}

/**
 * Commits on top of `base`, or of later snapshots that leave the delta valid. Where one does not, it removes the
 * delta's files and gives undefined. After an error the commit may have happened, so the files stay.
 */
export async function commit(
  base: State,
  schema: LakeSchema,
  delta: Delta,
  options: CommitOptions,
): Promise<Snapshot | undefined> {
  const { at } = base;
  const indexes = await writeIndexes(base, delta);
  const removals = delta.removed.map((file) => ({ ...file, entry: { ...file.entry, _KIND: EntryKind.delete } }));
  // Incremental reads in other engines throw on an APPEND that removes a file. It removes only files with no live row,
  // so those can leave its base instead.
  const [inBase, inDelta] = delta.kind === 'APPEND' ? [removals, []] : [[], removals];
  const baseRemovals = await writeManifests(at, schema, inBase);
  const deltaList = await writeRecords(at, 'list', await writeManifests(at, schema, [...inDelta, ...delta.added]));
  const rowsOf = (files: readonly DataFile[]): number => sumOf(files, ({ rows }) => rows);
  const deltaRecordCount = rowsOf(delta.added) - rowsOf(inDelta);
  for (let races = 0, parent = base; races < racesMax; races++) {
    const id = (parent.snapshot?.id ?? 0) + 1;
    const properties = Object.entries({ ...parent.snapshot?.properties, ...options.properties });
    const schemaId = Math.max(schema.id, parent.schema?.id ?? 0);
    // As in Paimon, statistics last until the schema changes.
    const statistics = schemaId === parent.schema?.id ? parent.snapshot?.statistics : undefined;
    const snapshot: Snapshot = {
      version: paimonVersion,
      id,
      uuid: randomUUID(),
      schemaId,
      baseManifestList: (await writeRecords(at, 'list', [...(await baseManifests(parent)), ...baseRemovals])).name,
      deltaManifestList: deltaList.name,
      ...(await indexManifest(parent, indexes)),
      commitUser: ownUser,
      commitIdentifier: id,
      commitKind: delta.kind,
      timeMillis: Math.max(Date.now(), parent.snapshot?.timeMillis ?? 0),
      totalRecordCount: (parent.snapshot?.totalRecordCount ?? 0) + deltaRecordCount - rowsOf(inBase),
      deltaRecordCount,
      properties: Object.fromEntries(properties.filter((pair): pair is [string, string] => pair[1] !== null)),
      ...(statistics && { statistics }),
    };
    // The conditional create alone would let a slow writer take an id that has been used and has expired since.
    const isCurrent = (await at.latest())?.uuid === parent.snapshot?.uuid;
    if (isCurrent && (await at.store.putIfAbsent(at.fileOf('snapshot', id), jsonBytes(snapshot)))) {
      // Readers do without a current hint.
      await at.hint('LATEST', id).catch(() => undefined);
      return snapshot;
    }
    parent = await latestState(at, options);
    if (conflicts(base, parent, schema, delta)) break;
  }
  await mapAtOnce(delta.added, ({ path }) => at.store.delete(at.shared(path)));
  return undefined;
}

/** Runs `attempt` until it gives something other than undefined, which stands for a conflict. */
export async function retrying<T>(at: Branch, attempt: () => Promise<T | undefined>): Promise<T> {
  for (let tries = 0; tries < racesMax; tries++) {
    const result = await attempt();
    if (result !== undefined) return result;
  }
  throw new MillraceError('OVERLOADED', `other writers changed ${at} during each of ${racesMax} tries`);
}

function conflicts(base: State, now: State, schema: LakeSchema, delta: Delta): boolean {
  if (now.schema && now.schema.id !== base.schema?.id && rulesOf(now.schema) !== rulesOf(schema)) return true;
  const premise = (state: State): string =>
    state.files
      .filter(delta.dependsOn)
      .map(({ name, bucketId }) => `${name} ${state.indexes.get(bucketId)?._FILE_NAME}`)
      .sort()
      .join();
  return premise(base) !== premise(now);
}

/** The new index file of each bucket whose vectors change; undefined where none is left. */
async function writeIndexes(
  base: State,
  { removed, masked = new Map() }: Delta,
): Promise<Map<string, IndexRecord | undefined>> {
  const gone = new Set(removed);
  const changed = groupBy(
    [...masked.keys(), ...removed.filter((file) => base.maskedRows(file) > 0)],
    ({ bucketId }) => bucketId,
  );
  const indexes = await mapAtOnce(changed, async ([bucketId, files]): Promise<[string, IndexRecord | undefined]> => {
    const vectors = await base.vectors(
      (base.filesByBucket.get(bucketId) ?? []).filter((file) => !gone.has(file) && !masked.has(file)),
    );
    for (const file of files) if (!gone.has(file)) vectors.set(file.name, masked.get(file) as Vector);
    if (vectors.size === 0) return [bucketId, undefined];
    const [{ bytes, ranges }, name] = [encodeVectors(vectors), `index-${randomUUID()}-0`];
    await base.at.store.put(base.at.shared(indexPath(name)), bytes);
    const { _PARTITION, _BUCKET } = (files[0] as DataFile).entry;
    const file = {
      _FILE_NAME: name,
      _FILE_SIZE: bytes.length,
      _ROW_COUNT: ranges.length,
      _DELETIONS_VECTORS_RANGES: ranges,
    };
    return [bucketId, { _VERSION: 1, _KIND: 0, _PARTITION, _BUCKET, _INDEX_TYPE: 'DELETION_VECTORS', ...file }];
  });
  return new Map(indexes);
}

async function indexManifest(
  parent: State,
  changed: ReadonlyMap<string, IndexRecord | undefined>,
): Promise<{ indexManifest?: string }> {
  const records = [...new Map([...parent.indexes, ...changed]).values()].filter((index) => index !== undefined);
  if (records.length === 0) return {};
  return {
    indexManifest:
      changed.size === 0 ? parent.snapshot?.indexManifest : (await writeRecords(parent.at, 'index', records)).name,
  };
}

/** The parent's manifests. Once there are too many small ones they are merged, or else all are rewritten. */
async function baseManifests({ at, schema, manifests, files }: State): Promise<readonly ListRecord[]> {
  // Release 636b3a9 wrote such entries.
  if (schema && files.some(misleadsAggregates)) return writeManifests(at, schema, files);
  const full = fullManifests(manifests);
  if (!schema || manifests.length - full < smallManifestsMax) return manifests;
  const tail = await netEntries(at, manifests.slice(full));
  if (fitsOneManifest(tail))
    return [...manifests.slice(0, full), ...(await writeManifests(at, schema, await dataFilesOf(at, tail)))];
  return writeManifests(at, schema, files);
}
