import { MillraceError } from '@millrace/model';
import type { Snapshot } from '../format/snapshot.js';
import type { SchemaJson } from '../schema/schema.js';
import type { Branch } from './branch.js';

/*
 * Other engines can commit to any Paimon table. Statistics change no row, so they are taken in. Anything else is in no
 * log and no bucket, so it is refused until `reclaim` has erased it.
 */

export const ownUser = 'millrace';

/** Paimon's writers copy every option into a new schema, so only the order of its members tells ours from theirs. */
export function isOwnSchema(json: SchemaJson): boolean {
  return Object.keys(json).slice(-3).join() === 'version,id,timeMillis';
}

export function foreignFault(at: Branch, what: string): MillraceError {
  const remedy =
    'CALL sys.reclaim on the table erases what other engines have written, and keeps every row of Millrace';
  return new MillraceError('DATA_DAMAGED', `another engine has written ${what} of ${at}; ${remedy}`);
}

/** Throws if another engine has changed the snapshot's files or columns. */
export function checkOwn<T extends Snapshot | undefined>(at: Branch, snapshot: T): T {
  if (snapshot?.foreignChange) throw foreignFault(at, snapshot.foreignChange);
  return snapshot;
}

/** What a snapshot file means to us. One that only adds statistics has its parent's schema and properties. */
export function interpret(at: Branch, json: Snapshot): Snapshot | Promise<Snapshot> {
  if (json.commitUser === ownUser) return json;
  const { id, commitKind, baseManifestList } = json;
  // A batch commit's identifier is the largest long, which no JavaScript number can spell again.
  const known = { ...json, uuid: json.uuid ?? baseManifestList, commitIdentifier: id, properties: {} };
  const changed = { ...known, foreignChange: `snapshot ${id} (${commitKind})` };
  if (commitKind !== 'ANALYZE') return changed;
  const load = async (): Promise<Snapshot> => {
    const [parent, schema] = await Promise.all([at.snapshot(id - 1), at.read<SchemaJson>('schema', json.schemaId)]);
    if (!parent) return changed;
    if (parent.foreignChange) return { ...known, foreignChange: parent.foreignChange };
    if (!schema || !isOwnSchema(schema)) return { ...known, foreignChange: `schema ${json.schemaId}` };
    return { ...known, schemaId: parent.schemaId, properties: parent.properties };
  };
  return at.workspace.metadata.get(`${at.directory} ${known.uuid}`, async () => ({ value: await load(), weight: 1 }));
}

/** A copy for a tag, which must make sense once its parent has expired. */
export function standalone<T extends Snapshot>(at: Branch, snapshot: T): T {
  return { ...checkOwn(at, snapshot), commitUser: ownUser };
}
