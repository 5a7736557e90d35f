// Users' functions in jobs, and what becomes of one that does not return.
import assert from 'node:assert/strict';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { startTestCluster } from '../support/cluster.js';
import { tempDir, waitFor } from '../support/index.js';

const functionsDir = tempDir();
const cluster = await startTestCluster({ functionsDir, functionTimeoutMs: 400, functionMemoryBytes: 64 * 1024 * 1024 });
after(() => cluster.stop());

const sql = (text) => cluster.sql(text);
const sorted = async (query) => (await sql(query)).map(String).sort();

function define(on, name, body, preamble = '') {
  writeFileSync(
    join(functionsDir, `${name}.mjs`),
    `${preamble}; export const returns = 'INT'; export default (n) => { ${body} };`,
  );
  return on.sql(`CREATE FUNCTION ${name} AS '${name}'`);
}

test('a row on which a function loops, fills its memory or exits is rejected, and the others go on', async () => {
  const body = `while (n === 3);
    for (const kept = []; n === 5; ) kept.push(Buffer.alloc(8 << 20, 1));
    if (n === 7) process.exit(9);
    return 10 * n`;
  await define(cluster, 'moody', body);
  await sql(`CREATE TABLE counts (n INT PRIMARY KEY) WITH ('bucket.num' = '1');
    CREATE MATERIALIZED VIEW tens AS SELECT n, moody(n) AS ten FROM counts;
    INSERT INTO counts VALUES (1), (2), (3), (4), (5), (6), (7), (8);
    CALL sys.sync()`);
  assert.deepEqual(await sorted('SELECT * FROM tens'), ['1,10', '2,20', '4,40', '6,60', '8,80']);
  assert.deepEqual(await sorted('SELECT payload, code, message FROM `tens$rejected`'), [
    `{"n":3},LIMIT_EXCEEDED,the function 'moody' failed: it took over 400 ms (--function-timeout-ms)`,
    `{"n":5},LIMIT_EXCEEDED,the function 'moody' failed: it took over 67108864 bytes (--function-memory-bytes)`,
    `{"n":7},EVALUATION_FAILED,the function 'moody' failed: it ended its process with code 9`,
  ]);
  await sql('DELETE FROM counts WHERE n < 8; CALL sys.sync()');
  assert.deepEqual(await sorted('SELECT * FROM tens'), ['8,80']);
});

test('a module that never finishes loading is refused', async () => {
  await assert.rejects(define(cluster, 'endless', 'return n', 'for (;;)'), {
    code: 'LIMIT_EXCEEDED',
    message: /the module 'endless' cannot be used: it took over 400 ms/,
  });
});

test('a function gives in a job what it gives in batch, wherever it stands', async () => {
  await define(cluster, 'halved', "if (n < 0) throw new Error('below zero'); return n === null ? null : n >> 1");
  await sql(`CREATE TABLE oars (oar INT PRIMARY KEY, cm INT) WITH ('bucket.num' = '1');
    CREATE TABLE racks (rack INT, peg INT, cm INT, PRIMARY KEY (rack, peg) NOT ENFORCED) WITH ('bucket.key' = 'rack', 'bucket.num' = '1');
    INSERT INTO racks VALUES (1, 1, 4), (1, 2, 9), (2, 1, 20);
    INSERT INTO oars VALUES (1, 2), (2, 4), (3, NULL), (4, 12)`);
  const lookup = 'FROM oars o LEFT JOIN racks FOR SYSTEM_TIME AS OF PROCTIME() r';
  const queries = [
    'SELECT oar, halved(halved(cm)) AS cm FROM oars WHERE cm >= 0 AND halved(cm) > 1',
    'SELECT oar, part FROM oars CROSS JOIN UNNEST(ARRAY[halved(cm), oar]) AS u (part)',
    `SELECT oar, peg ${lookup} ON r.rack = halved(o.cm)`,
    `SELECT oar, peg ${lookup} ON r.rack = o.oar AND halved(r.cm) > o.cm`,
    'SELECT halved(oar) AS pair, SUM(halved(cm)) AS cm FROM oars GROUP BY halved(oar)',
    'SELECT oar FROM oars UNION ALL SELECT * FROM (VALUES (halved(80)), (5))',
  ];
  for (const [index, query] of queries.entries()) await sql(`CREATE MATERIALIZED VIEW use_${index} AS ${query}`);
  await sql(
    'INSERT INTO oars VALUES (5, -1), (1, 3), (4, 5); CALL sys.sync(); DELETE FROM oars WHERE oar IN (2, 5); CALL sys.sync()',
  );
  for (const [index, query] of queries.entries())
    assert.deepEqual(await sorted(`SELECT * FROM use_${index}`), await sorted(query), query);
  const rejected = await Promise.all(
    queries.map((_, index) => sorted(`SELECT COUNT(*) FROM \`use_${index}$rejected\``)),
  );
  assert.deepEqual(rejected.flat(), ['0', '1', '1', '0', '1', '0']);
});

test('while a function is stuck, other functions run and its job can be dropped', async (t) => {
  const patient = await startTestCluster({ functionsDir, functionTimeoutMs: 3_600_000 });
  t.after(() => patient.stop());
  const flag = join(tempDir(), 'stuck');
  const wait = 'Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0)';
  await define(
    patient,
    'stuck',
    `writeFileSync(${JSON.stringify(flag)}, ''); ${wait}`,
    "import { writeFileSync } from 'node:fs'",
  );
  await define(patient, 'quick', 'return n + 1');
  await patient.sql(`CREATE TABLE counts (n INT) WITH ('bucket.num' = '4');
    CREATE MATERIALIZED VIEW never AS SELECT stuck(n) AS n FROM counts;
    CREATE MATERIALIZED VIEW soon AS SELECT quick(n) AS n FROM counts;
    INSERT INTO counts VALUES (1)`);
  await waitFor('the function to be stuck', () => existsSync(flag));
  await patient.sql('INSERT INTO counts VALUES (2); INSERT INTO counts VALUES (3); INSERT INTO counts VALUES (4)');
  await waitFor('the other job', async () => (await patient.sql('SELECT SUM(n) FROM soon'))[0][0] === 14n);
  assert.deepEqual(await patient.sql('DROP MATERIALIZED VIEW never; CALL sys.sync(); SELECT COUNT(*) FROM soon'), [
    [4n],
  ]);
});
