/*
 * Jobs over event time get rows out of order while a node is killed and their tables change. They must end with what
 * their queries give in batch, over the rows that they did not reject as late. MILLRACE_JOB_ROUNDS makes a long run.
 */
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { stringifyJson } from '@millrace/model';
import { collectMetrics } from '@millrace/telemetry';
import { Neighbours } from '../support/backup.js';
import { startTestCluster } from '../support/cluster.js';
import { isFullRun } from '../support/full-run.js';
import { seededRandom, waitFor } from '../support/index.js';
import { spawnNode } from '../support/process.js';
import { tempDir } from '../support/temp-dir.js';
import { timedColumns, timeQueries } from '../support/time-queries.js';

const rounds = Number(process.env.MILLRACE_JOB_ROUNDS ?? (isFullRun ? 5 : 1));
const firstSeed = Number(process.env.MILLRACE_JOB_SEED ?? 1);
const jobsPerRound = 9;

const lake = tempDir();
const cluster = await startTestCluster({ leaseMs: 3000, lake });
after(() => cluster.stop());

const texts = (rows) => rows.map((row) => stringifyJson(row)).sort();

async function inDatabase(t, database: string) {
  await cluster.sql(`CREATE DATABASE ${database}`);
  t.after(() => cluster.sql(`DROP DATABASE ${database} CASCADE`));
  return (text: string) => cluster.sql(text, { database });
}

async function round(t, seed: number) {
  const spawnVictim = (dataDir?) =>
    spawnNode(cluster.nats.url, { dataDir, args: ['--lease-ms', '3000', '--lake', lake] });
  let victim = await spawnVictim();
  const [random, database] = [seededRandom(seed), `times_${seed}`];
  const sql = await inDatabase(t, database);
  t.after(() => victim.stop());
  // Five rounds go through all queries, and take turns at the three ways to treat time.
  const cases = Array.from({ length: jobsPerRound }, (_, index) => {
    const query = timeQueries[(5 * index + seed) % timeQueries.length];
    const mode = ['final', 'lateness', 'final', 'updating'][(index + Math.floor(seed / 5)) % 4];
    return { ...query, mode: mode === 'final' && query.kind === 'looking' ? 'lateness' : mode, sink: `out_${index}` };
  });
  const isVersioned = cases.some(({ kind }) => kind === 'versioned');
  let [id, ms] = [0, Date.UTC(2031, 0, 1)];
  const churn = async (writes: number) => {
    for (let write = 0; write < writes; write++) {
      const table = random.pick(['taps', 'exits']);
      const rows = Array.from({ length: 1 + random.below(4) }, () => {
        ms += 500 * random.below(random.chance(0.1) ? 16 : 3);
        const isLate = random.chance(0.15) && (table === 'taps' || !isVersioned);
        const value = (count: number) => (random.chance(0.15) ? null : random.below(count));
        return { id: id++, k: value(3), v: value(6), t: ms - 500 * random.below(isLate ? 60 : 5) };
      });
      await cluster.client.table(`${database}.${table}`).write(rows);
      await sleep(random.below(30));
    }
  };
  const kill = async () => {
    await victim.stop('SIGKILL');
    victim = await spawnVictim(random.chance(0.5) ? victim.dataDir : undefined);
  };

  await sql(`CREATE TABLE taps ${timedColumns} WITH ('bucket.num' = '3', 'table.datalake.enabled' = 'true');
    CREATE TABLE exits ${timedColumns} WITH ('bucket.num' = '2')`);
  await churn(10);
  await sql("CALL sys.tier('taps')");
  for (const { sql: query, mode, sink } of cases) {
    const { columns } = await cluster.client.sql(`SELECT * FROM (${query}) LIMIT 0`, { database });
    const final = `CREATE TABLE ${sink} (${columns.map(({ type }, index) => `c${index} ${type}`)}); INSERT INTO ${sink}`;
    const lateness = mode === 'lateness' ? "SET 'millrace.allowed-lateness' = '2s';" : '';
    await sql(`${lateness} ${mode === 'final' ? final : `CREATE MATERIALIZED VIEW ${sink} AS`} ${query}`);
  }
  await sql('CALL sys.sync()');
  await Promise.all([churn(30), sleep(random.below(400)).then(kill)]);
  await Promise.all([churn(15), sql("ALTER TABLE exits SET ('bucket.num' = '3'); ALTER TABLE taps ADD (note STRING)")]);
  await sql('CALL sys.sync(); ALTER TABLE taps DROP note');
  await Promise.all([churn(15), isFullRun ? kill() : undefined]);
  // These move the watermarks on, and give no final row themselves.
  for (const table of ['taps', 'exits'])
    await cluster.client
      .table(`${database}.${table}`)
      .write({ id: -1, k: 10 + table.length, v: 9, t: ms + 86_400_000 });
  await sql('CALL sys.sync()');

  let late = 0;
  for (const { name, sql: query, mode, sink } of cases) {
    const rejected = await sql(`SELECT code, payload FROM \`${sink}$rejected\``);
    assert.deepEqual(
      rejected.filter(([code]) => code !== 'LATE_ROW' || mode === 'updating'),
      [],
    );
    const left = [mode === 'final' ? -1 : -2, ...rejected.map(([, payload]) => JSON.parse(payload).id)];
    for (const table of ['taps', 'exits']) {
      await sql(`DROP TABLE IF EXISTS kept_${table}; CREATE TABLE kept_${table} ${timedColumns};
        SET 'execution.runtime-mode' = 'batch'; INSERT INTO kept_${table} SELECT * FROM ${table} WHERE id NOT IN (${left})`);
    }
    const wanted = await sql(query.replace(/\b(taps|exits)\b/g, 'kept_$1'));
    assert.deepEqual(texts(await sql(`SELECT * FROM ${sink}`)), texts(wanted), `seed ${seed}: ${name}, ${mode}`);
    late += rejected.length;
  }
  assert.ok(late > 0, 'no row was late');
}

