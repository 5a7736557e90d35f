import {
  type LogPage,
  logOffsets,
  logPages,
  probe,
  type ScanPage,
  type Selection,
  scanPage,
  TableRef,
} from '@millrace/access';
import { batchCodecOf } from '@millrace/columnar';
import {
  type Column,
  isKeyTable,
  type Key,
  MillraceError,
  qualifiedName,
  type Row,
  typesOf,
  type Value,
} from '@millrace/model';
import type { Startup } from '@millrace/schema';
import { binlogRows, changeFieldCount, changelogRows, conjunction, conjunctsOf, type ScanPlan } from '@millrace/sql';
import { columnNames, isOpaque } from '../duckdb/columns.js';
import { isTranslatable, translate } from '../duckdb/expressions.js';
import type { Flow, Run } from '../flow.js';
import { concatenated, mapRows, type Pages } from '../pages.js';
import { type AccessPath, accessPath, type Demand, scanOptions } from './access-path.js';

/** Buckets whose first page is fetched while an earlier one is being read. */
const bucketsAheadMax = 3;
/** Under a LIMIT, the rows in the first page of a filtered scan. Each page then has twice as many as the last. */
const filteredPageRows = 256;

/** A batch of fewer rows costs more than they would one by one. */
const batchRowsMin = 32;

/** Reads a table from its buckets. */
export function scanFlow(scan: ScanPlan, demand: Demand): Flow {
  const step = { types: typesOf(scan.fields), inputs: [], label: () => describe(scan, demand) };
  if (scan.suffix === 'rejected')
    return { ...step, engine: 'JavaScript', pages: (run) => mapRows(run.rejected(scan.table), picker(scan.columns)) };
  const { startup } = scanOptions(scan);
  const path = accessPath(scan, demand.condition);
  const selection = { columns: storedColumns(scan, path), partitions: path.partitions?.map(({ values }) => values) };
  const read = <T>(
    run: Run,
    ofRows: (page: ScanPage) => T,
    ofLog: (page: LogPage) => Iterable<T>,
  ): AsyncGenerator<T> => {
    const ref = new TableRef(run.link, scan.table);
    const sources = path.buckets.map((bucket) =>
      isKeyTable(scan.table) && scan.suffix === undefined
        ? currentRows(ref, bucket, selection, demand, ofRows)
        : loggedRows(ref, bucket, selection, startup, ofLog),
    );
    return unreplaced(scan, ref, concatenated(sources, demand.rowsMax === undefined ? bucketsAheadMax : 0));
  };
  const pages = (run: Run): Pages => {
    const rowsOf = logReader(scan);
    if (!path.probes)
      return read(
        run,
        ({ rows }) => rows,
        (page) => [rowsOf(page)],
      );
    const ref = new TableRef(run.link, scan.table);
    return unreplaced(scan, ref, probed(ref, path, path.probes, selection.columns));
  };
  const sql = async (run: Run): Promise<string> => {
    const batches = read(run, (page) => page.batch(), logBatches);
    const tests = (demand.condition ? conjunctsOf(demand.condition) : []).filter(isTranslatable);
    const wanted = tests.length > 0 ? translate(conjunction(tests), columnNames(step.types.length)) : undefined;
    return `SELECT * FROM ${await (await run.database()).loadBatches(batches, step.types, wanted)}`;
  };
  const isColumnar = scan.suffix === undefined && !path.probes && step.types.length > 0 && !step.types.some(isOpaque);
  return { ...step, engine: 'JavaScript', pages, twin: isColumnar ? { ...step, engine: 'DuckDB', sql } : undefined };
}

/** Small commits share a batch. */
function* logBatches({ columns, blocks }: LogPage): Generator<Uint8Array> {
  if (blocks.every(({ count }) => count >= batchRowsMin)) for (const block of blocks) yield block.batch();
  else
    yield batchCodecOf(columns).encode(
      blocks.flatMap(({ rows }) => rows),
      'none',
    );
}

