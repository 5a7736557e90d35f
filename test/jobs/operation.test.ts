import assert from 'node:assert/strict';
import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { logOffsets } from '@millrace/access';
import { decodeEntry, openStores } from '@millrace/cluster';
import { pauseJobs } from '@millrace/operators';
import { collectMetrics } from '@millrace/telemetry';
import { startTestCluster, TestClock } from '../support/cluster.js';
import { fullRunOnly } from '../support/full-run.js';
import { tempDir, waitFor } from '../support/index.js';
import { load, range } from '../support/load.js';
import { Child, launcher } from '../support/process.js';
import { connectRaw } from '../support/raw.js';

const functionsDir = tempDir();
const clock = new TestClock();
const cluster = await startTestCluster({ functionsDir, clock });
const raw = await connectRaw(cluster.nats.url);
after(() => raw.close().finally(() => cluster.stop()));

const sql = (text) => cluster.sql(text);
const synced = (query) => sql(`CALL sys.sync(); ${query}`);
const named = (name, insert) => sql(`SET 'pipeline.name' = '${name}'; ${insert}`);

async function objects(text) {
  const { columns, rows } = await cluster.client.sql(text);
  return rows.map((row) => Object.fromEntries(columns.map(({ name }, index) => [name, row[index]])));
}

const shown = async (name) => (await objects(`SHOW JOBS LIKE '${name}'`))[0];

/** Starts a streaming query. `take` gives its next changes, as text. */
async function follow(query) {
  const pages = cluster.client.session().pages(query, { mode: 'streaming' });
  const { columns } = (await pages.next()).value;
  const take = async (count) => {
    const rows = [];
    while (rows.length < count) rows.push(...(await pages.next()).value.rows);
    return rows.map((row) => row.map(String).join(' '));
  };
  return { columns: columns.map(({ name }) => name), take, end: () => pages.return() };
}

test('SHOW JOBS, DESCRIBE JOB and the metrics count rows, rejections and lag', async () => {
  await sql(`CREATE TABLE loads (crane INT, tonnes STRING) WITH ('bucket.num' = '2');
    CREATE TABLE lifted (crane INT PRIMARY KEY, tonnes TINYINT) WITH ('merge-engine' = 'aggregation', 'fields.tonnes.aggregate-function' = 'sum');
    INSERT INTO lifted VALUES (2, 100)`);
  await named('lifting', 'INSERT INTO lifted SELECT crane, MAX(CAST(tonnes AS TINYINT)) FROM loads GROUP BY crane');
  await sql(`INSERT INTO loads VALUES (1, '5'), (1, 'heavy')`);
  await cluster.sync();
  assert.match((await shown('lifting')).last_error, /heavy/);
  // This one overflows only in the sink.
  await sql(`INSERT INTO loads VALUES (2, '100')`);
  await cluster.sync();
  await sql(`PAUSE JOB lifting; INSERT INTO loads VALUES (1, '6'), (1, '7')`);
  const { state, sink, lag, rows_in, rejected } = await shown('lifting');
  assert.deepEqual([state, sink, ...[lag, rows_in, rejected].map(Number)], ['PAUSED', 'default.lifted', 2, 3, 2]);
  const metrics = new Map((await collectMetrics()).map(({ name, series }) => [name, series.get('lifting')?.[0]]));
  assert.deepEqual(
    ['lag_rows', 'rows_read_total', 'rows_written_total'].map((name) => metrics.get(`millrace_job_${name}`)),
    [2, 3, 2],
  );
  const stages = await objects("DESCRIBE JOB 'lifting'");
  assert.deepEqual(
    stages.map(({ reads, next_stage, sink, lag, rejected }) => [reads, next_stage, sink, lag, rejected].map(String)),
    [
      ['default.loads', '1', 'null', '2', '1'],
      ['', 'null', 'default.lifted', '0', '1'],
    ],
  );

  await cluster.restartNode({ wipe: true });
  assert.deepEqual(await synced('RESUME JOB lifting; CALL sys.sync(); SELECT * FROM lifted ORDER BY crane'), [
    [1, 7],
    [2, 100],
  ]);
  const resumed = await shown('lifting');
  assert.deepEqual([resumed.state, Number(resumed.lag), Number(resumed.rejected)], ['RUNNING', 0, 2]);
  assert.equal((await sql('SELECT code FROM `lifted$rejected`')).length, 2);
  await sql('STOP JOB lifting');
});

