// What other engines need of the lake, and what they may do to it. `npm run test:spark` has Spark itself do the same.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { after, test } from 'node:test';
import { startTestCluster } from '../support/cluster.js';
import { watchLakeSteps } from '../support/lake-steps.js';
import { sqlOf, tiered } from './support.js';

let onStep = async (_step, _at) => undefined;
await watchLakeSteps((step, at) => onStep(step, at));
const cluster = await startTestCluster();
after(() => cluster.stop());
const { sql, expect } = sqlOf(cluster);

/** Adds a snapshot or a schema, which `change` makes from the latest. */
function addForeign(table, kind, change) {
  const directory = `${cluster.options.lake}/default.db/${table}/${kind}`;
  const id = Math.max(...readdirSync(directory).map((name) => Number(name.split('-')[1] ?? 0)));
  const latest = JSON.parse(readFileSync(`${directory}/${kind}-${id}`, 'utf8'));
  writeFileSync(`${directory}/${kind}-${id + 1}`, JSON.stringify(change({ ...latest, id: id + 1 })));
}

const commit = (table, commitKind) =>
  addForeign(table, 'snapshot', ({ properties: _, ...rest }) => ({
    ...rest,
    uuid: randomUUID(),
    commitUser: 'spark',
    commitKind,
  }));

test("tiering goes on after another engine's statistics, and after its other commits once they are erased", async () => {
  await sql(`CREATE TABLE ferries (id INT) WITH ('bucket.num' = '1', ${tiered});
    INSERT INTO ferries VALUES (1); CALL sys.tier('ferries'); INSERT INTO ferries VALUES (2)`);
  commit('ferries', 'ANALYZE');
  await expect('SELECT * FROM ferries', [[1], [2]]);
  await sql("CALL sys.tier('ferries'); INSERT INTO ferries VALUES (3)");
  await expect('SELECT * FROM `ferries$lake`', [[1], [2]]);

  commit('ferries', 'OVERWRITE');
  const refusal = { code: 'DATA_DAMAGED', message: /another engine has written .* CALL sys\.reclaim/ };
  for (const statement of ['SELECT * FROM ferries', "CALL sys.tier('ferries')", 'TRUNCATE TABLE ferries']) {
    await assert.rejects(sql(statement), refusal);
  }
  await sql('INSERT INTO ferries VALUES (4)');
  await expect("CALL sys.reclaim('ferries')", [[1, 0]]);
  await expect('SELECT * FROM ferries', [[1], [2], [3], [4]]);

  addForeign('ferries', 'schema', ({ version, id, ...rest }) => ({ version, id, ...rest, comment: 'theirs' }));
  await assert.rejects(sql("CALL sys.tier('ferries')"), refusal);
  await expect("CALL sys.reclaim('ferries')", [[0, 1]]);
  await sql("CALL sys.tier('ferries')");
  await expect('SELECT * FROM `ferries$lake`', [[1], [2], [3], [4]]);
});

test('rows that are tiered along with a dropped partition are appended once, through a crash after each commit', async () => {
  await sql(`CREATE TABLE crossings (id INT, pier STRING) PARTITIONED BY (pier) WITH ('bucket.num' = '1', ${tiered});
    INSERT INTO crossings VALUES (1, 'east'), (2, 'west'); CALL sys.tier('crossings');
    INSERT INTO crossings VALUES (3, 'east'); ALTER TABLE crossings DROP PARTITION (pier = 'east');
    INSERT INTO crossings VALUES (4, 'east'), (5, 'west')`);
  const seen = [];
  onStep = async (step, { pid, table }) => {
    if (step !== 'snapshot' || table.name !== 'crossings') return;
    seen.push((await sql('SELECT id FROM crossings ORDER BY id')).flat());
    process.kill(pid, 'SIGKILL');
  };
  await sql("CALL sys.tier('crossings')");
  assert.deepEqual(seen, Array(2).fill([2, 4, 5]));
  await expect('SELECT id FROM `crossings$lake`', [[2], [4], [5]]);
  await expect('SELECT commit_kind, SUM(delta_record_count) FROM `crossings$snapshots` GROUP BY commit_kind', [
    ['APPEND', 4],
    ['OVERWRITE', -1],
  ]);
});
