import { MillraceError } from '@millrace/model';
import { erase } from '../history/branches.js';
import type { Branch } from '../meta/branch.js';
import { isOwnSchema } from '../meta/foreign.js';
import { tagFiles } from '../retention/roots.js';
import type { SchemaJson } from '../schema/schema.js';

/** The files that only the erased snapshots named become orphans. Newest first, so it can be run again after a crash. */
export async function reclaim(at: Branch): Promise<{ snapshots: number; schemas: number }> {
  const all = await at.snapshots();
  const foreign = all.slice(all.findLastIndex(({ foreignChange }) => !foreignChange) + 1);
  const [first] = foreign;
  if (first) {
    if (first === all[0] && first.id > 1) {
      const fault = `another engine has expired every snapshot that Millrace wrote to ${at}`;
      throw new MillraceError('DATA_DAMAGED', `${fault}; put its directory back from a backup`);
    }
    const uuids = new Set(foreign.map(({ uuid }) => uuid));
    const tags = (await tagFiles(at)).filter(({ json }) => uuids.has(json.uuid ?? json.baseManifestList));
    await erase(at, foreign, tags);
    if (first.id > 1) await at.hint('LATEST', first.id - 1);
    else await at.dropHints();
  }
  let schemas = 0;
  for (const id of (await at.ids('schema')).toReversed()) {
    const json = await at.read<SchemaJson>('schema', id);
    if (json && isOwnSchema(json)) break;
    await at.store.delete(at.fileOf('schema', id));
    schemas++;
  }
  return { snapshots: foreign.length, schemas };
}
