import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { gunzipSync } from 'node:zlib';
import { hasTerminal, runCli, startCli } from '../support/cli.js';
import { collect, startTestCluster, take } from '../support/cluster.js';
import { dataset } from '../support/datasets.js';
import { fullRunOnly } from '../support/full-run.js';
import { tempDir } from '../support/index.js';
import { fileWriter } from '../support/temp-dir.js';

const cluster = await startTestCluster();
after(() => cluster.stop());

const directory = tempDir();
const env = { MILLRACE_SERVERS: cluster.nats.url };
const cli = (...args) => runCli(args, { env });
const rowsOf = async (name) =>
  (await collect(cluster.client.table(name).scan())).map((row) => Object.values(row).join('|')).sort();

const file = fileWriter(directory);

const createSums = (name, type = 'BIGINT') =>
  cluster.sql(`CREATE TABLE ${name} (k INT PRIMARY KEY NOT ENFORCED, n ${type})
    WITH ('merge-engine' = 'aggregation', 'fields.n.aggregate-function' = 'sum', 'bucket.num' = '3')`);

test('a table is made from airports.csv, and survives export', async () => {
  const made = await cli('import', 'airports', dataset('airports.csv'), '--create', '--key', 'iata');
  assert.deepEqual([made.code, made.stdout], [0, 'Imported 3,376 rows into default.airports.\n']);
  const row = await cluster.client.table('airports').lookup({ iata: '35A' });
  assert.deepEqual([row.name, row.latitude], ['Union County, Troy Shelton', 34.68680111]);
  for (const [index, name] of ['a.parquet', 'a.csv.gz'].entries()) {
    assert.equal((await cli('export', 'airports', join(directory, name))).code, 0);
    assert.equal((await cli('import', `copy${index}`, join(directory, name), '--create')).code, 0);
    assert.deepEqual(await rowsOf(`copy${index}`), await rowsOf('airports'));
  }
  assert.match(gunzipSync(readFileSync(join(directory, 'a.csv.gz'))).toString(), /^\ufeffiata,name,/);
});

test('flights-20k.json comes through standard input, and a query is exported', async () => {
  const input = readFileSync(dataset('flights-20k.json'));
  assert.equal((await runCli(['import', 'flights', '-', '--create'], { env, input })).code, 0);
  const flights = JSON.parse(input);
  const delay = flights.reduce((sum, flight) => sum + flight.delay, 0);
  const first = flights.map(({ date }) => date.replaceAll('/', '-')).sort()[0];
  const { stdout } = await cli(
    'export',
    'SELECT COUNT(*) AS n, SUM(delay) AS d, MIN(`date`) AS t FROM flights',
    '--raw',
  );
  assert.equal(stdout, `n,d,t\n20000,${delay},${first}:00\n`);
  assert.match((await cli('export', 'DROP TABLE flights')).stderr, /SQL_SYNTAX/);
});

test('rows that fail to parse, to fit or to merge are reported by line and saved', async () => {
  await createSums('small', 'TINYINT');
  const rejects = join(directory, 'rejects.csv');
  const { code, stdout, stderr } = await cli(
    'import',
    'small',
    file('small.csv', 'k,n\n1,100\n2\n1,100\n,5\n2,x\n1,7\n'),
    '--rejects',
    rejects,
  );
  assert.deepEqual([code, stdout], [4, 'Imported 2 rows into default.small; 4 bad rows left out.\n']);
  assert.deepEqual(stderr.match(/^line \d+: \w+/gm), [
    'line 3: MALFORMED_BODY',
    'line 4: OUT_OF_RANGE',
    'line 5: MISSING_KEY',
    'line 6: TYPE_MISMATCH',
  ]);
  assert.equal(readFileSync(rejects, 'utf8'), 'k,n\n2\n1,100\n,5\n2,x\n');
  assert.deepEqual(await rowsOf('small'), ['1|107']);
  assert.equal((await cli('import', 'small', rejects, '--rejects', rejects)).code, 2);
});

test(
  'a killed import is finished by the same command, and a finished one is repeated only on demand',
  fullRunOnly,
  async () => {
    await createSums('sums');
    const path = file('sums.csv', `k,n\n${'1,1\n2,1\n3,1\n4,1\n'.repeat(10_000)}`);
    const totals = (n) => [1, 2, 3, 4].map((k) => `${k}|${n}`);
    const killed = startCli(['import', 'sums', path], { env });
    await take(cluster.client.table('sums').changes({ from: 'earliest' }), 1);
    killed.child.kill('SIGKILL');
    await killed.ended;
    assert.equal((await cli('import', 'sums', path)).code, 0);
    assert.deepEqual(await rowsOf('sums'), totals(10_000));
    const repeated = await cli('import', 'sums', path);
    assert.deepEqual([repeated.code, /nothing was written.*--again/.test(repeated.stdout)], [0, true]);
    assert.deepEqual(await rowsOf('sums'), totals(10_000));
    await cli('import', 'sums', path, '--again');
    assert.deepEqual(await rowsOf('sums'), totals(20_000));
  },
);

test('a load resumes across a node restart, only as it was begun, and reports rejected rows again', async () => {
  await createSums('resumed', 'TINYINT');
  await cluster.sql("CREATE TABLE logged (k INT, n INT) WITH ('bucket.num' = '3')");
  const batches = Array.from({ length: 20 }, (_, k) => ({
    rows: [
      { k, n: 100 },
      { k, n: k === 0 ? 100 : 1 },
    ],
  }));
  function* failing() {
    yield* batches.slice(0, 15);
    throw new Error('the source failed');
  }
  const tables = ['resumed', 'logged'].map((name) => cluster.client.table(name));
  for (const table of tables) await assert.rejects(table.load(failing(), { id: 'a' }), /source failed/);
  await cluster.restartNode({ wipe: true });
  await assert.rejects(tables[0].load(batches, { id: 'a', fingerprint: 'other' }), { code: 'IDEMPOTENCY_CONFLICT' });
  assert.deepEqual(await tables[0].load(batches, { id: 'a' }), { skipped: false, written: 39, rejected: 1 });
  assert.deepEqual(await rowsOf('resumed'), batches.map((_, k) => `${k}|${k === 0 ? 100 : 101}`).sort());
  await tables[1].load(batches, { id: 'a' });
  assert.equal((await rowsOf('logged')).length, 40);
});

test('a finished load is done anew where that restores rows, or where it wrote nothing', async () => {
  await cluster.sql('CREATE TABLE plain (k INT PRIMARY KEY NOT ENFORCED); CREATE TABLE narrow (k INT)');
  const [plain, narrow] = ['plain', 'narrow'].map((name) => cluster.client.table(name));
  await plain.load([{ rows: [{ k: 1 }] }], { id: 'a' });
  await plain.delete({ k: 1 });
  await plain.load([{ rows: [{ k: 1 }] }], { id: 'a' });
  assert.deepEqual(await rowsOf('plain'), ['1']);
  const wide = [{ rows: [{ k: 1, more: 2 }] }];
  assert.equal((await narrow.load(wide, { id: 'a' })).rejected, 1);
  await cluster.sql('ALTER TABLE narrow ADD more INT');
  assert.equal((await narrow.load(wide, { id: 'a' })).written, 1);
});

test('a terminal gets a progress bar', { skip: !hasTerminal }, async () => {
  const run = startCli(['import', 'shown', file('shown.csv', 'a\n1\n'), '--create'], { env, terminal: true });
  await run.sees(/\[#+\] 100%.*Imported 1 row/s);
  assert.equal((await run.ended).code, 0);
});
