import { ChangeKind, currentSchema, identityOf, MillraceError, quoted, rowUpgrader } from '@millrace/model';
import { compactUnits } from '../compaction/compact.js';
import {
  type CompactionUnit,
  conformingUnits,
  freeLevel,
  mergeNewest,
  partitionMatcher,
} from '../compaction/policy.js';
import { type DataFile, partitionIn } from '../format/data-file.js';
import type { Snapshot } from '../format/snapshot.js';
import type { Branch } from '../meta/branch.js';
import { commit, type Delta, latestState, retrying } from '../meta/commit.js';
import type { State } from '../meta/state.js';
import type { WriteRequest } from '../requests.js';
import { evolve } from '../schema/evolve.js';
import { columnIndexes, type LakeSchema, rulesOf } from '../schema/schema.js';
import { type BufferedRow, WriteBuffer } from './buffer.js';
import { writeFiles } from './files.js';
import { maskBufferedKeys } from './masks.js';

type FileTest = (file: DataFile) => boolean;

export async function write(at: Branch, request: WriteRequest): Promise<Snapshot> {
  const { overwrite, expect } = request;
  const schema = await evolve(at, request.definition);
  const buffer = await WriteBuffer.open(at.workspace, schema);
  try {
    await buffer.addRows(bufferedRows(schema, request));
    const partitions = new Set(buffer.buckets.map(({ partition }) => identityOf(partition)));
    const isTouched: FileTest = (file) => partitions.has(identityOf(partitionIn(schema, file)));
    const isReplaced =
      overwrite === 'dynamic' ? isTouched : partitionMatcher(schema, overwrite === 'all' ? [[]] : (overwrite ?? []));
    return await retrying(at, async () => {
      const state = await latestState(at, request);
      checkCurrent(state, schema);
      const units = unitsBefore(state, buffer, isTouched).filter(({ files }) => !files.every(isReplaced));
      if (units.length === 0)
        return commit(state, schema, await prepare(state, buffer, isReplaced, overwrite !== undefined), request);
      await compactUnits(state, schema, units, { expect });
      return undefined;
    });
  } finally {
    await buffer.drop();
  }
}

async function* bufferedRows(schema: LakeSchema, { definition, changes }: WriteRequest): AsyncGenerator<BufferedRow[]> {
  const { columns } = currentSchema(definition);
  const upgrade = rowUpgrader(columns, schema.columns, null);
  const isKeyed = schema.key.length > 0;
  const keyAt = isKeyed ? columnIndexes(schema, [...schema.key, ...schema.partitionKey]) : [];
  let sequence = 0;
  for await (const page of changes) {
    yield page.map((change) => {
      const isDelete = change.kind === ChangeKind.delete || change.kind === ChangeKind.updateBefore;
      if (isDelete && !isKeyed)
        throw new MillraceError('RETRACTION_REFUSED', 'a lake table with no primary key takes only inserts', {
          row: sequence,
        });
      if (change.row.length !== columns.length) {
        throw new MillraceError('BAD_REQUEST', `a row has ${change.row.length} values for ${columns.length} columns`, {
          row: sequence,
        });
      }
      const row = upgrade(change.row);
      for (const index of keyAt) {
        if ((row[index] ?? null) !== null) continue;
        const column = schema.columns[index]?.name as string;
        throw new MillraceError('MISSING_KEY', `the key column ${quoted(column)} is NULL`, { row: sequence, column });
      }
      return { row, kind: isDelete ? ChangeKind.delete : ChangeKind.insert, sequence: sequence++ };
    });
  }
}

/** Rows that were buffered for a schema cannot follow a snapshot whose later schema places or merges them otherwise. */
function checkCurrent({ at, schema: committed }: State, schema: LakeSchema): void {
  if (!committed || committed.id <= schema.id || rulesOf(committed) === rulesOf(schema)) return;
  throw new MillraceError('VERSION_CONFLICT', `the keys or buckets of ${at} changed during the write`);
}

/** The compaction that must come before a write. */
function unitsBefore(state: State, { schema, buckets }: WriteBuffer, isTouched: FileTest): CompactionUnit[] {
  const conforming = conformingUnits(state, schema, isTouched);
  if (schema.key.length === 0) return conforming;
  const taken = new Set(conforming.flatMap(({ files }) => files.map(({ bucketId }) => bucketId)));
  const runs = buckets
    .filter(({ bucketId }) => !taken.has(bucketId))
    .map(({ bucketId }) => state.filesByBucket.get(bucketId) ?? []);
  return [...conforming, ...runs.filter((files) => freeLevel(files) < 1).map((files) => mergeNewest(schema, files))];
}

async function prepare(state: State, buffer: WriteBuffer, isReplaced: FileTest, isOverwrite: boolean): Promise<Delta> {
  const { schema, table } = buffer;
  const isKeyed = schema.key.length > 0;
  const keptOf = (bucketId: string): DataFile[] =>
    (state.filesByBucket.get(bucketId) ?? []).filter((file) => !isReplaced(file));
  const masked = await maskBufferedKeys(
    state,
    buffer,
    schema.hasVectors ? buffer.buckets.flatMap(({ bucketId }) => keptOf(bucketId)) : [],
  );
  const emptied = new Set([...masked].filter(([file, vector]) => vector.size === file.rows).map(([file]) => file));
  const first = state.files.reduce((next, { entry }) => Math.max(next, entry._FILE._MAX_SEQUENCE_NUMBER + 1), 0);
  const keys = schema.key.map(({ id }) => `v${id}`);
  const newest = `SELECT max(seq) FROM ${table} GROUP BY bucket, ${keys}`;
  const wanted = isKeyed ? `seq IN (${newest})${schema.hasVectors ? ` AND kind <> ${ChangeKind.delete}` : ''}` : 'TRUE';
  const added = await writeFiles(state.at, buffer, {
    query: `SELECT * REPLACE (seq + ${first} AS seq) FROM ${table} WHERE ${wanted} ORDER BY bucket, ${isKeyed ? keys : 'seq'}`,
    source: 'write',
    levelOf: ({ bucketId }) => (isKeyed ? freeLevel(keptOf(bucketId).filter((file) => !emptied.has(file))) : 0),
  });
  const written = new Set(isKeyed ? buffer.buckets.map(({ bucketId }) => bucketId) : []);
  return {
    kind: isOverwrite ? 'OVERWRITE' : 'APPEND',
    added,
    removed: state.files.filter((file) => isReplaced(file) || emptied.has(file)),
    masked,
    dependsOn: (file) => written.has(file.bucketId) || isReplaced(file) || rulesOf(file.schema) !== rulesOf(schema),
  };
}
