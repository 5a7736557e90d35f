import assert from 'node:assert/strict';
import { test } from 'node:test';
import { streamState } from '@millrace/bus';
import { readRejected } from '@millrace/cluster';
import { collect } from '../support/cluster.js';
import { waitFor } from '../support/index.js';
import { range } from '../support/load.js';
import { startProcessCluster } from '../support/process-cluster.js';
import { connectRaw } from '../support/raw.js';
import { summing, wideTable } from '../support/wide.js';

async function start(t, heapMiB, nats = {}) {
  const nodeArgs = [`--max-old-space-size=${heapMiB}`];
  const { cluster, spawn } = await startProcessCluster(t, { nats, leaseMs: 3000, nodeArgs });
  const raw = await connectRaw(cluster.nats.url);
  t.after(raw.close);
  const totals = async (name) => {
    let [rows, sum] = [0, 0];
    for await (const { n } of cluster.client.table(name).scan({ columns: ['n'] }))
      [rows, sum] = [rows + 1, sum + (n ?? 0)];
    return { rows, sum };
  };
  const changes = async (name) => {
    const table = await raw.table(name);
    const stats = await Promise.all(table.buckets.map((bucket) => table.ask(bucket, 'stats', null)));
    return stats.reduce((sum, { head }) => sum + head, 0);
  };
  const sync = () => waitFor('a sync', () => cluster.sql('CALL sys.sync()'), 240_000);
  return { cluster, raw, spawn, totals, changes, sync };
}

test('80,000 rows of 2,000 columns in one event apply once in a small heap, through two kills and a narrower table', async (t) => {
  const { cluster, spawn, totals, changes, sync } = await start(t, 384);
  let node = await spawn();
  await cluster.sql(wideTable('wide'));
  cluster.publish(
    'events.default.wide',
    range(80_000).map(() => ({ n: 1 })),
  );
  for (const reached of [5000, 20_000]) {
    await waitFor('some parts', async () => (await changes('wide')) > reached, 120_000);
    if (reached === 20_000) await cluster.sql('ALTER TABLE wide DROP c2');
    await node.stop('SIGKILL');
    node = await spawn();
  }
  await sync();
  assert.deepEqual(await totals('wide'), { rows: 80_000, sum: 80_000 });
  assert.ok(node.isRunning);
  // The kills were not the event's doing.
  assert.deepEqual(await cluster.sql('SELECT * FROM `wide$rejected`', { mode: 'batch' }), []);
});

test("change events, the SDK's own writes, loads, INSERT ... SELECT and jobs fit the same heap", async (t) => {
  const { cluster, spawn, totals, sync } = await start(t, 384);
  const node = await spawn();
  await cluster.sql(wideTable('sums', { isKeyed: true, options: `'bucket.num' = '1', ${summing}` }));
  const table = cluster.client.table('sums');
  // Deletes of missing keys make no changelog, so no limit on that stops them.
  assert.deepEqual(await table.delete(range(60_000).map((id) => ({ id }))), { deleted: 0 });
  await assert.rejects(table.delete(range(70_000).map((id) => ({ id }))), { code: 'BATCH_TOO_LARGE' });
  const rows = range(30_000).map((n) => ({ id: n % 100, n: 1 }));
  await Promise.all(rows.map((row) => table.write(row)));
  await table.load(
    range(15).map((batch) => ({ rows: rows.slice(batch * 2000, (batch + 1) * 2000) })),
    { id: 'load' },
  );
  cluster.publish('events.default.sums', { type: 'INSERT', data: rows }, { 'Millrace-Format': 'canal-json' });
  await cluster.sql("CREATE TABLE narrow (id INT, n INT) WITH ('bucket.num' = '1')");
  await cluster.client.table('narrow').write(rows);
  await cluster.sql('INSERT INTO sums (id, n) SELECT id, n FROM narrow', { mode: 'batch' });
  await cluster.sql('INSERT INTO sums (id, n) SELECT id, n FROM narrow', { mode: 'streaming' });
  await sync();
  assert.deepEqual(await totals('sums'), { rows: 100, sum: 150_000 });
  assert.ok(node.isRunning);
});

test('an event that has killed two nodes is set aside, and the large ones around it are applied', async (t) => {
  const { cluster, raw, spawn, totals, sync } = await start(t, 160, { config: 'max_payload: 16MB' });
  const first = await spawn();
  await cluster.sql('CREATE TABLE notes (n INT, text STRING)');
  const innocent = { n: 1, text: 'x'.repeat(100_000) };
  // Parsing alone makes five million objects of it.
  for (const event of [innocent, `[${'{},'.repeat(5_000_000)}{}]`, innocent])
    cluster.publish('events.default.notes', event);
  assert.equal((await first.exited)[1], 'SIGABRT');
  const second = await spawn().catch((error) => assert.match(error.message + error.cause, /heap|exited/));
  if (second) assert.equal((await second.exited)[1], 'SIGABRT');
  const third = await spawn();
  await sync();
  assert.deepEqual(await totals('notes'), { rows: 2, sum: 2 });
  const rejected = (await collect(readRejected(raw.bus, { database: 'default', name: 'notes' }))).flat();
  assert.equal(rejected.length, 1);
  assert.match(rejected[0].error.message, /set aside, since reading it kills nodes/);
  await waitFor('the events to leave', async () => (await streamState(raw.bus, 'millrace__events')).bytes === 0);
  assert.ok(third.isRunning);
});
