import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, test } from 'node:test';
import { Neighbours } from '../support/backup.js';
import { runCli } from '../support/cli.js';
import { startTestCluster, TestClock, type TestCluster } from '../support/cluster.js';
import { tempDir, waitFor } from '../support/index.js';
import { range, tallyTable } from '../support/load.js';

const clock = new TestClock();
let cluster: TestCluster;

before(async () => {
  cluster = await startTestCluster({ clock });
});
after(() => cluster.stop());

const batches = range(12).map((batch) => ({ rows: range(3).map((n) => ({ id: 3 * batch + n, n: 1 })) }));
const everyRow = range(36).map((id) => [id, 1]);
const whole = { skipped: false, written: 36, rejected: 0 };
const nothing = { skipped: true, written: 0, rejected: 0 };
const logTable = (name, options = '') => `CREATE TABLE ${name} (id INT, n INT) WITH ('bucket.num' = '3'${options})`;
const kinds = {
  spread: logTable,
  keyed: (name) => logTable(name, ", 'bucket.key' = 'id'"),
  summed: (name) => tallyTable(name, "'bucket.num' = '3'"),
};

const load = (name, { client = cluster.client, ...options } = {}) =>
  client.table(name).load(batches, { id: 'file', ...options });
const rowsOf = async (name, client = cluster.client) =>
  (await client.sql(`SELECT id, n FROM ${name} ORDER BY id`, { mode: 'batch' })).rows;
const rescale = (name, buckets) => cluster.sql(`ALTER TABLE ${name} SET ('bucket.num' = '${buckets}')`);

/** Fails once the first `count` batches are in the table. `meanwhile` runs after the first of them. */
async function interrupt(name, count, meanwhile = async () => undefined) {
  const arrived = (id) =>
    waitFor('the batches', async () => (await rowsOf(name)).filter(([each]) => each >= id - 3).length >= 3);
  async function* some() {
    yield batches[0];
    await arrived(3);
    await meanwhile();
    yield* batches.slice(1, count);
    await arrived(3 * count);
    throw new Error('the source failed');
  }
  await assert.rejects(cluster.client.table(name).load(some(), { id: 'file' }), /source failed/);
}

async function removeRetiredBuckets(name) {
  clock.time += 25 * 3_600_000;
  await cluster.sql(`CALL sys.maintain('${name}'); CALL sys.maintain('${name}')`);
}

for (const [kind, create] of Object.entries(kinds)) {
  test(`a load into a ${kind} table resumes across rescales, and is remembered after the old buckets have gone`, async () => {
    await cluster.sql(create(kind));
    await interrupt(kind, 8, () => rescale(kind, 2));
    await rescale(kind, 5);
    assert.deepEqual(await load(kind), whole);
    assert.deepEqual(await rowsOf(kind), everyRow);
    await rescale(kind, 4);
    assert.deepEqual(await load(kind), nothing);
    for (const _ of range(2)) {
      await removeRetiredBuckets(kind);
      assert.deepEqual(await load(kind), nothing);
    }
    assert.deepEqual(await rowsOf(kind), everyRow);
    assert.deepEqual(await load(kind, { again: true }), whole);
    assert.deepEqual(await cluster.sql(`SELECT SUM(n) FROM ${kind}`, { mode: 'batch' }), [[72n]]);
  });
}

test('an unfinished load whose buckets have gone is refused, unless its rows can be written twice', async () => {
  await cluster.sql(`${logTable('gone')}; CREATE TABLE upserted (id INT PRIMARY KEY, n INT)`);
  for (const name of ['gone', 'upserted']) {
    await interrupt(name, 5);
    await rescale(name, 2);
    await removeRetiredBuckets(name);
  }
  await assert.rejects(load('gone'), { code: 'IDEMPOTENCY_CONFLICT', message: /buckets that it wrote to/ });
  assert.deepEqual(await load('upserted'), whole);
  assert.deepEqual(await rowsOf('upserted'), everyRow);
});

test('a table that was emptied, or made anew, takes a finished or unfinished load whole', async () => {
  await cluster.sql(`${tallyTable('emptied')}; CREATE TABLE plain (id INT PRIMARY KEY, n INT); ${logTable('remade')};
    ${logTable('laked', ", 'table.datalake.enabled' = 'true'")};
    CREATE TABLE parted (id INT, n INT) PARTITIONED BY (n)`);
  for (const [name, statement] of [
    ['emptied', 'TRUNCATE TABLE emptied'],
    ['plain', 'DELETE FROM plain'],
    ['laked', 'TRUNCATE TABLE laked'],
    ['parted', 'ALTER TABLE parted DROP PARTITION (n = 1)'],
    ['remade', `DROP TABLE remade; ${logTable('remade')}`],
  ]) {
    await interrupt(name, 5);
    for (const _ of range(2)) {
      await cluster.sql(statement);
      assert.deepEqual(await load(name), whole, name);
      assert.deepEqual(await rowsOf(name), everyRow, name);
    }
  }
  await rescale('emptied', 2);
  await removeRetiredBuckets('emptied');
  assert.deepEqual(await load('emptied'), nothing);
});

test('a load is not resumed where nobody can tell which of its rows are left', async () => {
  await cluster.sql(`${logTable('overwritten')}; ${tallyTable('overtaken')}`);
  await interrupt('overwritten', 5);
  await cluster.sql('INSERT OVERWRITE overwritten SELECT * FROM overwritten WHERE id < 4', { mode: 'batch' });
  await assert.rejects(load('overwritten'), { code: 'IDEMPOTENCY_CONFLICT', message: /have been replaced/ });

  const truncating = async function* () {
    yield batches[0];
    await cluster.sql('TRUNCATE TABLE overtaken');
    yield* batches.slice(1);
  };
  await cluster.client.table('overtaken').load(truncating(), { id: 'file' });
  await assert.rejects(load('overtaken'), { code: 'IDEMPOTENCY_CONFLICT', message: /emptied while it ran/ });
});

test('a restored cluster resumes a load, and remembers a finished one', async (t) => {
  const neighbours = new Neighbours(cluster);
  t.after(() => neighbours.close());
  const [own, copy] = [await neighbours.at('millrace'), await neighbours.at('copy')];
  const { client } = copy;
  await cluster.sql(`${logTable('half')}; ${logTable('done')}`);
  await interrupt('half', 5);
  await load('done');
  for (const name of ['half', 'done']) await rescale(name, 4);
  const node = await copy.addNode({ lake: tempDir() });
  await copy.restore(await own.backUp());
  assert.deepEqual([await load('half', { client }), await load('done', { client })], [whole, nothing]);
  for (const name of ['half', 'done']) assert.deepEqual(await rowsOf(name, client), everyRow);
  await cluster.removeNode(node);
});

test('after a rescale, the command says that it has written nothing', async () => {
  const path = join(tempDir(), 'three.csv');
  writeFileSync(path, 'id,n\n0,1\n1,1\n2,1\n');
  await cluster.sql(logTable('three'));
  const run = async () => (await runCli(['import', 'three', path, '--servers', cluster.nats.url])).stdout;
  assert.equal(await run(), 'Imported 3 rows into default.three.\n');
  await rescale('three', 2);
  assert.match(await run(), /imported into default\.three before, .* nothing was written/);
  assert.deepEqual(await rowsOf('three'), everyRow.slice(0, 3));
});
