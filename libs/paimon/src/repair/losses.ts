import { hasCode } from '@millrace/model';
import type { DataFile } from '../format/data-file.js';
import type { Snapshot } from '../format/snapshot.js';
import type { Branch } from '../meta/branch.js';
import { commit, latestState, retrying } from '../meta/commit.js';
import { manifestPath } from '../meta/manifests.js';
import { indexPath, State } from '../meta/state.js';
import type { CommitOptions } from '../requests.js';
import type { LakeSchema } from '../schema/schema.js';

/** The size of each file of the table, by its path below the root. */
type Listing = ReadonlyMap<string, number>;

async function listingOf(at: Branch): Promise<Listing> {
  return new Map((await at.store.list(at.root)).map(({ name, bytes }) => [name.slice(at.root.length + 1), bytes]));
}

/** The state of a snapshot, or the path of a file without which it cannot be known. The cache may hold one that has gone. */
async function stateOrLoss(at: Branch, snapshot: Snapshot, listing: Listing): Promise<State | string> {
  const firstLost = (names: readonly (string | undefined)[]): string | undefined =>
    names.flatMap((name) => (name ? [manifestPath(name)] : [])).find((path) => !listing.has(path));
  const schemaPath = (id: number): string => at.fileOf('schema', id).slice(at.root.length + 1);
  const lostList = firstLost([snapshot.baseManifestList, snapshot.deltaManifestList, snapshot.indexManifest]);
  if (lostList) return lostList;
  try {
    const state = await State.load(at, snapshot);
    const schemas = [...new Set(state.files.map(({ schema }) => schema.id))].map(schemaPath);
    return (
      firstLost(state.manifests.map(({ _FILE_NAME }) => _FILE_NAME)) ??
      schemas.find((path) => !listing.has(path)) ??
      state
    );
  } catch (error) {
    if (!hasCode(error, 'DATA_DAMAGED', 'VERSION_NOT_FOUND')) throw error;
    return `that describes snapshot ${snapshot.id} (${(error as Error).message})`;
  }
}

/** The data files whose rows cannot be read, each with the path of what is lost: itself, or its deletion vector. */
function unreadable(state: State, listing: Listing): Map<DataFile, string> {
  const lost = new Map<DataFile, string>();
  for (const file of state.files) {
    const index = state.maskedRows(file) > 0 ? state.indexes.get(file.bucketId) : undefined;
    const vector = index && indexPath(index._FILE_NAME);
    if (listing.get(file.path) !== file.bytes) lost.set(file, file.path);
    else if (vector && listing.get(vector) !== index._FILE_SIZE) lost.set(file, vector);
  }
  return lost;
}

export async function lostFiles(at: Branch, snapshot: Snapshot | undefined): Promise<string[]> {
  if (!snapshot) return [];
  const listing = await listingOf(at);
  const state = await stateOrLoss(at, snapshot, listing);
  return typeof state === 'string' ? [state] : [...new Set(unreadable(state, listing).values())].sort();
}

export async function eraseUnreadable(at: Branch): Promise<void> {
  const listing = await listingOf(at);
  for (let snapshot = await at.latest(); snapshot; snapshot = await at.latest()) {
    if (typeof (await stateOrLoss(at, snapshot, listing)) !== 'string') return;
    await at.store.delete(at.fileOf('snapshot', snapshot.id));
  }
}

export function discardLost(at: Branch, options: CommitOptions): Promise<Snapshot> {
  return retrying(at, async () => {
    const state = await latestState(at, options);
    const lost = unreadable(state, await listingOf(at));
    const delta = {
      kind: 'OVERWRITE',
      added: [],
      removed: [...lost.keys()],
      dependsOn: (file: DataFile) => lost.has(file),
    } as const;
    return commit(state, state.schema as LakeSchema, delta, options);
  });
}
