import { lakeSettings } from '@millrace/schema';
import { paimonOf } from '../directory/paths.js';
import { checkLake } from '../gaps/check.js';
import { lakePartitions } from '../partitions.js';
import { withCut } from './cut.js';
import { fallbackSql } from './fallback.js';
import type { LakeReader, LakeScan } from './scan.js';
import { snapshotAt } from './travel.js';
import { cutSql, filesSql } from './union.js';

/** A SELECT for the query's DuckDB that gives the outputs as c0, c1 and so on. Each row of the table comes once. */
export async function lakeSql(reader: LakeReader, scan: LakeScan): Promise<string> {
  const { table, source, choose } = scan;
  if (typeof source === 'object') {
    if (table.archived) await checkLake(reader, table);
    const paimon = paimonOf(reader.warehouse, table);
    const snapshot = await snapshotAt(paimon, table, source);
    const filed = choose ? await lakePartitions(paimon, table, snapshot) : [];
    const partitions = choose?.(filed.map((values, id) => ({ id, values })));
    return filesSql(reader, scan, { paimon, snapshot }, partitions, scan.outputs);
  }
  const { fallbackBranch } = lakeSettings(table);
  if (fallbackBranch !== undefined) return fallbackSql(reader, scan, fallbackBranch);
  return withCut(reader, table, scan.buckets, (cut) => cutSql(reader, scan, cut));
}
