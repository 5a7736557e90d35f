import { compareText, MillraceError, quoted } from '@millrace/model';
import { type Snapshot, snapshotOfTag, type TagJson, tagExpiryMs, tagJson } from '../format/snapshot.js';
import { type Branch, jsonBytes } from '../meta/branch.js';
import { standalone } from '../meta/foreign.js';
import type { TagListing } from '../results.js';
import { retire } from '../retention/clean-up.js';
import { takeLease } from '../retention/leases.js';
import { tagFiles } from '../retention/roots.js';
import { readTag } from './travel.js';

/** Runs `work` while the snapshot cannot lose its files. */
export async function whileLeased<T>(at: Branch, snapshot: Snapshot, work: () => Promise<T>): Promise<T> {
  const lease = await takeLease(at, snapshot);
  return work().finally(() => lease.release());
}

async function addTag(at: Branch, name: string, tag: TagJson): Promise<void> {
  if (await at.store.putIfAbsent(at.fileOf('tag', name), jsonBytes(tag))) return;
  throw new MillraceError('ALREADY_EXISTS', `${at} already has the tag ${quoted(name)}`);
}

export async function createTag(
  at: Branch,
  name: string,
  snapshot: Snapshot,
  { retainMs, replace }: { retainMs?: number; replace?: boolean },
): Promise<void> {
  const tag = tagJson(standalone(at, snapshot), Date.now(), retainMs);
  const old = replace ? await at.read<TagJson>('tag', name) : undefined;
  await whileLeased(at, snapshot, () =>
    old
      ? retire(at, { tagged: [old] }, () => at.store.put(at.fileOf('tag', name), jsonBytes(tag)))
      : addTag(at, name, tag),
  );
}

export async function renameTag(at: Branch, name: string, newName: string): Promise<void> {
  const tag = await readTag(at, name);
  await whileLeased(at, snapshotOfTag(tag), async () => {
    await addTag(at, newName, tag);
    await at.store.delete(at.fileOf('tag', name));
  });
}

export async function deleteTag(at: Branch, name: string): Promise<boolean> {
  const tag = await at.read<TagJson>('tag', name);
  if (tag) await retire(at, { tagged: [tag] }, () => at.store.delete(at.fileOf('tag', name)));
  return tag !== undefined;
}

export async function listTags(at: Branch): Promise<TagListing[]> {
  return (await tagFiles(at))
    .map(({ name, json, modifiedMs }) => ({
      name,
      snapshot: snapshotOfTag(json),
      createdMs: modifiedMs,
      expiresMs: tagExpiryMs(json),
    }))
    .sort((a, b) => compareText(a.name, b.name));
}