for (let seed = firstSeed; seed < firstSeed + rounds; seed++)
  test(`jobs over event time agree with batch, seed ${seed}`, (t) => round(t, seed));

const minutes = (from: string) =>
  `SELECT MINUTE(window_start), COUNT(*) FROM TABLE(TUMBLE(${from}, DESCRIPTOR(t), INTERVAL '1' MINUTE)) GROUP BY window_start, window_end`;
const at = (minute: number) => `(0, 0, 0, TIMESTAMP '2031-01-01 00:${String(minute).padStart(2, '0')}:30')`;
const becomes = (sql, text: string, rows: unknown[][]) =>
  waitFor(text, async () => assert.deepEqual(texts(await sql(text)), texts(rows)) ?? true, 60_000);

test('idle buckets and an idle table hold no window open, unless the timeout is 0', async (t) => {
  const sql = await inDatabase(t, 'idle');
  const query = minutes('(SELECT * FROM busy UNION ALL SELECT * FROM silent)');
  await sql(`CREATE TABLE busy ${timedColumns} WITH ('bucket.num' = '4'); CREATE TABLE silent ${timedColumns};
    CREATE TABLE patient (m BIGINT, n BIGINT); CREATE TABLE strict (m BIGINT, n BIGINT);
    SET 'table.exec.source.idle-timeout' = '300 ms'; INSERT INTO patient ${query};
    SET 'table.exec.source.idle-timeout' = '0'; INSERT INTO strict ${query};
    INSERT INTO busy VALUES ${[1, 1, 2, 7].map(at)}`);
  await becomes(sql, 'SELECT * FROM patient', [
    [1, 2],
    [2, 1],
  ]);
  await sql('CALL sys.sync()');
  assert.deepEqual(await sql('SELECT * FROM strict'), []);
  assert.deepEqual(
    (await sql('SHOW JOBS FROM idle')).map((job) => job.at(-1)),
    ['2031-01-01 00:07:27.000', null],
  );
});

