import { MillraceError, quoted } from '@millrace/model';
import { type Snapshot, type SnapshotChoice, snapshotOfTag, type TagJson } from '../format/snapshot.js';
import type { Branch } from '../meta/branch.js';
import { checkOwn, interpret, standalone } from '../meta/foreign.js';

export async function readTag(at: Branch, name: string): Promise<TagJson> {
  const tag = await at.read<TagJson>('tag', name);
  if (!tag) throw new MillraceError('VERSION_NOT_FOUND', `${at} has no tag ${quoted(name)}`);
  return standalone(at, await interpret(at, tag));
}

export async function chooseSnapshot(at: Branch, choice: SnapshotChoice): Promise<Snapshot> {
  if ('tag' in choice) return snapshotOfTag(await readTag(at, choice.tag));
  const snapshot = 'snapshotId' in choice ? await at.snapshot(choice.snapshotId) : await latestBy(at, choice.timeMs);
  if (snapshot) return checkOwn(at, snapshot);
  const ids = await at.ids('snapshot');
  const which =
    'snapshotId' in choice ? choice.snapshotId : `at or before ${new Date(choice.timeMs).toJSON() ?? choice.timeMs}`;
  throw new MillraceError(
    'VERSION_NOT_FOUND',
    `${at} has no snapshot ${which}; it has ${ids.length > 0 ? `${ids[0]} to ${ids.at(-1)}` : 'none'}`,
  );
}

/** Times never fall as ids rise. */
async function latestBy(at: Branch, timeMs: number): Promise<Snapshot | undefined> {
  const ids = await at.ids('snapshot');
  let found: Snapshot | undefined;
  for (let [low, high] = [0, ids.length]; low < high; ) {
    const middle = (low + high) >> 1;
    const snapshot = await at.snapshot(ids[middle] as number);
    if (snapshot && !(snapshot.timeMillis <= timeMs)) high = middle;
    else [found, low] = [snapshot, middle + 1];
  }
  return found;
}
