import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, test } from 'node:test';
import { startTestCluster } from '../support/cluster.js';
import { waitFor } from '../support/index.js';
import * as nexmark from '../support/nexmark.js';
import { tempDir } from '../support/temp-dir.js';
import { plainNexmark } from './plain-nexmark.js';

const functionsDir = tempDir();
writeFileSync(join(functionsDir, 'letter_count.js'), nexmark.letterCountSource);
const cluster = await startTestCluster({ functionsDir });
after(() => cluster.stop());

const events = [...nexmark.nexmarkEvents(4000, 50)];
const expected = plainNexmark(events);

/** The windowed queries write to log tables, which take only final rows. Half of the events are a backfill. */
before(async () => {
  const columns = nexmark.eventColumns.map(({ name, type }) => `${name} ${type}`);
  await cluster.sql(`CREATE TABLE events (${columns}, ${nexmark.watermark}) WITH ('bucket.num' = '2');
    CREATE TABLE labels (slot BIGINT, label STRING);
    CREATE FUNCTION letter_count AS 'letter_count.js' LANGUAGE JAVASCRIPT`);
  for (const [name, text] of Object.entries(nexmark.viewsOf('events')))
    await cluster.sql(`CREATE VIEW ${name} AS ${text}`);
  const labels = Array.from({ length: 2000 }, (_, slot) => ({ slot, label: nexmark.labelOf(slot) }));
  await cluster.client.table('labels').write(labels);
  const write = async (some) => {
    for (let from = 0; from < some.length; from += 100)
      await cluster.client.table('events').write(some.slice(from, from + 100));
  };
  await write(events.slice(0, 2000));
  for (const [number, query] of nexmark.nexmarkQueries.entries()) {
    const shape = (await cluster.client.sql(`SELECT * FROM (${query}) LIMIT 0`)).columns;
    const [names, typed] = [shape.map((_, index) => `c${index}`), shape.map(({ type }, index) => `c${index} ${type}`)];
    if (nexmark.windowedQueries.includes(number))
      await cluster.sql(`CREATE TABLE q${number} (${typed}); INSERT INTO q${number} ${query}`);
    else await cluster.sql(`CREATE MATERIALIZED VIEW q${number} (${names}) AS ${query}`);
  }
  await write([...events.slice(2000), { kind: -1, happened: nexmark.startMs + 3_600_000 }]);
  await cluster.sql('CALL sys.sync()');
});

const plain = (value, type: string) =>
  type.startsWith('TIMESTAMP')
    ? Date.parse(`${value.replace(' ', 'T')}Z`)
    : /INT|DECIMAL/.test(type)
      ? Number(value)
      : value;

async function check(sql: string, rows: unknown[][]) {
  const result = await cluster.client.sql(sql);
  const actual = result.rows.map((row) => row.map((value, index) => plain(value, result.columns[index].type)));
  assert.ok(rows.length > 0);
  assert.deepEqual(...[actual, rows].map((all) => all.map((row) => JSON.stringify(row)).sort()));
  return true;
}

for (const [number, query] of nexmark.nexmarkQueries.entries()) {
  test(`query ${number} as a job and in batch equals its recomputation`, async () => {
    if (number === 12)
      return waitFor('the last window', () => check('SELECT c0, SUM(c1) FROM q12 GROUP BY c0', expected[12]), 60_000);
    await check(`SELECT * FROM q${number}`, expected[number]);
    await check(query, expected[number]);
  });
}

test('no row was late, and the watermark bounds every stage of the windowed queries', async () => {
  for (const job of await cluster.sql('SHOW JOBS')) assert.equal(Number(job[7]), 0, job[8]);
  for (const number of nexmark.windowedQueries) {
    const plan = await cluster.sql(`EXPLAIN INSERT INTO q${number} ${nexmark.nexmarkQueries[number]}`);
    assert.doesNotMatch(plan.join('\n'), /unbounded/);
  }
});