test("SHOW JOBS and the metrics give the size of a job's state, flushed or not", async () => {
  await sql(`CREATE TABLE notes (id INT PRIMARY KEY, body STRING) WITH ('bucket.num' = '3');
    CREATE MATERIALIZED VIEW by_body AS SELECT body, COUNT(*) AS n FROM notes GROUP BY body;
    CREATE MATERIALIZED VIEW ids AS SELECT id FROM notes`);
  const notes = Array.from({ length: 2000 }, (_, id) => ({ id, body: String(id).padEnd(250, '.') }));
  await cluster.client.table('notes').write(notes);
  for (const isFlushed of [false, true]) {
    if (isFlushed) await cluster.restartNode();
    await cluster.sync();
    await waitFor('the two to agree', async () => {
      const { series } = (await collectMetrics()).find(({ name }) => name === 'millrace_job_state_bytes');
      return series.get('by_body')?.[0] === Number((await shown('by_body')).state_bytes);
    });
    const [grouped, copied] = [await shown('by_body'), await shown('ids')];
    assert.equal(Object.keys(grouped).at(12), 'state_bytes');
    assert.ok(grouped.state_bytes > 2000 * 250 && grouped.state_bytes < 2000 * 250 * 16, `${grouped.state_bytes}`);
    assert.ok(copied.state_bytes < grouped.state_bytes / 2n, `${copied.state_bytes}`);
  }
  await sql('DROP MATERIALIZED VIEW by_body; DROP MATERIALIZED VIEW ids');
});

test('a job that cannot go on says why, fails sys.sync, and recovers by itself', async () => {
  const module = join(functionsDir, 'twice.mjs');
  writeFileSync(module, "export const returns = 'INT'; export default (n) => 2 * n;");
  await sql(`CREATE FUNCTION twice AS 'twice.mjs'; CREATE TABLE singles (n INT); CREATE TABLE doubles (n INT)`);
  await named('doubling', 'INSERT INTO doubles SELECT twice(n) FROM singles');
  renameSync(module, `${module}.away`);
  await assert.rejects(named('never', 'INSERT INTO doubles SELECT twice(n) FROM singles'), /twice\.mjs/);
  assert.equal(await shown('never'), undefined);
  await cluster.restartNode();
  await assert.rejects(synced('SELECT 1'), /job default\.doubling keeps failing: the function 'twice'/);
  assert.equal((await shown('doubling')).state, 'FAILING');
  await sql('INSERT INTO singles VALUES (4)');
  renameSync(`${module}.away`, module);
  await waitFor('the job to recover', async () => (await shown('doubling')).state === 'RUNNING');
  assert.deepEqual(await synced('SELECT * FROM doubles'), [[8]]);
  await sql('STOP JOB doubling');
});

test("a job holds its source's log past the TTL until it is stopped", async () => {
  await sql(`CREATE TABLE brief (n INT) WITH ('table.log.ttl' = '1s'); CREATE TABLE lasting (n INT)`);
  await named(
    'keeping',
    'INSERT INTO lasting SELECT * FROM brief; PAUSE JOB keeping; INSERT INTO brief VALUES (1), (2)',
  );
  const start = async () => {
    clock.time += 5000;
    await sql("CALL sys.maintain('brief')");
    return (await logOffsets(await raw.table('brief'), 0)).start;
  };
  assert.equal(await start(), 0);
  assert.deepEqual(await sql('RESUME JOB keeping; CALL sys.sync(); SELECT * FROM lasting ORDER BY n'), [[1], [2]]);
  await sql('PAUSE JOB keeping; INSERT INTO brief VALUES (3); STOP JOB keeping');
  assert.equal(await start(), 3);
});