/** The buckets take the rows of an overwrite one by one, and no query may see a part of that. */
async function* unreplaced<T>({ table, suffix }: ScanPlan, ref: TableRef, pages: AsyncIterable<T>): AsyncGenerator<T> {
  for await (const page of pages) {
    if (suffix === undefined && (ref.table.lake?.epoch ?? 0) > table.revision) {
      throw new MillraceError(
        'VERSION_CONFLICT',
        `the rows of ${qualifiedName(table)} were replaced while they were read`,
      );
    }
    yield page;
  }
}

/** The stored columns that the scan's output is made from. */
function storedColumns({ suffix, columns }: ScanPlan, { codec }: AccessPath): readonly Column[] {
  if (suffix === undefined) return columns.map((index) => codec.column(index));
  const stored = columns.filter((index) => index >= changeFieldCount);
  if (suffix === 'binlog') return stored.length > 0 ? codec.columns : [];
  return stored.map((index) => codec.column(index - changeFieldCount));
}

async function* probed(
  ref: TableRef,
  { codec }: AccessPath,
  { parts, rows }: NonNullable<AccessPath['probes']>,
  columns: readonly Column[],
): Pages {
  for await (const hits of probe({ ref, codec, parts, columns }, rows)) yield hits.map(([, row]) => row);
}

async function* currentRows<T>(
  ref: TableRef,
  bucket: number,
  selection: Selection,
  demand: Demand,
  take: (page: ScanPage) => T,
): AsyncGenerator<T> {
  let rowsMax = demand.rowsMax && Math.max(demand.rowsMax, demand.condition ? filteredPageRows : 1);
  for (let after: Key | undefined | null; after !== null; rowsMax &&= Math.min(2 * rowsMax, 2 ** 30)) {
    const page: ScanPage = await scanPage(ref, bucket, after, { ...selection, rowsMax });
    yield take(page);
    after = page.last;
  }
}

async function* loggedRows<T>(
  ref: TableRef,
  bucket: number,
  selection: Selection,
  startup: Startup,
  take: (page: LogPage) => Iterable<T>,
): AsyncGenerator<T> {
  if (startup.mode === 'latest') return;
  const from = startup.mode === 'timestamp' ? (await logOffsets(ref, bucket, startup.timestampMs)).start : undefined;
  for await (const page of logPages(ref, bucket, { ...selection, from })) yield* take(page);
}

function logReader({ suffix, columns }: ScanPlan): (page: LogPage) => Row[] {
  if (suffix === undefined) return ({ blocks }) => blocks.flatMap(({ rows }) => rows);
  if (suffix === 'binlog') return (page) => binlogRows(page.blocks).map(picker(columns));
  let next = changeFieldCount;
  const pick = picker(columns.map((index) => (index < changeFieldCount ? index : next++)));
  return (page) => changelogRows(page.blocks).map(pick);
}

function picker(indexes: readonly number[]): (row: Row) => Row {
  return (row) => indexes.map((index) => row[index] as Value);
}

function describe(scan: ScanPlan, { condition, rowsMax }: Demand): string {
  const { table, suffix, fields } = scan;
  const name = `${qualifiedName(table)}${suffix === undefined ? '' : `$${suffix}`}`;
  const columns = `columns (${fields.map((field) => field.name).join(', ')})`;
  if (suffix === 'rejected') return `scan ${name}: ${columns}`;
  const { codec, partitions, buckets, probes } = accessPath(scan, condition);
  const isLookup = probes?.parts === codec.sortIndexes.length;
  const details = [
    probes && `${isLookup ? 'keys' : 'prefixes'} ${probes.rows.length}`,
    `buckets ${buckets.length} of ${table.settings.buckets}`,
    partitions && `partitions ${partitions.length} of ${table.partitions.length}`,
    columns,
    rowsMax !== undefined && `stops after ${rowsMax}`,
  ];
  return `${probes ? 'lookup' : 'scan'} ${name}: ${details.filter(Boolean).join(', ')}`;
}
