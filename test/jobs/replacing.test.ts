// What the readers and writers of a materialized view meet. test/sql/materialized-views.slt has the statements' rules.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { onCatalogWrite } from '../support/catalog-writes.js';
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

const daily = "FRESHNESS = INTERVAL '1' DAY";

/** Starts a replacement, and resolves once the catalog has its swap. */
async function swapping(statement) {
  const stored = cluster.connection.subscribe('$KV.millrace__catalog.*.swap.>', { max: 1 });
  await cluster.connection.flush();
  const done = sql(statement);
  done.catch(() => undefined);
  await take(stored, 1);
  return { done };
}

test('of two statements that create one view at once, neither replaces the other', async () => {
  const create = (name, value, clause = '') =>
    sql(`CREATE MATERIALIZED VIEW ${clause} ${name} ${daily} AS SELECT ${value} AS n`);
  const outcomes = await Promise.allSettled([0, 1].map((value) => create('rival', value)));
  assert.deepEqual(outcomes.map(({ reason }) => reason?.code).sort(), ['ALREADY_EXISTS', undefined]);
  assert.deepEqual(await sql('SELECT n FROM rival'), [[outcomes.findIndex(({ reason }) => !reason)]]);
  await Promise.all([create('twin', 1), create('twin', 1), create('twin', 1, 'IF NOT EXISTS')]);
  assert.deepEqual(await sql('SELECT n FROM twin'), [[1]]);
});

test('sys.sync waits for the swap of a view that has no job', async () => {
  const view = (factor) =>
    `CREATE OR REPLACE MATERIALIZED VIEW stacks (PRIMARY KEY (crate) NOT ENFORCED) ${daily} AS SELECT crate, kilos * ${factor} AS kilos FROM crates`;
  await sql(`${view(1)}; CREATE MATERIALIZED VIEW stacked AS SELECT SUM(kilos) AS kilos FROM stacks`);
  const { done } = await swapping(view(2));
  assert.deepEqual(await sql('CALL sys.sync(); SELECT kilos FROM stacked'), [[6000n]]);
  await done;
});

test('a view that has no room for the partitions of its new query stays as it was', async () => {
  const view = (shift) =>
    `CREATE OR REPLACE MATERIALIZED VIEW bays (PRIMARY KEY (crate, bay) NOT ENFORCED) PARTITIONED BY (bay)
      WITH ('bucket.num' = '1') AS SELECT crate, crate + ${shift} AS bay FROM crates`;
  await sql(view(0));
  await assert.rejects(sql(view(3000)), { code: 'LIMIT_EXCEEDED' });
  assert.deepEqual(await sql('CALL sys.sync(); SELECT MAX(bay) FROM bays'), [[2999]]);
});

test('an ALTER of a view that is being built again is never undone', async () => {
  const view = (least) => `CREATE OR REPLACE MATERIALIZED VIEW heavy AS SELECT * FROM lifts WHERE tons > ${least}`;
  await sql(
    `CREATE TABLE lifts (tons INT); ${view(1)}; CREATE MATERIALIZED VIEW hoisted AS SELECT SUM(tons) FROM heavy`,
  );
  let altering: Promise<unknown> | undefined;
  const watch = await onCatalogWrite(cluster, (key) => {
    if (key.startsWith('job.default.hoisted-next'))
      altering ??= sql("ALTER TABLE hoisted SET ('table.log.ttl' = '3d')").then(
        () => true,
        () => false,
      );
  });
  await sql(view(2)).catch((error) => assert.match(error.message, /hoisted was changed while/));
  watch.unsubscribe();
  assert.equal(/'3d'/.test(String(await altering.then(() => sql('SHOW CREATE TABLE hoisted')))), await altering);
});

test('a streaming query ends with an error when a replacement takes away a column that it reads', async () => {
  const view = (kilos) =>
    `CREATE OR REPLACE MATERIALIZED VIEW one AS SELECT crate, ${kilos} AS kilos FROM crates WHERE crate = 1`;
  await sql(`${view('kilos')}; CALL sys.sync()`);
  const seen = [];
  const follow = async () => {
    for await (const { rows } of cluster.client.session().pages('SELECT kilos FROM one', { mode: 'streaming' })) {
      if (rows.length === 0) continue;
      if (seen.push(...rows) > 1) return;
      await sql(view('CAST(kilos AS BIGINT)'));
    }
  };
  await assert.rejects(follow(), { code: 'COLUMN_NOT_FOUND' });
  assert.deepEqual(seen, [['+I', 1]]);
});
