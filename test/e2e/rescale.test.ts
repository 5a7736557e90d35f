import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { connect } from '@millrace/client';
import { collect, startTestCluster, TestClock, take } from '../support/cluster.js';
import { isFullRun } from '../support/full-run.js';
import { seededRandom, waitFor } from '../support/index.js';
import { range } from '../support/load.js';
import { connectRaw } from '../support/raw.js';

const clock = new TestClock();
const cluster = await startTestCluster({ nodes: 2, clock });
after(() => cluster.stop());

const rescale = (name, buckets) => cluster.sql(`ALTER TABLE ${name} SET ('bucket.num' = '${buckets}')`);
const streamCount = async () => (await collect((await cluster.connection.jetstreamManager()).streams.names())).length;
const sums = "'table.merge-engine' = 'aggregation', 'fields.n.agg' = 'sum'";

/** Repeats each step until `during` is over. */
async function underLoad(steps, during) {
  let isRunning = true;
  const loops = steps.map(async (step) => {
    while (isRunning) await step();
  });
  await Promise.all([...loops, during().finally(() => (isRunning = false))]);
}

test('writes, events, ids and lookups stay right while the bucket count changes and nodes restart', async () => {
  await cluster.sql(`CREATE TABLE live (shop INT, item INT, n INT, trail STRING, id INT, pad STRING,
    PRIMARY KEY (shop, item) NOT ENFORCED) WITH ('bucket.key' = 'shop', 'bucket.num' = '2', ${sums},
    'fields.trail.agg' = 'listagg', 'auto-increment.fields' = 'id')`);
  const table = cluster.client.table('live');
  const random = seededRandom(1);
  const still = range(isFullRun ? 6000 : 2000).map((index) => ({
    shop: 100 + (index % 50),
    item: index,
    pad: 'x'.repeat(1000),
  }));
  await table.write(still);
  const ids = (await table.lookupMany(still)).map(({ id }) => id);
  const counts = [0, 0, 0];
  const rowsOf = (item) => range(10).map((shop) => ({ shop, item, n: 1, trail: String(counts[item]) }));
  const counted = (item, send) => () => send(rowsOf(item), counts[item]++);
  const write = counted(0, (rows) => table.write(rows));
  const steps = [
    async () => {
      await Promise.all([write(), write(), write()]);
      const shop = random.below(10);
      assert.equal((await table.lookup({ shop, item: 0 })).n, counts[0]);
      assert.equal((await table.prefix({ shop }))[0].n, counts[0]);
    },
    counted(1, (rows) => table.publish(rows)),
    counted(2, async (rows, count) => {
      const send = () =>
        cluster.request('write.default.live', rows, { 'Idempotency-Key': `k${count}` }).catch(() => ({}));
      await waitFor('the write', async () => (await send()).written);
    }),
    async () => {
      const key = { shop: 20 + random.below(20), item: 0 };
      await table.resolve(key);
      await table.delete(key);
    },
  ];
  await underLoad(steps, async () => {
    await rescale('live', 5);
    // The request may go to the node that stops, but the change outlives it.
    const changing = rescale('live', 3).catch((error) => assert.ok(error.retryable, error));
    await waitFor('the change to start', async () =>
      (await cluster.sql('SHOW CREATE TABLE live'))[0][0].includes("'3'"),
    );
    for (const wipe of [true, false]) await cluster.restartNode({ wipe });
    await changing;
    await waitFor('the change to end', async () => (await table.describe()).buckets === 3);
    await rescale('live', 8);
  });
  await cluster.sync();

  const rows = await collect(table.scan());
  assert.equal(rows.length, still.length + 30);
  assert.equal(new Set(rows.map(({ id }) => id)).size, rows.length);
  assert.deepEqual(
    (await table.lookupMany(still)).map(({ id }) => id),
    ids,
  );
  for (const { item, n, trail } of rows.filter(({ shop }) => shop < 10)) {
    assert.deepEqual([n, trail], [counts[item], range(counts[item]).join(',')]);
  }
});

test('an idempotency key from before the change still holds, and the old buckets go after a day', async (t) => {
  const streams = await streamCount();
  await cluster.sql(`CREATE TABLE paid (id INT PRIMARY KEY NOT ENFORCED, n INT) WITH (${sums})`);
  const rows = range(20).map((id) => ({ id, n: 1 }));
  const pay = (key) => cluster.request('write.default.paid', rows, { 'Idempotency-Key': key });
  const idle = await connect({ servers: cluster.nats.url });
  t.after(() => idle.close());
  await Promise.all([pay('first'), idle.table('paid').write(rows)]);
  for (const buckets of [4, 3]) {
    await rescale('paid', buckets);
    for (const key of ['first', 'second']) assert.deepEqual(await pay(key), { written: 20 });
  }
  assert.deepEqual([await streamCount(), (await cluster.sql("SHOW TABLES LIKE 'paid'")).length], [streams + 3, 1]);
  clock.time += 86_400_000;
  for (const _ of range(2)) await cluster.sql("CALL sys.maintain('paid')");
  assert.equal(await streamCount(), streams + 1);
  await idle.table('paid').write(rows);
  assert.deepEqual(
    await idle.table('paid').lookupMany(rows),
    range(20).map((id) => ({ id, n: 4 })),
  );
  await rescale('paid', 2);
  await cluster.sql('DROP TABLE paid');
  assert.equal(await streamCount(), streams);
});

test('a partitioned log table keeps each row once, and a feed on the old buckets is told', async () => {
  await cluster.sql("CREATE TABLE trail (n INT, part INT) PARTITIONED BY (part) WITH ('bucket.num' = '3')");
  const table = cluster.client.table('trail');
  const feed = table.changes();
  await feed.ready;
  let count = 0;
  const next = () => range(5).map((part) => ({ n: count++, part }));
  await underLoad([() => table.write(next()), () => table.publish(next())], async () => {
    await waitFor('some rows', () => count > 200);
    for (const buckets of [1, 4]) await rescale('trail', buckets);
  });
  await cluster.sync();
  assert.deepEqual(
    (await collect(table.scan())).map(({ n }) => n).sort((left, right) => left - right),
    range(count),
  );
  await assert.rejects(collect(feed), { code: 'OFFSET_OUT_OF_RANGE', message: /bucket count/ });
  assert.equal((await take(table.changes(), count)).length, count);
});

test('a copier whose progress was saved behind its back resumes without a warning', async (t) => {
  await cluster.sql(`CREATE TABLE ticks (n INT); CREATE TABLE ticked (n INT); INSERT INTO ticked SELECT * FROM ticks`);
  const raw = await connectRaw(cluster.nats.url);
  t.after(() => raw.close());
  const name = `copy:${(await raw.table('ticks')).table.id}`;
  await rescale('ticks', 2);
  await cluster.sync();
  const ref = await raw.table('ticks');
  const logged = cluster.log.length;
  // What a save leaves that has landed while its sender saw a timeout.
  const { value, hold } = await ref.ask(0, 'getMark', { name });
  const { version } = await ref.ask(0, 'setMark', { name, value, hold });
  let count = 0;
  await waitFor('the copier to save again', async () => {
    await cluster.client.table('ticks').write({ n: count++ });
    return (await ref.ask(0, 'getMark', { name })).version > version;
  });
  await cluster.sync();
  assert.deepEqual(
    await cluster.sql('SELECT n FROM ticked ORDER BY n'),
    range(count).map((n) => [n]),
  );
  assert.deepEqual(
    cluster.log.slice(logged).filter(({ actor }) => actor?.startsWith('rescaler')),
    [],
  );
});
