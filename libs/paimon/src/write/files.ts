import { randomUUID } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { mapAtOnce } from '../collections.js';
import { numbered, quoteText } from '../duckdb/sql.js';
import { EntryKind, type EntryRecord } from '../format/avro.js';
import { encodeRow } from '../format/binary-row.js';
import { type ColumnStats, type DataFile, dataFileOf, encodeStats } from '../format/data-file.js';
import { bucketDirectory } from '../format/partition-path.js';
import { placesOf } from '../format/schema.js';
import type { Branch } from '../meta/branch.js';
import { finishFooter } from '../parquet/footer.js';
import type { ColumnLayout, Layout } from '../parquet/layout.js';
import { requireFields } from '../parquet/required.js';
import { fileShape } from '../parquet/shape.js';
import type { Stage, StagedPlace } from './stage.js';
import { measure } from './stats.js';

export interface FilePlan {
  /** A query of the stage's rows, with their final sequence numbers, in the order of their places and then of the files. */
  readonly query: string;
  readonly source: 'write' | 'compaction';
  levelOf(place: StagedPlace): number;
}

/** The rows of one file, within the sorted table. */
interface Slice {
  readonly place: StagedPlace;
  readonly start: number;
  readonly rows: number;
}

const rowGroupRowsMax = 122_880;
/** Each of DuckDB's threads holds a row group while it writes, which may take this share of its memory. */
const rowGroupMemoryShare = 1 / 8;
const rowGroupBytesMin = 32 * 1024 * 1024;
/** What a value takes there even if it is NULL. */
const cellBytes = 16;
/** Keeps a position within 32 bits. */
const fileRowsMax = 2 ** 26;
const filesAtOnce = 2;

/** Writes a stage as one sorted run for each of its places. */
export async function writeFiles(at: Branch, stage: Stage, plan: FilePlan): Promise<DataFile[]> {
  if (stage.rows === 0) return [];
  const { database } = stage;
  const sorted = database.freshName();
  try {
    await database.run(`CREATE TABLE ${sorted} AS ${plan.query}`);
    const layout = await layoutFor(stage, sorted);
    const counts = await database.all(
      `SELECT place AS c0, count(*) AS c1 FROM ${sorted} GROUP BY place ORDER BY place`,
      ['INTEGER', 'DOUBLE'],
    );
    const rowsMax = Math.min(fileRowsMax, rowsIn(stage, at.workspace.options.fileBytes));
    const slices: Slice[] = [];
    let start = 0;
    for (const [place, count] of counts as [number, number][]) {
      const [end, rows] = [start + count, Math.ceil(count / Math.ceil(count / rowsMax))];
      for (; start < end; start = Math.min(end, start + rows)) {
        slices.push({ place: stage.places[place] as StagedPlace, start, rows: Math.min(rows, end - start) });
      }
    }
    return await mapAtOnce(slices, (slice) => writeFile(at, stage, { ...plan, sorted, layout }, slice), filesAtOnce);
  } finally {
    await database.run(`DROP TABLE IF EXISTS ${sorted}`);
  }
}

function rowsIn(stage: Stage, bytes: number, rowOverhead = 0): number {
  return Math.ceil(bytes / (Math.max(1, stage.bytes) / stage.rows + rowOverhead));
}

async function layoutFor({ database, columns }: Stage, table: string): Promise<Layout> {
  const open = columns.flatMap(({ column, exact, shredding }) => (exact ? [{ id: column.id, shredding, exact }] : []));
  if (open.length === 0) return [];
  const needs = numbered(open.map(({ exact }) => `bool_or(${exact.isNeeded})`));
  const [found = []] = await database.all(
    `SELECT ${needs} FROM ${table}`,
    open.map(() => 'BOOLEAN'),
  );
  return open
    .map(({ id, shredding }, index): ColumnLayout => ({ id, shredding, hasExact: found[index] === true }))
    .filter(({ shredding, hasExact }) => shredding || hasExact);
}

function selectList({ schema, columns }: Stage, layout: Layout): string[] {
  const hasExact = (id: number): boolean => layout.some((column) => column.id === id && column.hasExact);
  const values = columns.map(({ column, toFile }) => toFile(hasExact(column.id)));
  const keys = placesOf(schema, schema.key).map((index) => values[index] as string);
  const exact = columns.flatMap(({ column, exact }) => (exact && hasExact(column.id) ? [exact.sql] : []));
  return numbered([...(keys.length > 0 ? [...keys, 'seq', 'kind::TINYINT'] : []), ...values, ...exact]);
}

async function writeFile(
  at: Branch,
  stage: Stage,
  plan: FilePlan & { sorted: string; layout: Layout },
  { place, start, rows }: Slice,
): Promise<DataFile> {
  const { database, schema } = stage;
  const source = `${plan.sorted} WHERE rowid >= ${start} AND rowid < ${start + rows}`;
  const directory = bucketDirectory(schema.partitionKey, place.partition, place.bucket);
  const name = `data-${randomUUID()}-0.parquet`;
  const [draft, path] = [at.workspace.draftPath(), `${directory.path}/${name}`];
  const { memoryBytes, threads } = at.workspace.options;
  const groupBytes = Math.max(rowGroupBytesMin, (memoryBytes / threads) * rowGroupMemoryShare);
  const groupRows = Math.min(
    rowGroupRowsMax,
    rowsIn(stage, groupBytes, cellBytes * stage.columns.flatMap(({ cells }) => cells).length),
  );
  let bytes: number;
  try {
    const options = `FORMAT parquet, COMPRESSION zstd, COMPRESSION_LEVEL 1, ROW_GROUP_SIZE ${groupRows}`;
    await database.run(
      `COPY (SELECT ${selectList(stage, plan.layout)} FROM ${source}) TO ${quoteText(draft)} (${options})`,
    );
    const shapes = fileShape(schema, plan.layout);
    await requireFields(draft, shapes);
    bytes = await finishFooter(draft, shapes, plan.layout);
    await at.store.upload(at.shared(path), draft);
  } finally {
    await rm(draft, { force: true });
  }
  const stats = await measure(database, schema, source);
  const entry: EntryRecord = {
    _VERSION: 2,
    _KIND: EntryKind.add,
    _PARTITION: encodeRow(schema.partitionKey, place.partition),
    _BUCKET: place.bucket,
    _TOTAL_BUCKETS: place.buckets,
    _FILE: {
      _FILE_NAME: name,
      _FILE_SIZE: bytes,
      _ROW_COUNT: rows,
      _MIN_KEY: encodeRow(schema.key, stats.firstKey),
      _MAX_KEY: encodeRow(schema.key, stats.lastKey),
      _KEY_STATS: encodeStats(
        schema.key,
        placesOf(schema, schema.key).map((index) => stats.columns[index] as ColumnStats),
      ),
      _VALUE_STATS: encodeStats(schema.columns, stats.columns),
      _MIN_SEQUENCE_NUMBER: stats.sequences[0],
      _MAX_SEQUENCE_NUMBER: stats.sequences[1],
      _SCHEMA_ID: schema.id,
      _LEVEL: plan.levelOf(place),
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
