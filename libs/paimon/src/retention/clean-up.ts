import { posix } from 'node:path';
import { hasCode, MillraceError } from '@millrace/model';
import { mapAtOnce } from '../collections.js';
import { EntryKind, type EntryRecord } from '../format/avro.js';
import { type Snapshot, tagExpiryMs } from '../format/snapshot.js';
import type { Branch } from '../meta/branch.js';
import { ownUser } from '../meta/foreign.js';
import { manifestPath, manifestsOf, netEntries, readRecords } from '../meta/manifests.js';
import { dataFilesOf, indexesOf, indexPath } from '../meta/state.js';
import type { ExpireRequest } from '../requests.js';
import { liveLeases, tagFiles } from './roots.js';

/** The files that some snapshots need. */
export class Needs {
  /** Manifests, index files and statistics, by path below the table's root. */
  readonly metadata = new Set<string>();
  /** By file name. */
  readonly data = new Map<string, EntryRecord>();

  constructor(private readonly at: Branch) {}

  /** Of a snapshot that follows the one before it in a branch, only the files that its commit added are new. */
  async add(snapshots: readonly Snapshot[], { isBranch = false } = {}): Promise<this> {
    const { at, metadata, data } = this;
    await mapAtOnce(snapshots.entries(), async ([index, snapshot]) => {
      const { id, baseManifestList, deltaManifestList, indexManifest, statistics } = snapshot;
      const manifests = await manifestsOf(at, snapshot);
      const follows = isBranch && snapshots[index - 1]?.id === id - 1;
      for (const entry of await netEntries(
        at,
        follows ? await readRecords(at, 'list', deltaManifestList) : manifests,
      )) {
        if (entry._KIND === EntryKind.add) data.set(entry._FILE._FILE_NAME, entry);
      }
      for (const name of [
        baseManifestList,
        deltaManifestList,
        indexManifest,
        ...manifests.map(({ _FILE_NAME }) => _FILE_NAME),
      ]) {
        if (name) metadata.add(manifestPath(name));
      }
      for (const { _FILE_NAME } of await indexesOf(at, snapshot)) metadata.add(indexPath(_FILE_NAME));
      if (statistics) metadata.add(`statistics/${statistics}`);
    });
    return this;
  }

  has(path: string): boolean {
    return this.metadata.has(path) || this.data.has(posix.basename(path));
  }
}

/** All that the table's branches, tags and leases need. `standIn` takes the place of the snapshots of `at`. */
async function tableNeeds(at: Branch, standIn?: Snapshot): Promise<Needs> {
  // Leases come first: one that is gone by now has left its tag or branch behind.
  const needs = await new Needs(at).add([...(await liveLeases(at)).values()]);
  for (const branch of await at.all()) {
    // All that a listing shows may expire before it is read. Whatever old file a later snapshot needs, this one does.
    const isStoodIn = standIn && branch.name === at.name;
    const anchor = isStoodIn ? standIn : await branch.latest();
    if (anchor) await needs.add([anchor]);
    if (!isStoodIn) await needs.add(await branch.snapshots(), { isBranch: true });
    await needs.add((await tagFiles(branch)).map(({ json }) => json));
  }
  return needs;
}

export interface Retirement {
  /** Of the branch, with rising ids. */
  readonly snapshots?: readonly Snapshot[];
  readonly tagged?: readonly Snapshot[];
  /** The oldest snapshot that stays, when only older ones go: no later one has a file of theirs that this one lacks. */
  readonly successor?: Snapshot;
}

/** Runs `remove`, which takes away snapshot and tag files, and then deletes the files that only those needed. */
export async function retire(
  at: Branch,
  { snapshots = [], tagged = [], successor }: Retirement,
  remove: () => Promise<unknown>,
): Promise<void> {
  // Where a clean-up elsewhere takes a manifest from under this one, the files are left for `removeOrphans`.
  const orLeave = (error: unknown): undefined => {
    if (!hasCode(error, 'DATA_DAMAGED')) throw error;
  };
  const candidates = await pathsOf(at, snapshots, tagged).catch(orLeave);
  await remove();
  if (!candidates?.length) return;
  const needs = await tableNeeds(at, successor).catch(orLeave);
  if (needs)
    await mapAtOnce(
      candidates.filter((path) => !needs.has(path)),
      (path) => at.store.delete(at.shared(path)),
    );
}

