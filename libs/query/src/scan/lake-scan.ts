import type { LakeAccess, LakeScan } from '@millrace/lake';
import {
  allPartitions,
  archivedPartitions,
  currentSchema,
  isKeyTable,
  lakeHasExpiredRows,
  MillraceError,
  type Partition,
  partitionIdentity,
  qualifiedName,
  typesOf,
  type Value,
} from '@millrace/model';
import type { PathOutput } from '@millrace/paimon';
import { lakeSettings } from '@millrace/schema';
import { columnUses, conjunction, conjunctsOf, type ScanPlan } from '@millrace/sql';
import type { Flow, Run } from '../flow.js';
import { type Pages, paged } from '../pages.js';
import { type AccessPath, accessPath, type Demand, scanOptions } from './access-path.js';
import { lakeFilter } from './lake-filter.js';

/** Under a LIMIT of at most this, a scan of the buckets is over sooner than the tail is read. */
const fewRowsMax = 10_000;

/** Where a scan's rows come from, unless that is the buckets alone. */
export function lakeSource(scan: ScanPlan, demand: Demand): LakeScan['source'] | undefined {
  const { table, suffix } = scan;
  if (suffix !== undefined && suffix !== 'lake') return undefined;
  const { travel, startup } = scanOptions(scan);
  if (travel) return travel;
  if (suffix === 'lake') return 'lake';
  if (!table.lake || startup.mode !== 'full') return undefined;
  if (needsLake(scan, demand)) return 'union';
  if (lakeHasExpiredRows(table)) return undefined;
  const isFew = demand.condition
    ? pathAmong(scan, demand, table.partitions).probes
    : (demand.rowsMax ?? Infinity) <= fewRowsMax;
  return isFew ? undefined : 'union';
}

/** Whether the buckets could not answer for a tiered table. */
export function needsLake(scan: ScanPlan, { condition }: Demand = {}): boolean {
  const { table } = scan;
  if (!table.lake) return false;
  if (!isKeyTable(table) || table.lake.seal?.isSettled || lakeSettings(table).fallbackBranch !== undefined) return true;
  const archived = archivedPartitions(table);
  const wanted = archived.length > 0 ? pathAmong(scan, { condition }, allPartitions(table)).partitions : [];
  return wanted?.some((partition) => archived.includes(partition)) ?? true;
}

function pathAmong(scan: ScanPlan, { condition }: Demand, partitions: readonly Partition[]): AccessPath {
  const { suffix: _suffix, ...plain } = scan;
  // What concerns a path within a VARIANT is not about a stored column.
  const stored = (condition ? conjunctsOf(condition) : []).filter((conjunct) =>
    columnUses(conjunct).every((use) => use < scan.columns.length),
  );
  return accessPath({ ...plain, table: { ...scan.table, partitions } }, conjunction(stored));
}

/** Reads Parquet files in DuckDB. `paths` are further columns, after those of the scan. */
export function lakeFlow(
  scan: ScanPlan,
  demand: Demand,
  source: LakeScan['source'],
  paths: readonly PathOutput[] = [],
): Flow {
  const { table, columns } = scan;
  if (source === 'lake' && !table.lake) {
    const remedy = "set 'table.datalake.enabled' = 'true'";
    throw new MillraceError('TABLE_NOT_FOUND', `${qualifiedName(table)} is not tiered, so it has no $lake; ${remedy}`);
  }
  const known = allPartitions(table);
  const { partitions, buckets } = pathAmong(scan, demand, known);
  const stored = currentSchema(table).columns;
  const choose = (among: readonly Partition[]): readonly Partition[] => {
    const distinct = new Map(among.map((partition) => [partitionIdentity(partition.values), partition]));
    return pathAmong(scan, demand, [...distinct.values()]).partitions ?? among;
  };
  const request: LakeScan = {
    table,
    source,
    outputs: [...columns.map((index) => stored[index]?.id as number), ...paths],
    filter: lakeFilter(
      demand.condition,
      columns.map((index) => stored[index]),
    ),
    isAggregated: demand.isAggregated ?? false,
    buckets: partitions?.length === 0 ? undefined : buckets,
    choose: partitions && choose,
  };
  const label = (): string => {
    const details = [
      typeof source === 'object' ? `lake at ${Object.values(source)[0]}` : source === 'lake' ? 'lake' : 'lake and log',
      `buckets ${buckets.length} of ${table.settings.buckets}`,
      partitions && `partitions ${partitions.length} of ${known.length}`,
      `columns (${scan.fields
        .slice(0, columns.length)
        .map(({ name }) => name)
        .join(', ')})`,
      paths.length > 0 &&
        `paths (${paths.map(({ column, path }) => [stored.find(({ id }) => id === column)?.name, ...path].join('.')).join(', ')})`,
    ];
    return `scan ${qualifiedName(table)}: ${details.filter(Boolean).join(', ')}`;
  };
  const sql = async (run: Run): Promise<string> => {
    const database = await run.database();
    const load = database.load.bind(database);
    const { lakeSql } = await import('@millrace/lake');
    return lakeSql({ ...accessOf(run), load, defer: run.defer }, request);
  };
  return { engine: 'DuckDB', types: typesOf(scan.fields), inputs: [], label, sql, isLakeScan: true };
}

function accessOf({ link, cluster, warehouse }: Run): LakeAccess {
  return { link, cluster, warehouse: warehouse() };
}

/** Undefined unless the scan is of `t$snapshots` or one of its kin. */
export function systemFlow(scan: ScanPlan): Flow | undefined {
  const { table, suffix, columns, fields } = scan;
  if (suffix === undefined || ['changelog', 'binlog', 'rejected'].includes(suffix)) return undefined;
  const name = suffix;
  async function* pages(run: Run): Pages {
    const { systemRows } = await import('@millrace/lake');
    const rows = await systemRows(accessOf(run), table, name, scanOptions(scan).travel);
    yield* paged(rows.map((row) => columns.map((index) => row[index] as Value)));
  }
  const label = (): string =>
    `scan ${qualifiedName(table)}$${suffix}: columns (${fields.map(({ name }) => name).join(', ')})`;
  return { engine: 'JavaScript', types: typesOf(fields), inputs: [], label, pages, isLakeScan: true };
}
