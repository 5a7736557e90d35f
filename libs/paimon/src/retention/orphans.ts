import { mapAtOnce } from '../collections.js';
import type { Branch } from '../meta/branch.js';
import { tableNeeds } from './clean-up.js';
import { liveLeases } from './roots.js';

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
