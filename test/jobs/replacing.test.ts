// What the readers and writers of a materialized view meet. test/sql/materialized-views.slt has the statements' rules.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { startTestCluster, take } from '../support/cluster.js';
import { range } from '../support/load.js';

const cluster = await startTestCluster({ nodes: 2 });
after(() => cluster.stop());

const sql = (text) => cluster.sql(text);

test('no subject and no call of the SDK writes to a view', async () => {
  await sql(`CREATE TABLE berths (berth INT PRIMARY KEY, quay STRING NOT NULL);
    INSERT INTO berths VALUES (1, 'east');
    CREATE MATERIALIZED VIEW plain AS SELECT * FROM berths;
    CREATE MATERIALIZED VIEW by_quay PARTITIONED BY (quay) AS SELECT * FROM berths;
    CALL sys.sync()`);
  const [known, stray] = [
    { berth: 1, quay: 'east' },
    { berth: 2, quay: 'west' },
  ];
  for (const name of ['plain', 'by_quay']) {
    const view = cluster.client.table(name);
    const calls = [
      view.write(stray),
      view.delete(known),
      view.resolve(stray),
      view.load([{ rows: [stray] }], { id: 'x' }),
    ];
    await Promise.all(calls.map((call) => assert.rejects(call, { code: 'READ_ONLY_TABLE' })));
    for (const [verb, body] of Object.entries({ write: stray, delete: known, resolve: stray })) {
      for (const headers of [{}, { 'Idempotency-Key': verb }])
        assert.equal((await cluster.request(`${verb}.default.${name}`, body, headers)).error?.code, 'READ_ONLY_TABLE');
    }
    await view.publish(stray);
    await cluster.sync();
    assert.deepEqual(await sql(`SELECT code FROM \`${name}$rejected\``), [['READ_ONLY_TABLE']]);
    assert.deepEqual(await sql(`SELECT * FROM ${name}`), [[1, 'east']]);
  }
  assert.deepEqual(await sql('SHOW PARTITIONS by_quay'), [['quay=east']]);
});

test('readers see all of the old rows or all of the new, and followers get the difference', async () => {
  await sql(`CREATE TABLE crates (crate INT PRIMARY KEY, kilos INT) WITH ('bucket.num' = '4')`);
  await cluster.client.table('crates').write(range(3000).map((crate) => ({ crate, kilos: 1 })));
  await sql(`CREATE MATERIALIZED VIEW weights AS SELECT crate, kilos FROM crates WHERE crate < 2000;
    CREATE MATERIALIZED VIEW total AS SELECT COUNT(*) AS crates, SUM(kilos) AS kilos FROM weights;
    CALL sys.sync()`);
  const weights = cluster.client.table('weights');
  const feed = weights.changes({ from: 'latest' });
  await feed.ready;

  const seen = new Set();
  let isReading = true;
  const repeat = async (read) => {
    while (isReading) seen.add(await read());
  };
  const key = { crate: 1500 };
  const readers = Promise.all([
    repeat(async () => `query ${await sql('SELECT COUNT(*), SUM(kilos) FROM weights')}`),
    repeat(async () => `lookup ${(await weights.lookup(key))?.kilos}`),
    repeat(async () => {
      const { row, error } = await cluster.request('lookup.default.weights', key);
      return error?.message ?? `lookup ${row?.kilos}`;
    }),
  ]);
  readers.catch(() => undefined);
  try {
    await sql(`CREATE OR REPLACE MATERIALIZED VIEW weights AS
      SELECT crate, CASE WHEN crate < 1500 THEN kilos ELSE kilos * 2 END AS kilos FROM crates WHERE crate >= 1000`);
    assert.deepEqual(await sql('CALL sys.sync(); SELECT * FROM total'), [[2000n, 3500n]]);
    const ops = { '+I': 0, '-U': 0, '+U': 0, '-D': 0 };
    for (const { op } of await take(feed, 3000)) ops[op]++;
    assert.deepEqual(ops, { '+I': 1000, '-U': 500, '+U': 500, '-D': 1000 });

    // Another bucket count takes another table.
    await sql(`DROP MATERIALIZED VIEW total;
      CREATE OR REPLACE MATERIALIZED VIEW weights WITH ('bucket.num' = '3') AS SELECT crate, kilos * 3 AS kilos FROM crates`);
  } finally {
    isReading = false;
    await readers;
  }
  const allowed = ['query 2000,2000', 'query 2000,3500', 'query 3000,9000', 'lookup 1', 'lookup 2', 'lookup 3'];
  assert.deepEqual(
    [...seen].filter((answer) => !allowed.includes(answer)),
    [],
  );
  assert.deepEqual(await weights.lookup(key), { crate: 1500, kilos: 3 });
  assert.deepEqual(
    (await sql('SHOW JOBS')).map(([job]) => job),
    ['by_quay', 'plain', 'weights'],
  );
});
