import assert from 'node:assert/strict';
import { parseJson, stringifyJson } from '@millrace/model';
import { parseType } from '@millrace/sql';
import { sorted, tiered } from '../../lake/support.js';
import type { TestCluster } from '../../support/cluster.js';
import type { Spark, SparkView } from '../../support/spark.js';

/** A WITH clause that tiers a table only when a test asks. */
export const options = (more: Record<string, string> = {}) =>
  `WITH (${[tiered, ...Object.entries({ 'bucket.num': '2', ...more }).map(([name, value]) => `'${name}' = '${value}'`)]})`;

/** Millrace and Spark over one lake. */
export class Engines {
  constructor(
    private readonly cluster: TestCluster,
    readonly spark: Spark,
  ) {}

  readonly sql = (text: string) => this.cluster.sql(text, { mode: 'batch' });

  /** Runs each script in Millrace, and tiers the table after it. */
  readonly commit = async (table: string, ...scripts: string[]) => {
    for (const script of scripts) await this.sql(`${script}; CALL sys.tier('${table}')`);
  };

  /** Both must give the same rows, and some, for a query. Spark may need its own spelling of it, and views. */
  readonly agree = async (query: string, theirs = query, views?: Record<string, SparkView>) => {
    const { columns, rows } = await this.cluster.client.sql(query, { mode: 'batch' });
    assert.notEqual(rows.length, 0, `${query} gives no row`);
    const fields = columns.map(({ name, type }) => ({ name, type: parseType(type) }));
    const spelt = (all) => sorted(all.map((row) => spell({ kind: 'ROW', fields }, row)));
    const [found, expected] = [spelt(await this.spark.sql(theirs, views)), spelt(rows.map(asSparkHasIt(fields)))];
    assert.deepEqual({ query, rows: found }, { query, rows: expected });
  };

  /** The id of a table's latest snapshot. */
  readonly latest = async (table: string) =>
    String((await this.sql(`SELECT MAX(snapshot_id) FROM \`${table}$snapshots\``))[0][0]);
}

/** Gives a row of the SDK the shape that the Spark driver gives it. Spark holds a TIME as milliseconds. */
function asSparkHasIt(fields) {
  const convert = (type, value) => {
    if (value === null) return null;
    if (type.kind === 'ARRAY') return value.map((item) => convert(type.element, item));
    if (type.kind === 'ROW') return type.fields.map(({ name, type }) => convert(type, value[name]));
    if (type.kind === 'MAP') return Object.entries(value).map(([key, item]) => [key, convert(type.value, item)]);
    if (type.kind === 'TIME') return Date.parse(`1970-01-01T${value}Z`);
    if (type.kind === 'VARIANT') return stringifyJson(value);
    return value instanceof Uint8Array ? Buffer.from(value).toString('base64') : value;
  };
  return (row) => fields.map(({ type }, index) => convert(type, row[index]));
}

/** One spelling for equal values. Spark's timestamps end at microseconds, and its VARIANTs sort their members. */
function spell(type, value) {
  if (value === null) return null;
  if (type.kind === 'ARRAY') return value.map((item) => spell(type.element, item));
  if (type.kind === 'ROW') return value.map((item, index) => spell(type.fields[index].type, item));
  if (type.kind === 'MAP') return sorted(value.map(([key, item]) => [String(key), spell(type.value, item)]));
  if (type.kind === 'FLOAT') return String(Math.fround(Number(value)));
  if (type.kind === 'DOUBLE') return String(Number(value));
  if (type.kind.startsWith('TIMESTAMP')) return `${value}${value.includes('.') ? '' : '.'}000000`.slice(0, 26);
  return type.kind === 'VARIANT' ? withSortedMembers(parseJson(value)) : String(value);
}

function withSortedMembers(value) {
  if (Array.isArray(value)) return value.map(withSortedMembers);
  if (value?.constructor !== Object) return value;
  const names = Object.keys(value).sort();
  return Object.fromEntries(names.map((name) => [name, withSortedMembers(value[name])]));
}
