import assert from 'node:assert/strict';
import { stringifyJson } from '@millrace/model';

/** With a freshness this long, a test decides when a table is tiered. */
export const tiered = `'table.datalake.enabled' = 'true', 'table.datalake.freshness' = '1d'`;

export const sorted = (rows) => rows.map((row) => stringifyJson(row)).sort();

/** `sql` runs in batch mode, and `expect` compares rows in any order. */
export function sqlOf(cluster) {
  const sql = (text) => cluster.sql(text, { mode: 'batch' });
  const expect = async (text, rows) => assert.deepEqual(sorted(await sql(text)), sorted(rows), text);
  const write = async (table, rows) =>
    assert.equal((await cluster.request(`write.default.${table}`, rows)).error, undefined);
  const lookUp = async (table, keys) => (await cluster.request(`lookup.default.${table}`, keys)).rows;
  return { sql, expect, write, lookUp };
}
