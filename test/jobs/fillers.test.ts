import assert from 'node:assert/strict';
import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { startTestCluster, TestClock } from '../support/cluster.js';
import { fullRunOnly } from '../support/full-run.js';
import { tempDir, waitFor } from '../support/index.js';
import { range } from '../support/load.js';
import { startProcessCluster } from '../support/process-cluster.js';

const clock = new TestClock();
const functionsDir = tempDir();
const cluster = await startTestCluster({ clock, functionsDir });
after(() => cluster.stop());

const lookUp = (table, alias, options = '') =>
  `LEFT JOIN ${table} /*+ OPTIONS('lookup.cache' = 'partial'${options}) */ FOR SYSTEM_TIME AS OF PROCTIME() ${alias}`;
const inserting = ", 'lookup.insert-if-not-exists' = 'true'";

/** The grouping costs the issuer a stage, so a lookup that did not wait would be ahead of it. */
const issuing = (from = 'scans') => `INSERT INTO passes (rider) SELECT rider FROM ${from} GROUP BY rider`;
const counting = (options = '', from = 'scans') =>
  `INSERT INTO riding SELECT p.pass FROM ${from} s ${lookUp('passes', 'p', options)} ON p.rider = s.rider`;

/** Turnstile scans, a pass number for each rider, and the passes that were seen, in a database of their own. */
async function depot(t, database, client = cluster.client) {
  const sql = async (text) => (await client.sql(text, { database })).rows;
  await client.sql(`CREATE DATABASE ${database}`);
  await sql(`CREATE TABLE scans (rider INT, fare INT) WITH ('bucket.num' = '2', 'bucket.key' = 'rider');
    CREATE TABLE passes (rider INT PRIMARY KEY, pass BIGINT) WITH ('auto-increment.fields' = 'pass', 'bucket.num' = '2');
    CREATE TABLE riding (pass BIGINT PRIMARY KEY)`);
  const jobs = () => sql(`SHOW JOBS FROM ${database}`);
  if (client === cluster.client)
    t.after(async () => Promise.all((await jobs()).map(([name]) => sql(`STOP JOB '${name}'`))));
  let riders = 0;
  const board = (count) =>
    client.table(`${database}.scans`).write(range(count).map(() => ({ rider: riders++, fare: 1 })));
  const counted = async () => Number((await sql('CALL sys.sync(); SELECT COUNT(*) FROM riding'))[0][0]);
  return {
    sql,
    board,
    counted,
    start: (name, text) => sql(`SET 'pipeline.name' = '${name}'; ${text}`),
    shown: async (name) => {
      const [, , state, , , , , rejected, error] = (await jobs()).find(([each]) => each === name);
      return { state, rejected: Number(rejected), error };
    },
    /** Each rider boards once, and must be counted after one sync. */
    countsAll: async (count = 20) => {
      await board(count);
      assert.equal(await counted(), riders);
    },
  };
}

test('ids that one job makes are found by another at first sight, whichever started first', async (t) => {
  const resolving = `INSERT INTO passes (rider) SELECT s.rider FROM scans s ${lookUp('passes', 'p', inserting)} ON p.rider = s.rider GROUP BY s.rider`;
  for (const [index, jobs] of [
    [resolving, counting()],
    [counting(), issuing()],
  ].entries()) {
    const { start, countsAll } = await depot(t, `order${index}`);
    for (const [place, text] of jobs.entries()) await start(`job${place}`, text);
    for (const count of [3, 500, 1]) await countsAll(count);
  }
});

test('a statement set backfills its lookups behind its fillers', async (t) => {
  const { start, board, countsAll } = await depot(t, 'backfill');
  await board(2000);
  await start('both', `EXECUTE STATEMENT SET BEGIN ${counting()}; ${issuing()}; END`);
  await countsAll();
});

