// A copy of a table has two parts: its history, whose files come and go, and the files that this names, which never change.
import { posix } from 'node:path';
import { compareText, MillraceError, quoted } from '@millrace/model';
import type { FileInfo } from '@millrace/storage';
import { groupBy } from '../collections.js';
import type { Snapshot } from '../format/snapshot.js';
import { type Branch, parseFile } from '../meta/branch.js';
import { Needs } from '../retention/clean-up.js';
import { ownFile } from '../retention/orphans.js';
import { leaseDirectory } from '../retention/roots.js';

/** By path below the table's root. */
export type History = readonly (readonly [path: string, bytes: Buffer])[];

const historyDirectories = ['schema', 'snapshot', 'tag', 'branch'];
const temporaryFile = /(^|\/)\.[^/]+\.tmp$/;

async function listBelow(at: Branch, directory: string): Promise<FileInfo[]> {
  return (await at.store.list(directory))
    .map((file) => ({ ...file, name: file.name.slice(at.root.length + 1) }))
    .filter(({ name }) => !temporaryFile.test(name))
    .sort((left, right) => compareText(left.name, right.name));
}

export async function historyFiles(at: Branch): Promise<FileInfo[]> {
  return (await Promise.all(historyDirectories.map((directory) => listBelow(at, at.shared(directory))))).flat();
}

export async function filesNamedBy(at: Branch, history: History | undefined): Promise<FileInfo[]> {
  const files = (await listBelow(at, at.root)).filter(
    ({ name }) => ![...historyDirectories, leaseDirectory].includes(name.split('/')[0] as string),
  );
  if (!history) return files;
  const needs = new Needs(at);
  const named = history.filter(([path]) => /(^|\/)(snapshot\/snapshot|tag\/tag)-[^/]+$/.test(path));
  for (const [directory, members] of groupBy(named, ([path]) => posix.dirname(path))) {
    const snapshots = members.map(([path, bytes]) => parseFile<Snapshot>(at.shared(path), bytes));
    await needs.add(
      snapshots.sort((left, right) => left.id - right.id),
      { isBranch: directory.endsWith('snapshot') },
    );
  }
  const found = new Set(files.flatMap(({ name }) => [name, posix.basename(name)]));
  const missing = [...needs.metadata, ...needs.data.keys()].find((name) => !found.has(name));
  if (missing) throw new MillraceError('DATA_DAMAGED', `the file ${quoted(missing)} is missing from ${at.location}`);
  return files.filter(({ name }) => needs.has(name) || !ownFile.test(name));
}