async function pathsOf(at: Branch, snapshots: readonly Snapshot[], tagged: readonly Snapshot[]): Promise<string[]> {
  const needs = await (await new Needs(at).add(snapshots, { isBranch: true })).add(tagged);
  return [...(await dataFilesOf(at, [...needs.data.values()])).map(({ path }) => path), ...needs.metadata];
}

export async function expire(at: Branch, request: ExpireRequest): Promise<number> {
  const {
    retainMin,
    retainMax = Number.POSITIVE_INFINITY,
    olderThanMs,
    deletesMax = Number.POSITIVE_INFINITY,
  } = request;
  if (!(retainMin >= 1 && retainMax >= retainMin)) {
    throw new MillraceError(
      'INVALID_OPTION',
      `at least 1 snapshot must be retained, and the maximum (${retainMax}) cannot be below the minimum (${retainMin})`,
    );
  }
  const lapsed = (await tagFiles(at)).filter(
    ({ json }) => (tagExpiryMs(json) ?? Number.POSITIVE_INFINITY) <= Date.now(),
  );
  await retire(at, { tagged: lapsed.map(({ json }) => json) }, () =>
    mapAtOnce(lapsed, ({ name }) => at.store.delete(at.fileOf('tag', name))),
  );

  const ids = await at.ids('snapshot');
  const leased = new Set([...(await liveLeases(at)).values()].map(({ uuid }) => uuid));
  const snapshots: Snapshot[] = [];
  let successor: Snapshot | undefined;
  for (const [index, id] of ids.entries()) {
    successor = await at.snapshot(id);
    if (!successor) continue;
    const left = ids.length - index;
    const isDue = left > retainMin && (left > retainMax || successor.timeMillis < olderThanMs);
    if (!isDue || leased.has(successor.uuid) || snapshots.length >= deletesMax) break;
    snapshots.push(successor);
  }
  // Another engine's snapshot takes its properties from the one before it, which must therefore stay.
  while (successor && successor.commitUser !== ownUser) successor = snapshots.pop();
  if (!successor || snapshots.length === 0) return 0;
  const earliest = successor.id;
  await retire(at, { snapshots, successor }, async () => {
    for (const { id } of snapshots) await at.store.delete(at.fileOf('snapshot', id));
    await at.hint('EARLIEST', earliest);
  });
  return snapshots.length;
}

/** The names that commits and reads give their files, and those of the store's temporary files. Nothing else is ever an orphan. */
export const ownFile =
  /(^|\/)(bucket-\d+\/data-[^/]+|\.[^/]+\.tmp)$|^(manifest|index|statistics|millrace-lease)\/[^/]+$/;

export async function removeOrphans(at: Branch, olderThanMs: number): Promise<string[]> {
  const old = (await at.store.list(at.root)).filter(({ modifiedMs }) => modifiedMs < olderThanMs);
  const [needs, leases] = [await tableNeeds(at), await liveLeases(at)];
  const paths = old.filter(({ name }) => !leases.has(name)).map(({ name }) => name.slice(at.root.length + 1));
  const orphans = paths.filter((path) => ownFile.test(path) && !needs.has(path));
  await mapAtOnce(orphans, (path) => at.store.delete(at.shared(path)));
  return orphans.sort();
}

/** Snapshots go first, oldest first, so that no crash leaves one without its files. */
export async function dropTable(at: Branch): Promise<void> {
  for (const branch of await at.all()) await dropHistory(branch);
  await mapAtOnce(await at.store.list(at.root), ({ name }) => at.store.delete(name));
}

export async function dropHistory(at: Branch): Promise<void> {
  await mapAtOnce(await at.list('tag'), ({ name }) => at.store.delete(name));
  for (const id of await at.ids('snapshot')) await at.store.delete(at.fileOf('snapshot', id));
}
