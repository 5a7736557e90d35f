import { MillraceError, type TableDefinition } from '@millrace/model';
import { mapAtOnce } from '../collections.js';
import { conform } from '../compaction/compact.js';
import { paimonVersion } from '../format/snapshot.js';
import { type Branch, jsonBytes, mainBranch } from '../meta/branch.js';
import { retrying } from '../meta/commit.js';
import { declaredTypes } from '../variant/shredding.js';
import {
  hasContent,
  hasVectors,
  isReadableAs,
  type LakeSchema,
  parseSchema,
  type SchemaContent,
  schemaContent,
  sourceSchemaId,
  withVectors,
} from './schema.js';
import { wouldMisread } from './vector-option.js';

/** Throws when a table cannot be a Paimon table. */
export function checkLakeTable(table: TableDefinition): void {
  declaredTypes(schemaContent(table, undefined).options);
}

export function evolve(at: Branch, definition: TableDefinition): Promise<LakeSchema> {
  return retrying(at, async () => {
    const latest = await at.latestSchema();
    if (!latest && at.name !== mainBranch) throw new MillraceError('VERSION_NOT_FOUND', `${at} does not exist`);
    const content = await keepingHistory(at, schemaContent(definition, latest?.json), latest);
    if (latest && (hasContent(latest.json, content) || sourceSchemaId(content) < sourceSchemaId(latest.json)))
      return latest;
    checkLakeTable(definition);
    const schema = await addSchema(at, content, latest);
    if (schema && latest && (!isReadableAs(latest, schema) || schema.hasVectors !== latest.hasVectors))
      await conform(at, schema);
    return schema;
  });
}

/** Deletion vectors stay as they are while a snapshot or a tag relies on that. */
async function keepingHistory(
  at: Branch,
  wanted: SchemaContent,
  latest: LakeSchema | undefined,
): Promise<SchemaContent> {
  if (!latest || hasVectors(wanted) === latest.hasVectors) return wanted;
  return (await wouldMisread(at, hasVectors(wanted))) ? withVectors(wanted, latest.hasVectors) : wanted;
}

/** Undefined when another writer was first. Ids rise across all branches, so that a fast-forward replaces no schema. */
export async function addSchema(
  at: Branch,
  content: SchemaContent,
  latest: { id: number } | undefined,
): Promise<LakeSchema | undefined> {
  const ids = (await mapAtOnce(await at.all(), (branch) => branch.ids('schema'))).flat();
  const id = ids.reduce((highest, each) => Math.max(highest, each), -1) + 1;
  if ((await at.ids('schema')).at(-1) !== latest?.id) return undefined;
  const json = { ...content, version: paimonVersion, id, timeMillis: Date.now() };
  return (await at.store.putIfAbsent(at.fileOf('schema', id), jsonBytes(json))) ? parseSchema(json) : undefined;
}