test('a restored job has its watermark, its open windows and none of its closed ones', async (t) => {
  const neighbours = new Neighbours(cluster);
  const [first, second] = [await neighbours.at('first'), await neighbours.at('second')];
  const nodes = [await first.addNode()];
  t.after(async () => {
    await neighbours.close();
    for (const node of nodes) await cluster.removeNode(node);
  });
  await first.client.sql(`CREATE TABLE taps ${timedColumns}; CREATE TABLE counts (m BIGINT, n BIGINT);
    SET 'pipeline.name' = 'restored'; INSERT INTO counts ${minutes('TABLE taps')};
    INSERT INTO taps VALUES ${[1, 2].map(at)}; CALL sys.sync()`);
  const { series } = (await collectMetrics()).find(({ name }) => name === 'millrace_job_watermark_seconds');
  assert.deepEqual(series.get('restored'), [Date.UTC(2031, 0, 1, 0, 2, 27) / 1000]);
  await second.restore(await first.backUp());
  nodes.push(await second.addNode());
  await second.sql(`INSERT INTO taps VALUES ${[1, 2, 3].map(at)}; CALL sys.sync()`);
  assert.deepEqual(texts(await second.sql('SELECT * FROM counts')), ['[1,1]', '[2,2]']);
  assert.deepEqual(await second.sql('SELECT code FROM `counts$rejected`'), [['LATE_ROW']]);
});

test('rows leave a view, and enter it, as time passes with no input', async (t) => {
  const sql = await inDatabase(t, 'passing');
  await sql(`CREATE TABLE offers (id INT, starts TIMESTAMP_LTZ(3), ends TIMESTAMP_LTZ(3));
    CREATE MATERIALIZED VIEW running AS SELECT id FROM offers WHERE starts <= NOW() AND ends > NOW();
    INSERT INTO offers VALUES (1, NOW(), NOW() + INTERVAL '1' SECOND), (2, NOW() + INTERVAL '1' SECOND, NOW() + INTERVAL '1' DAY),
      (3, NOW() + INTERVAL '1' HOUR, NOW() + INTERVAL '1' DAY)`);
  await becomes(sql, 'SELECT id FROM running', [[2]]);
});

test('a state TTL forgets the groups that have not changed, and leaves the sink alone', async (t) => {
  const sql = await inDatabase(t, 'forgetful');
  await sql(`CREATE TABLE visits (page STRING, who INT); SET 'millrace.state.ttl' = '500 ms';
    CREATE MATERIALIZED VIEW seen (PRIMARY KEY (page) NOT ENFORCED) AS SELECT page, COUNT(*) AS n, COUNT(DISTINCT who) AS d FROM visits GROUP BY page;
    INSERT INTO visits VALUES ('a', 1), ('a', 2), ('a', 3), ('b', 1); CALL sys.sync()`);
  assert.deepEqual(
    texts(await sql('SELECT * FROM seen')),
    texts([
      ['a', 3, 3],
      ['b', 1, 1],
    ]),
  );
  await waitFor(
    'the group to be forgotten',
    async () => {
      await sleep(3000);
      const [[n]] = await sql(
        "INSERT INTO visits VALUES ('a', 1); CALL sys.sync(); SELECT n FROM seen WHERE page = 'a'",
      );
      return n === 1n;
    },
    60_000,
  );
  assert.deepEqual(
    texts(await sql('SELECT * FROM seen')),
    texts([
      ['a', 1, 1],
      ['b', 1, 1],
    ]),
  );
});

test('a blackhole takes writes, deletes and events, and has no rows', async (t) => {
  const sql = await inDatabase(t, 'void');
  await sql("CREATE TABLE drain (id INT PRIMARY KEY, v INT) WITH ('connector' = 'blackhole')");
  const table = cluster.client.table('void.drain');
  await table.write([
    { id: 1, v: 1 },
    { id: 2, v: 2 },
  ]);
  await table.delete({ id: 1 });
  await table.publish({ id: 3, v: 3 });
  await sql('CALL sys.sync()');
  assert.equal(await table.lookup({ id: 2 }), null);
  for (const name of ['drain', 'drain$changelog', 'drain$rejected'])
    assert.deepEqual(await sql(`SELECT * FROM \`${name}\``), []);
});
