import { MillraceError } from '@millrace/model';
import type { Snapshot } from '../format/snapshot.js';
import { type Branch, mainBranch } from '../meta/branch.js';
import { State } from '../meta/state.js';
import { tagFiles } from '../retention/roots.js';

/**
 * Whether other engines would misread a snapshot or a tag below `idEnd` if deletion vectors were turned on or off. They
 * go by the latest schema's options: without vectors they show deleted rows, and with them they merge no runs.
 */
export async function wouldMisread(
  at: Branch,
  hasVectors: boolean,
  idEnd = Number.POSITIVE_INFINITY,
): Promise<boolean> {
  const isMisread = async (snapshot: Snapshot | undefined): Promise<boolean> => {
    if (!snapshot || snapshot.id >= idEnd) return false;
    if (!hasVectors) return snapshot.indexManifest !== undefined;
    const state = await State.load(at, snapshot);
    return [...state.filesByBucket.values()].some((files) => state.needsMerge(files));
  };
  for (const id of (await at.ids('snapshot')).toReversed()) if (await isMisread(await at.snapshot(id))) return true;
  for (const { json } of await tagFiles(at)) if (await isMisread(json)) return true;
  return false;
}

/** A fast-forward gives main the branch's options, and leaves it the snapshots and tags from before the branch's first. */
export async function checkVectorsCarryOver(from: Branch): Promise<void> {
  const main = from.sibling(mainBranch);
  const [own, taken, [first]] = await Promise.all([main.latestSchema(), from.latestSchema(), from.ids('snapshot')]);
  if (!own || !taken || own.hasVectors === taken.hasVectors || first === undefined) return;
  if (!(await wouldMisread(main, taken.hasVectors, first))) return;
  const fault = `${from} has another 'deletion-vectors.enabled' than earlier snapshots or tags of the table rely on`;
  throw new MillraceError('INVALID_OPTION', `${fault}; expire or delete those, or give the branch the table's value`);
}