test('a PAUSE that lands after a STOP neither brings the job back nor touches a new one of its name', async () => {
  await sql('CREATE TABLE tides (n INT); CREATE TABLE tides_copy (n INT)');
  const start = () => named('tidal', 'INSERT INTO tides_copy SELECT n FROM tides');
  await start();
  const { catalog } = await openStores(raw.bus, 1);
  const job = decodeEntry((await catalog.get('job.default.tidal')).value).object;
  // What a node does that read the job while it ran. The link is enough for all but the wait for its rows.
  const pause = () => pauseJobs({ link: raw.link }, [job]);
  await pause();
  assert.equal((await shown('tidal')).state, 'PAUSED');
  await sql('STOP JOB tidal');
  await pause();
  assert.equal(await shown('tidal'), undefined);
  await start();
  await pause();
  assert.equal((await shown('tidal')).state, 'RUNNING');
  await sql('STOP JOB tidal');
});

test('a streaming query shows its rows and then their changes', async () => {
  await sql(
    `CREATE TABLE berths (id INT PRIMARY KEY, ship STRING) WITH ('bucket.num' = '2'); INSERT INTO berths VALUES (1, 'Tern')`,
  );
  const rows = await follow('SELECT * FROM berths');
  const counts = await follow('SELECT CHAR_LENGTH(ship) AS letters, COUNT(*) AS ships FROM berths GROUP BY 1');
  assert.deepEqual(
    [rows.columns, counts.columns],
    [
      ['op', 'id', 'ship'],
      ['op', 'letters', 'ships'],
    ],
  );
  assert.deepEqual([await rows.take(1), await counts.take(1)], [['+I 1 Tern'], ['+I 4 1']]);
  await sql("INSERT INTO berths VALUES (2, 'Skua')");
  assert.deepEqual([await rows.take(1), await counts.take(2)], [['+I 2 Skua'], ['-U 4 1', '+U 4 2']]);
  await sql("UPDATE berths SET ship = 'Gull' WHERE id = 2");
  assert.deepEqual(await rows.take(2), ['-U 2 Skua', '+U 2 Gull']);
  await sql('DELETE FROM berths WHERE id = 2');
  assert.deepEqual([await rows.take(1), await counts.take(2)], [['-D 2 Gull'], ['-U 4 2', '+U 4 1']]);

  await sql("ALTER TABLE berths SET ('bucket.num' = '3'); DELETE FROM berths");
  await assert.rejects(rows.take(2), /the bucket count of default\.berths has changed/);
  assert.deepEqual(await counts.take(1), ['-D 4 1']);
  await counts.end();
  await waitFor("the query's job to end", async () => (await shown('query-%')) === undefined);

  await sql("INSERT INTO berths VALUES (3, 'Auk')");
  for (const what of ['CAST(ship AS INT)', 'SUM(CAST(ship AS INT))']) {
    await assert.rejects((await follow(`SELECT ${what} FROM berths`)).take(100), /Auk/);
  }
});

