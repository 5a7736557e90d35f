import { posix } from 'node:path';
import { ignoring } from '@millrace/model';
import { mapAtOnce } from '../collections.js';
import { EntryKind, type EntryRecord } from '../format/avro.js';
import type { Snapshot } from '../format/snapshot.js';
import type { Branch } from '../meta/branch.js';
import { manifestPath, manifestsOf, netEntries, readRecords } from '../meta/manifests.js';
import { dataFilesOf, indexesOf, indexPath } from '../meta/state.js';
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
export async function tableNeeds(at: Branch, standIn?: Snapshot): Promise<Needs> {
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
  const orLeave = ignoring('DATA_DAMAGED');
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

/** Snapshots go first, oldest first, so that no crash leaves one without its files. */
export async function dropTable(at: Branch): Promise<void> {
  for (const branch of await at.all()) await dropHistory(branch);
  await mapAtOnce(await at.store.list(at.root), ({ name }) => at.store.delete(name));
}

export async function dropHistory(at: Branch): Promise<void> {
  await mapAtOnce(await at.list('tag'), ({ name }) => at.store.delete(name));
  for (const id of await at.ids('snapshot')) await at.store.delete(at.fileOf('snapshot', id));
}
