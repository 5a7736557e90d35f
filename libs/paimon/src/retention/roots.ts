import { MillraceError } from '@millrace/model';
import { mapAtOnce } from '../collections.js';
import type { Snapshot, TagJson } from '../format/snapshot.js';
import { type Branch, parseFile } from '../meta/branch.js';

/*
 * A snapshot's files stay for as long as a snapshot file, a tag or a lease names it. A reader writes its lease
 * and then checks that the snapshot is still named; a clean-up removes names and then looks for leases. So of the two,
 * at least one sees what the other did. Tags and branches are made under a lease.
 */

export interface LeaseJson {
  readonly version: 1;
  readonly expiresMs: number;
  readonly snapshot: Snapshot;
}

export const leaseDirectory = 'millrace-lease';

export interface TagFile {
  readonly name: string;
  readonly modifiedMs: number;
  readonly json: TagJson;
}

export async function tagFiles(at: Branch): Promise<TagFile[]> {
  const tags = await mapAtOnce(await at.list('tag'), async ({ id: name, modifiedMs }) => {
    const json = await at.read<TagJson>('tag', name);
    return json ? [{ name, modifiedMs, json }] : [];
  });
  return tags.flat();
}

/** The leases that have not run out, by file name. */
export async function liveLeases(at: Branch): Promise<Map<string, Snapshot>> {
  const files = (await at.store.list(at.shared(leaseDirectory))).filter(({ name }) => !name.endsWith('.tmp'));
  const leases = await mapAtOnce(files, async ({ name }) => {
    const bytes = await at.store.read(name);
    const lease = bytes && parseFile<LeaseJson>(name, bytes);
    return lease && lease.expiresMs > Date.now() ? [[name, lease.snapshot] as const] : [];
  });
  return new Map(leases.flat());
}

/** Removes the lease `added`, and throws, unless something else names that snapshot too. */
export async function confirmNamed(at: Branch, { id, uuid }: Snapshot, added: string): Promise<void> {
  if ((await at.snapshot(id))?.uuid === uuid) return;
  if ((await tagFiles(at)).some(({ json }) => json.uuid === uuid)) return;
  if ([...(await liveLeases(at))].some(([name, snapshot]) => snapshot.uuid === uuid && name !== added)) return;
  await at.store.delete(added);
  throw new MillraceError('VERSION_NOT_FOUND', `snapshot ${id} of ${at} has expired or was rolled back`);
}
