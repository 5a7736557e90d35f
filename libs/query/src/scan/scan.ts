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
import { binlogRows, changeFieldCount, changelogRows, type ScanPlan } from '@millrace/sql';
import type { Flow, Run } from '../flow.js';
import { concatenated, mapRows, type Pages } from '../pages.js';
import { type AccessPath, accessPath, type Demand, scanOptions } from './access-path.js';

/** Buckets whose first page is fetched while an earlier one is being read. */
const bucketsAheadMax = 3;
/** Under a LIMIT, the rows in the first page of a filtered scan. Each page then has twice as many as the last. */
const filteredPageRows = 256;

/** Reads a table from its buckets. */
export function scanFlow(scan: ScanPlan, demand: Demand): Flow {
  const { startup } = scanOptions(scan);
  const pages = (run: Run): Pages => {
    if (scan.suffix === 'rejected') return mapRows(run.rejected(scan.table), picker(scan.columns));
    const path = accessPath(scan, demand.condition);
    const ref = new TableRef(run.link, scan.table);
    if (path.probes) return unreplaced(scan, ref, probed(ref, path, path.probes, storedColumns(scan, path)));
    const selection = { columns: storedColumns(scan, path), partitions: path.partitions?.map(({ values }) => values) };
    const read = (bucket: number): Pages =>
      isKeyTable(scan.table) && scan.suffix === undefined
        ? currentRows(ref, bucket, selection, demand)
        : loggedRows(ref, bucket, selection, startup, logReader(scan));
    return unreplaced(
      scan,
      ref,
      concatenated(path.buckets.map(read), demand.rowsMax === undefined ? bucketsAheadMax : 0),
    );
  };
  return { engine: 'JavaScript', types: typesOf(scan.fields), inputs: [], label: () => describe(scan, demand), pages };
}

/** The buckets take the rows of an overwrite one by one, and no query may see a part of that. */
async function* unreplaced({ table, suffix }: ScanPlan, ref: TableRef, pages: Pages): Pages {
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

async function* currentRows(ref: TableRef, bucket: number, selection: Selection, demand: Demand): Pages {
  let rowsMax = demand.rowsMax && Math.max(demand.rowsMax, demand.condition ? filteredPageRows : 1);
  for (let after: Key | undefined | null; after !== null; rowsMax &&= Math.min(2 * rowsMax, 2 ** 30)) {
    const page: ScanPage = await scanPage(ref, bucket, after, { ...selection, rowsMax });
    yield page.rows;
    after = page.last;
  }
}

async function* loggedRows(
  ref: TableRef,
  bucket: number,
  selection: Selection,
  startup: Startup,
  rowsOf: (page: LogPage) => Row[],
): Pages {
  if (startup.mode === 'latest') return;
  const from = startup.mode === 'timestamp' ? (await logOffsets(ref, bucket, startup.timestampMs)).start : undefined;
  for await (const page of logPages(ref, bucket, { ...selection, from })) yield rowsOf(page);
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
