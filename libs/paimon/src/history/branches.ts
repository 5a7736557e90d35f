import { compareText, MillraceError, quoted } from '@millrace/model';
import { mapAtOnce } from '../collections.js';
import { type Snapshot, type SnapshotChoice, snapshotOfTag } from '../format/snapshot.js';
import { type Branch, jsonBytes, mainBranch } from '../meta/branch.js';
import { retrying } from '../meta/commit.js';
import { checkOwn } from '../meta/foreign.js';
import type { BranchListing } from '../results.js';
import { dropHistory, retire } from '../retention/clean-up.js';
import { type TagFile, tagFiles } from '../retention/roots.js';
import { addSchema } from '../schema/evolve.js';
import type { LakeSchema, SchemaJson } from '../schema/schema.js';
import { whileLeased } from './tags.js';
import { chooseSnapshot, readTag } from './travel.js';

/** A branch exists once it has its first schema, which is therefore written last and deleted first. */
const exists = async (at: Branch): Promise<boolean> => (await at.ids('schema'))[0] === 0;

const put = (at: Branch, kind: 'schema' | 'snapshot' | 'tag', id: number | string, json: unknown): Promise<void> =>
  at.store.put(at.fileOf(kind, id), jsonBytes(json));

function refuseMain(at: Branch, action: string): void {
  if (at.name === mainBranch) throw new MillraceError('INVALID_NAME', `the branch '${mainBranch}' cannot be ${action}`);
}

export async function createBranch(from: Branch, name: string, tagName: string | undefined): Promise<void> {
  const at = from.sibling(name);
  refuseMain(at, 'created');
  if (/^\d+$/.test(name))
    throw new MillraceError('INVALID_NAME', `bad branch name ${quoted(name)}: it must not be a number`);
  if (await exists(at)) throw new MillraceError('ALREADY_EXISTS', `${at} already exists`);
  const tag = tagName === undefined ? undefined : await readTag(from, tagName);
  const [first, ...later] = (await from.schemas()).filter(({ id }) => !tag || id <= tag.schemaId);
  if (!first) throw new MillraceError('VERSION_NOT_FOUND', `${from} does not exist`);
  await removeFiles(at);
  const fill = async (): Promise<void> => {
    await mapAtOnce(later, ({ id, json }) => put(at, 'schema', id, json));
    if (tag) {
      await put(at, 'tag', tagName as string, tag);
      await put(at, 'snapshot', tag.id, snapshotOfTag(tag));
    }
    await put(at, 'schema', first.id, first.json);
  };
  await (tag ? whileLeased(from, snapshotOfTag(tag), fill) : fill());
}

export async function deleteBranch(at: Branch): Promise<boolean> {
  refuseMain(at, 'deleted');
  const existed = await exists(at);
  const retired = existed
    ? { snapshots: await at.snapshots(), tagged: (await tagFiles(at)).map(({ json }) => json) }
    : {};
  await retire(at, retired, () => removeFiles(at));
  return existed;
}

async function removeFiles(at: Branch): Promise<void> {
  await at.store.delete(at.fileOf('schema', 0));
  await dropHistory(at);
  await mapAtOnce(await at.store.list(at.directory), ({ name }) => at.store.delete(name));
}

export async function listBranches(at: Branch): Promise<BranchListing[]> {
  return [...(await at.others())]
    .flatMap(([name, files]) => {
      const first = files.find((file) => file.name === at.sibling(name).fileOf('schema', 0));
      return first ? [{ name, createdMs: first.modifiedMs }] : [];
    })
    .sort((a, b) => compareText(a.name, b.name));
}

/** Newest first, so that what is left is always a history that the branch once had. */
export async function erase(at: Branch, snapshots: readonly Snapshot[], tags: readonly TagFile[]): Promise<void> {
  await mapAtOnce(tags, ({ name }) => at.store.delete(at.fileOf('tag', name)));
  for (const { id } of snapshots.toReversed()) await at.store.delete(at.fileOf('snapshot', id));
}

export async function rollback(at: Branch, choice: SnapshotChoice): Promise<Snapshot> {
  const target = await chooseSnapshot(at, choice);
  const all = await at.snapshots();
  const isKept = all.some(({ uuid }) => uuid === target.uuid);
  // A tag's snapshot may have expired, or belong to a history that a fast-forward replaced.
  const snapshots = all.filter(({ id }) => !isKept || id > target.id);
  const tags = (await tagFiles(at)).filter(({ json }) => json.id > target.id);
  await retire(at, { snapshots, tagged: tags.map(({ json }) => json) }, async () => {
    if (!isKept) await put(at, 'snapshot', target.id, target);
    await erase(
      at,
      snapshots.filter(({ id }) => id !== target.id),
      tags,
    );
    if (!isKept) await at.hint('EARLIEST', target.id);
    await at.hint('LATEST', target.id);
  });
  return target;
}

export async function fastForward(from: Branch): Promise<Snapshot> {
  refuseMain(from, 'fast-forwarded');
  if (!(await exists(from))) throw new MillraceError('VERSION_NOT_FOUND', `${from} does not exist`);
  const taken = await from.snapshots();
  const [first, last] = [taken[0], taken.at(-1)];
  if (!first || !last) throw new MillraceError('VERSION_NOT_FOUND', `${from} has no snapshot`);
  checkOwn(from, last);
  const main = from.sibling(mainBranch);
  await adoptSchemas(main, await from.schemas());
  const own = await main.snapshots();
  const takenIds = new Set(taken.map(({ uuid }) => uuid));
  // Main's earlier snapshots stay only if the branch's continue them.
  const isContinued = own.some(({ uuid }) => uuid === first.uuid);
  const snapshots = own.filter(({ id, uuid }) => !isContinued || (id > first.id && !takenIds.has(uuid)));
  const tags = (await tagFiles(main)).filter(({ json }) => json.id >= first.id && !takenIds.has(json.uuid));
  const takenTags = await tagFiles(from);
  await retire(main, { snapshots, tagged: tags.map(({ json }) => json) }, async () => {
    await erase(main, snapshots, tags);
    for (const snapshot of taken) await put(main, 'snapshot', snapshot.id, snapshot);
    await mapAtOnce(takenTags, ({ name, json }) => put(main, 'tag', name, json));
    if (!isContinued) await main.hint('EARLIEST', first.id);
    await main.hint('LATEST', last.id);
  });
  return last;
}

/** Gives main every schema of a branch, and makes the last of them its latest. */
async function adoptSchemas(main: Branch, schemas: readonly LakeSchema[]): Promise<void> {
  const sameContent = (a: SchemaJson, b: SchemaJson): boolean =>
    JSON.stringify({ ...a, id: 0, timeMillis: 0 }) === JSON.stringify({ ...b, id: 0, timeMillis: 0 });
  const own = new Map((await main.schemas()).map(({ id, json }) => [id, json]));
  const clash = schemas.find(({ id, json }) => !sameContent(own.get(id) ?? json, json));
  if (clash) throw new MillraceError('VERSION_CONFLICT', `the branch and ${main} each made another schema ${clash.id}`);
  for (const { id, json } of schemas) if (!own.has(id)) await put(main, 'schema', id, json);
  const { json } = schemas.at(-1) as LakeSchema;
  await retrying(main, async () => {
    const latest = (await main.latestSchema()) as LakeSchema;
    return sameContent(latest.json, json) ? latest : addSchema(main, json, latest);
  });
}
