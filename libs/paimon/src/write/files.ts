import { randomUUID } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { mapAtOnce } from '../collections.js';
import { numbered, quoteText } from '../duckdb/sql.js';
import { EntryKind, type EntryRecord } from '../format/avro.js';
import { encodeRow } from '../format/binary-row.js';
import { type ColumnStats, type DataFile, dataFileOf, encodeStats } from '../format/data-file.js';
import { bucketDirectory } from '../format/partition-path.js';
import type { Branch } from '../meta/branch.js';
import type { ColumnEncoding, FileEncoding } from '../parquet/encoding.js';
import { finishFooter } from '../parquet/footer.js';
import { requireFields } from '../parquet/required.js';
import { fileShape } from '../parquet/shape.js';
import { columnIndexes } from '../schema/schema.js';
import type { BufferedBucket, WriteBuffer } from './buffer.js';
import { measure } from './stats.js';

export interface FilePlan {
  /** A query of the buffer's rows, with their final sequence numbers, in the order of their buckets and then of the files. */
  readonly query: string;
  readonly source: 'write' | 'compaction';
  levelOf(target: BufferedBucket): number;
}

/** The rows of one file, within the sorted table. */
interface Slice {
  readonly target: BufferedBucket;
  readonly start: number;
  readonly rows: number;
}

const rowGroupRowsMax = 122_880;
/** Each of DuckDB's threads holds a row group while it writes, which may take this share of its memory. */
const rowGroupMemoryShare = 1 / 8;
const rowGroupBytesMin = 32 * 1024 * 1024;
/** What a value takes there even if it is NULL. */
const cellBytes = 16;
/** Keeps a row number within 32 bits. */
const fileRowsMax = 2 ** 26;
const filesAtOnce = 2;

/** Writes the buffered rows as one sorted run for each of its buckets. */
export async function writeFiles(at: Branch, buffer: WriteBuffer, plan: FilePlan): Promise<DataFile[]> {
  if (buffer.rows === 0) return [];
  const { database } = buffer;
  const sorted = database.freshName();
  try {
    await database.run(`CREATE TABLE ${sorted} AS ${plan.query}`);
    const encoding = await encodingFor(buffer, sorted);
    const counts = await database.all(
      `SELECT bucket AS c0, count(*) AS c1 FROM ${sorted} GROUP BY bucket ORDER BY bucket`,
      ['INTEGER', 'DOUBLE'],
    );
    const rowsMax = Math.min(fileRowsMax, rowsIn(buffer, at.workspace.options.fileBytes));
    const slices: Slice[] = [];
    let start = 0;
    for (const [bucket, count] of counts as [number, number][]) {
      const [end, rows] = [start + count, Math.ceil(count / Math.ceil(count / rowsMax))];
      for (; start < end; start = Math.min(end, start + rows)) {
        slices.push({ target: buffer.buckets[bucket] as BufferedBucket, start, rows: Math.min(rows, end - start) });
      }
    }
    return await mapAtOnce(slices, (slice) => writeFile(at, buffer, { ...plan, sorted, encoding }, slice), filesAtOnce);
  } finally {
    await database.run(`DROP TABLE IF EXISTS ${sorted}`);
  }
}

function rowsIn(buffer: WriteBuffer, bytes: number, rowOverhead = 0): number {
  return Math.ceil(bytes / (Math.max(1, buffer.bytes) / buffer.rows + rowOverhead));
}

async function encodingFor({ database, columns }: WriteBuffer, table: string): Promise<FileEncoding> {
  const open = columns.flatMap(({ column, exact, shredding }) => (exact ? [{ id: column.id, shredding, exact }] : []));
  if (open.length === 0) return [];
  const needs = numbered(open.map(({ exact }) => `bool_or(${exact.isNeeded})`));
  const [found = []] = await database.all(
    `SELECT ${needs} FROM ${table}`,
    open.map(() => 'BOOLEAN'),
  );
  return open
    .map(({ id, shredding }, index): ColumnEncoding => ({ id, shredding, hasExact: found[index] === true }))
    .filter(({ shredding, hasExact }) => shredding || hasExact);
}

