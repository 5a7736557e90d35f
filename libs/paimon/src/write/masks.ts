import { heldType } from '@millrace/duckdb';
import { compareValues, type Row } from '@millrace/model';
import { inBatches } from '../collections.js';
import { batchBytesMax } from '../compaction/rewrite.js';
import { numbered, perFile, unionAll } from '../duckdb/sql.js';
import { type DataFile, statsOf } from '../format/data-file.js';
import { emptyVector, type Vector } from '../format/deletion-vectors.js';
import type { State } from '../meta/state.js';
import { openFiles } from '../read/groups.js';
import { scalarSql } from '../read/outputs.js';
import { columnIndexes } from '../schema/schema.js';
import type { WriteBuffer } from './buffer.js';

/** Row numbers travel packed, this many to a row at most. */
const packedMax = 65_536;

/** Finds the live rows of `files` that have a buffered key, by a join on their key columns. Gives the vectors that change. */
export async function maskBufferedKeys(
  state: State,
  buffer: WriteBuffer,
  files: readonly DataFile[],
): Promise<Map<DataFile, Vector>> {
  const masked = new Map<DataFile, Vector>();
  if (files.length === 0) return masked;
  const { database, schema, table } = buffer;
  const bucketIndexes = new Map(buffer.buckets.map(({ bucketId }, index) => [bucketId, index]));
  const mayHold = await keyRangeTest(buffer);
  const sameKey = schema.key.map(({ id }, index) => `old.key${index} = buffered.v${id}`).join(' AND ');
  for (const batch of inBatches(files.filter(mayHold), ({ bytes }) => bytes, batchBytesMax(state.at))) {
    const fileIndexes = new Map(batch.map((file, index) => [file, index]));
    const vectors = await state.vectors(batch);
    const opened = await openFiles(state, batch, { isMasking: false });
    try {
      const selects = opened.groups.map((group) => {
        const file = perFile(group.files.map((each) => fileIndexes.get(each) as number));
        const bucket = perFile(group.files.map(({ bucketId }) => bucketIndexes.get(bucketId) as number));
        const keys = numbered(
          schema.key.map((column) => scalarSql(group, column)),
          'key',
        );
        return `SELECT ${file} AS file, ${bucket} AS bucket, file_row_number AS at_row, ${keys} FROM ${group.source}`;
      });
      const hits = `(${unionAll(selects)}) AS old SEMI JOIN ${table} AS buffered ON old.bucket = buffered.bucket AND ${sameKey}`;
      const packed = `SELECT file AS c0, string_agg(at_row, ',') AS c1 FROM ${hits} GROUP BY file, at_row // ${packedMax}`;
      for await (const page of database.pages(packed, ['INTEGER', 'VARCHAR'])) {
        for (const [index, rowNumbers] of page as [number, string][]) {
          const file = batch[index] as DataFile;
          const vector = vectors.get(file.name) ?? emptyVector();
          vectors.set(file.name, vector.addMany(JSON.parse(`[${rowNumbers}]`)));
          if (vector.size > state.maskedRows(file)) masked.set(file, vector);
        }
      }
    } finally {
      opened.release();
    }
  }
  return masked;
}

/** False for a file whose bounds on some key column lie apart from those of the rows buffered for its bucket. */
async function keyRangeTest({ database, schema, table, buckets }: WriteBuffer): Promise<(file: DataFile) => boolean> {
  const bounds = schema.key.flatMap(({ id }) => [`min(v${id})`, `max(v${id})`]);
  const types = schema.key.flatMap(({ type }) => [heldType(type), heldType(type)]);
  const rows = await database.all(`SELECT ${numbered([...bounds, 'bucket'])} FROM ${table} GROUP BY bucket`, [
    ...types,
    'INTEGER',
  ]);
  const ranges = new Map(rows.map((row) => [buckets[row.at(-1) as number]?.bucketId, row]));
  return (file) =>
    columnIndexes(file.schema, schema.key).every((column, index) => {
      const [low = null, high = null] = (ranges.get(file.bucketId) as Row).slice(2 * index);
      const { min, max } = statsOf(file, column);
      return (min === null || compareValues(min, high) <= 0) && (max === null || compareValues(max, low) >= 0);
    });
}