test('the wait reaches through other tables on both sides, and through their rescales', async (t) => {
  const { sql, start, countsAll } = await depot(t, 'chain');
  await sql('CREATE TABLE known (rider INT PRIMARY KEY); CREATE TABLE copied (rider INT, fare INT)');
  await start('know', 'INSERT INTO known SELECT rider FROM scans GROUP BY rider');
  await start('issue', issuing('known'));
  await start('copy', 'INSERT INTO copied SELECT * FROM scans');
  await start('count', counting('', 'copied'));
  await countsAll();
  await Promise.all(['scans', 'known', 'passes'].map((table) => sql(`ALTER TABLE ${table} SET ('bucket.num' = '3')`)));
  await countsAll();
  // This one reads the new buckets, while its fillers read the old ones, which are behind.
  await sql("STOP JOB 'count'");
  await start('count', counting());
  for (const count of [20, 20]) await countsAll(count);
});

test('a job that makes ids by its own lookups is a filler too, also for sys.sync', async (t) => {
  const { sql, start, countsAll } = await depot(t, 'aside');
  await sql('CREATE TABLE numbered (pass BIGINT PRIMARY KEY); CREATE TABLE issued (pass BIGINT)');
  await start('list', 'INSERT INTO issued SELECT pass FROM `passes$changelog`');
  await start('count', counting());
  await start(
    'number',
    `INSERT INTO numbered SELECT p.pass FROM (SELECT DISTINCT rider FROM scans) s ${lookUp('passes', 'p', inserting)} ON p.rider = s.rider`,
  );
  await countsAll(30);
  assert.deepEqual(await sql('SELECT COUNT(*) FROM issued'), [[30n]]);
});

test('neither a miss from before the filler nor a row that it has changed comes from the cache', async (t) => {
  const { sql, start } = await depot(t, 'cached');
  await sql('CREATE TABLE spent (rider INT PRIMARY KEY, total BIGINT); CREATE TABLE receipts (fare INT, total BIGINT)');
  await start(
    'print',
    `INSERT INTO receipts SELECT s.fare, t.total FROM scans s ${lookUp('spent', 't')} ON t.rider = s.rider`,
  );
  await sql('INSERT INTO scans VALUES (1, 1); CALL sys.sync()');
  const adding = 'INSERT INTO spent SELECT rider, SUM(fare) FROM scans GROUP BY rider';
  const { notices } = await cluster.client.sql(adding, { database: 'cached' });
  assert.match(notices.join(), /job cached.print has looked rows up in cached.spent before this job fed that table/);
  for (const fare of [10, 100]) await sql(`INSERT INTO scans VALUES (1, ${fare}); CALL sys.sync()`);
  assert.deepEqual((await sql('SELECT total FROM receipts ORDER BY fare')).flat(), [null, 11n, 111n]);
});

test('jobs that look up what they fill, or what each other fills, never wait for ever', async (t) => {
  const { sql, start } = await depot(t, 'cycles');
  await sql(
    ['own', 'older', 'newer', 'ahead', 'behind']
      .map((name) => `CREATE TABLE ${name} (rider INT PRIMARY KEY, fare INT, seen INT)`)
      .join(';'),
  );
  const filling = (sink, table) =>
    `INSERT INTO ${sink} SELECT s.rider, s.fare, t.fare FROM scans s ${lookUp(table, 't')} ON t.rider = s.rider`;
  for (const [sink, table] of [
    ['own', 'own'],
    ['older', 'newer'],
    ['newer', 'older'],
    ['ahead', 'behind'],
  ]) {
    clock.time++;
    await start(sink, filling(sink, table));
  }
  await start('behind', 'INSERT INTO behind SELECT * FROM ahead');
  for (const fare of [1, 2, 3]) {
    await sql(`INSERT INTO scans VALUES (1, ${fare}); CALL sys.sync()`);
    const before = fare === 1 ? null : fare - 1;
    for (const table of ['own', 'older', 'behind'])
      assert.deepEqual(await sql(`SELECT * FROM ${table}`), [[1, fare, before]], table);
    assert.deepEqual(await sql('SELECT * FROM newer'), [[1, fare, fare]]);
  }
});