function selectList({ schema, columns }: WriteBuffer, encoding: FileEncoding): string[] {
  const hasExact = (id: number): boolean => encoding.some((column) => column.id === id && column.hasExact);
  const values = columns.map(({ column, toFile }) => toFile(hasExact(column.id)));
  const keys = columnIndexes(schema, schema.key).map((index) => values[index] as string);
  const exact = columns.flatMap(({ column, exact }) => (exact && hasExact(column.id) ? [exact.sql] : []));
  return numbered([...(keys.length > 0 ? [...keys, 'seq', 'kind::TINYINT'] : []), ...values, ...exact]);
}

async function writeFile(
  at: Branch,
  buffer: WriteBuffer,
  plan: FilePlan & { sorted: string; encoding: FileEncoding },
  { target, start, rows }: Slice,
): Promise<DataFile> {
  const { database, schema } = buffer;
  const source = `${plan.sorted} WHERE rowid >= ${start} AND rowid < ${start + rows}`;
  const directory = bucketDirectory(schema.partitionKey, target.partition, target.bucket);
  const name = `data-${randomUUID()}-0.parquet`;
  const [temporary, path] = [at.workspace.temporaryPath(), `${directory.path}/${name}`];
  const { memoryBytes, threads } = at.workspace.options;
  const groupBytes = Math.max(rowGroupBytesMin, (memoryBytes / threads) * rowGroupMemoryShare);
  const groupRows = Math.min(
    rowGroupRowsMax,
    rowsIn(buffer, groupBytes, cellBytes * buffer.columns.flatMap(({ cells }) => cells).length),
  );
  let bytes: number;
  try {
    const options = `FORMAT parquet, COMPRESSION zstd, COMPRESSION_LEVEL 1, ROW_GROUP_SIZE ${groupRows}`;
    await database.run(
      `COPY (SELECT ${selectList(buffer, plan.encoding)} FROM ${source}) TO ${quoteText(temporary)} (${options})`,
    );
    const shapes = fileShape(schema, plan.encoding);
    await requireFields(temporary, shapes);
    bytes = await finishFooter(temporary, shapes, plan.encoding);
    await at.store.upload(at.shared(path), temporary);
  } finally {
    await rm(temporary, { force: true });
  }
  const stats = await measure(database, schema, source);
  const entry: EntryRecord = {
    _VERSION: 2,
    _KIND: EntryKind.add,
    _PARTITION: encodeRow(schema.partitionKey, target.partition),
    _BUCKET: target.bucket,
    _TOTAL_BUCKETS: target.buckets,
    _FILE: {
      _FILE_NAME: name,
      _FILE_SIZE: bytes,
      _ROW_COUNT: rows,
      _MIN_KEY: encodeRow(schema.key, stats.firstKey),
      _MAX_KEY: encodeRow(schema.key, stats.lastKey),
      _KEY_STATS: encodeStats(
        schema.key,
        columnIndexes(schema, schema.key).map((index) => stats.columns[index] as ColumnStats),
      ),
      _VALUE_STATS: encodeStats(schema.columns, stats.columns),
      _MIN_SEQUENCE_NUMBER: stats.sequences[0],
      _MAX_SEQUENCE_NUMBER: stats.sequences[1],
      _SCHEMA_ID: schema.id,
      _LEVEL: plan.levelOf(target),
      _EXTRA_FILES: [],
      _CREATION_TIME: Date.now(),
      _DELETE_ROW_COUNT: stats.tombstones,
      _FILE_SOURCE: plan.source === 'write' ? 0 : 1,
      _EXTERNAL_PATH: directory.isExternal
        ? `${at.location.startsWith('/') ? 'file://' : ''}${at.location}/${path}`
        : null,
    },
  };
  return dataFileOf(entry, schema);
}