test('the CLI follows a streaming query until it is interrupted', async (t) => {
  await sql("CREATE TABLE flags (name STRING PRIMARY KEY); INSERT INTO flags VALUES ('peter')");
  const script = "SET 'execution.runtime-mode' = 'streaming'; SELECT COUNT(*) AS flags FROM flags";
  const cli = new Child(process.execPath, [launcher, 'sql', '--servers', cluster.nats.url, '--format', 'csv', script]);
  t.after(() => cli.stop('SIGKILL'));
  await waitFor('the first count', () => /op,flags[\s\S]*\+U,1/.test(cli.output), 90_000);
  await sql("INSERT INTO flags VALUES ('quebec')");
  await waitFor('the second count', () => /-U,1\s+'?\+U,2/.test(cli.output));
  await cli.stop('SIGINT');
  await waitFor("the query's job to end", async () => (await shown('query-%')) === undefined);
});

test('jobs stay exact while their sources, dimensions and sinks change their bucket counts', fullRunOnly, async () => {
  const buckets = "'bucket.num' = '2'";
  await sql(`CREATE TABLE owners (owner INT PRIMARY KEY, region INT) WITH (${buckets});
    CREATE TABLE crates (owner INT, crate INT, kilos INT, PRIMARY KEY (owner, crate) NOT ENFORCED) WITH ('bucket.key' = 'owner', ${buckets});
    CREATE TABLE tariffs (crate INT PRIMARY KEY, rate INT) WITH (${buckets});
    CREATE TABLE dues (region INT PRIMARY KEY, due BIGINT) WITH (${buckets}, 'merge-engine' = 'aggregation', 'fields.due.aggregate-function' = 'sum');
    CREATE TABLE ledger (_offset BIGINT) WITH (${buckets})`);
  await cluster.client.table('tariffs').write(range(5).map((crate) => ({ crate, rate: crate + 1 })));
  const from =
    'FROM crates c JOIN owners o ON c.owner = o.owner JOIN tariffs FOR SYSTEM_TIME AS OF PROCTIME() t ON c.crate = t.crate';
  // Started before the job that feeds it, so only lineage puts them in order.
  await sql('CREATE MATERIALIZED VIEW all_dues AS SELECT SUM(due) AS due FROM dues');
  await sql(
    `INSERT INTO dues SELECT region, kilos * rate ${from}; INSERT INTO ledger SELECT _log_offset FROM \`owners$changelog\``,
  );
  const writers = load([
    (step) => cluster.client.table('owners').write({ owner: step % 7, region: step % 3 }),
    (step) => cluster.client.table('crates').write({ owner: step % 7, crate: step % 5, kilos: step }),
  ]);
  for (const table of ['crates', 'tariffs', 'dues', 'owners', 'ledger']) {
    await writers.advance();
    await sql(`ALTER TABLE ${table} SET ('bucket.num' = '3')`);
  }
  await writers.advance();
  await writers.finish();
  await sql('INSERT INTO tariffs VALUES (9, 1000); INSERT INTO crates VALUES (1, 9, 1)');
  assert.deepEqual(await synced('SELECT * FROM all_dues'), await sql(`SELECT SUM(kilos * rate) ${from}`));
  assert.deepEqual(
    await sql('SELECT * FROM dues WHERE due <> 0 ORDER BY 1'),
    await sql(`SELECT region, SUM(kilos * rate) ${from} GROUP BY region HAVING SUM(kilos * rate) <> 0 ORDER BY 1`),
  );
  assert.deepEqual(await sql('SELECT COUNT(*) FROM ledger'), [[(await shown('ledger-%')).rows_in]]);
});

test('a chain of tables that are bucketed on the join key stores nothing', async () => {
  await sql(`CREATE TABLE yards (yard INT PRIMARY KEY, name STRING) WITH ('bucket.num' = '4');
    CREATE TABLE hulls (yard INT, hull INT, PRIMARY KEY (yard, hull) NOT ENFORCED) WITH ('bucket.key' = 'yard', 'bucket.num' = '4');
    CREATE TABLE masts (yard INT, hull INT, mast INT, PRIMARY KEY (yard, hull, mast) NOT ENFORCED) WITH ('bucket.key' = 'yard', 'bucket.num' = '2');
    CREATE TABLE permits (yard INT PRIMARY KEY, permit INT) WITH ('bucket.num' = '4');
    CREATE TABLE rigs (yard INT, hull INT, mast INT, name STRING, PRIMARY KEY (yard, hull, mast) NOT ENFORCED);
    CREATE TABLE licensed (yard INT PRIMARY KEY, name STRING, permit INT)`);
  const stores = async (insert) => (await sql(`EXPLAIN ${insert}`)).flat().filter((line) => line.includes('stores'));
  for (const insert of [
    'rigs SELECT m.*, name FROM yards y JOIN hulls h ON y.yard = h.yard JOIN masts m ON h.yard = m.yard AND h.hull = m.hull',
    'licensed SELECT COALESCE(y.yard, p.yard), name, permit FROM yards y FULL JOIN permits p ON y.yard = p.yard',
    'licensed SELECT p.yard, name, permit FROM yards y RIGHT JOIN permits p ON y.yard = p.yard',
  ]) {
    assert.deepEqual(await stores(`INSERT INTO ${insert}`), ['  stores: only its positions'], insert);
  }
});