test('a paused filler holds a lookup back, visibly and for a bounded time', async (t) => {
  const { sql, start, board, counted, countsAll, shown } = await depot(t, 'paused');
  await start('issue', issuing());
  await start('count', counting(", 'lookup.wait-timeout' = '5min'"));
  await countsAll(5);
  await sql("PAUSE JOB 'issue'; INSERT INTO scans VALUES (0, 1)");
  assert.equal(await counted(), 5, 'a rider who has a pass needs no wait');
  await board(5);
  const reason = 'a lookup in paused.passes waits for job paused.issue, which feeds that table and is paused';
  await assert.rejects(counted(), { message: new RegExp(`job paused.count cannot go on: ${reason}`) });
  assert.deepEqual(await shown('count'), { state: 'WAITING', rejected: 0, error: `UNAVAILABLE: ${reason}` });
  await sql("RESUME JOB 'issue'");
  await countsAll(5);
  assert.deepEqual(await shown('count'), { state: 'RUNNING', rejected: 0, error: null });

  await sql("PAUSE JOB 'issue'");
  await board(1);
  await assert.rejects(counted(), /cannot go on/);
  clock.time += 300_000;
  await waitFor('the lookup to go on', async () => (await shown('count')).rejected === 1);
  await board(1);
  assert.equal(await counted(), 15);
  assert.match(cluster.log.at(-1).message, /no longer waits for job paused.issue, which has been paused/);
  assert.match((await shown('count')).error, /^TIMEOUT: a lookup in paused.passes no longer waits/);
});

test('a failing filler is waited for until it recovers, and a stopped one no longer', async (t) => {
  const { sql, start, board, counted, countsAll, shown } = await depot(t, 'failing');
  const module = join(functionsDir, 'same.mjs');
  writeFileSync(module, "export const returns = 'INT'; export default (n) => n;");
  await sql("CREATE FUNCTION same AS 'same.mjs'");
  await start('issue', 'INSERT INTO passes (rider) SELECT same(rider) FROM scans');
  await start('count', counting());
  renameSync(module, `${module}.away`);
  await cluster.restartNode();
  await board(5);
  await waitFor('the wait to show', async () => /failing.issue.* is failing/.test((await shown('count')).error));
  await assert.rejects(counted(), /job failing.issue keeps failing/);
  renameSync(`${module}.away`, module);
  await waitFor('the filler to recover', async () => (await shown('issue')).state === 'RUNNING');
  await countsAll(5);

  await sql("PAUSE JOB 'issue'");
  await board(1);
  await waitFor('the wait to show', async () => (await shown('count')).state === 'WAITING');
  await sql("STOP JOB 'issue'");
  assert.equal(await counted(), 10);
  assert.equal((await shown('count')).rejected, 1);
});

test('a job that fills a table from another source holds no lookup back', async (t) => {
  const { sql, start, board, counted } = await depot(t, 'apart');
  await sql('CREATE TABLE orders (rider INT); INSERT INTO orders VALUES (0)');
  await start('issue', issuing('orders'));
  await start('count', counting());
  await sql("CALL sys.sync(); PAUSE JOB 'issue'; INSERT INTO orders VALUES (1)");
  await board(2);
  assert.equal(await counted(), 1);
});

test('a streaming query waits for fillers, and ends with an error if one is paused', async (t) => {
  const { sql, start, board } = await depot(t, 'watched');
  await start('issue', issuing());
  const query = `SELECT p.pass FROM scans s ${lookUp('passes', 'p')} ON p.rider = s.rider`;
  const passes = [];
  const watch = async () => {
    await board(10);
    for await (const { rows } of cluster.client.session().pages(query, { database: 'watched', mode: 'streaming' })) {
      if (rows.length === 0) continue;
      passes.push(...rows.map(([, pass]) => pass));
      assert.ok(passes.length <= 20, 'it did not wait');
      if (passes.length === 20) await sql("PAUSE JOB 'issue'");
      if (passes.length % 10 === 0) await board(10);
    }
  };
  await assert.rejects(watch(), /waits for job watched.issue, which feeds that table and is paused/);
  assert.equal(new Set(passes.filter((pass) => pass !== null)).size, 20);
});

test('no rider is missed through kill -9', fullRunOnly, async (t) => {
  const { client, nodes, spawn } = await startProcessCluster(t);
  await Promise.all([spawn(), spawn()]);
  const { start, board, countsAll } = await depot(t, 'killed', client);
  await start('count', counting());
  await start('issue', issuing());
  for (let round = 0; round < 20; round++) {
    await board(200);
    if (round === 10) await nodes[0].stop('SIGKILL');
  }
  await countsAll();
});
