import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { after, test } from 'node:test';
import { collectMetrics } from '@millrace/telemetry';
import { collect, startTestCluster } from '../support/cluster.js';
import { waitFor } from '../support/index.js';

const cluster = await startTestCluster({ httpPort: 0 });
after(() => cluster.stop());
const get = (path) => fetch(`http://127.0.0.1:${cluster.nodes[0].httpPort}${path}`);

/** Samples by their name, less `millrace_`, and labels. */
async function scrape() {
  const lines = (await (await get('/metrics')).text())
    .trim()
    .split('\n')
    .filter((line) => !line.startsWith('#'));
  return new Map(
    lines.map((line) => /^millrace_(\S+) (\S+)$/.exec(line)).map(([, name, value]) => [name, Number(value)]),
  );
}

test('the observability page lists every metric as it is declared', async () => {
  const page = readFileSync(new URL('../../docs/observability.md', import.meta.url), 'utf8');
  const rows = [...page.matchAll(/^\| `millrace_.*/gm)].map(([row]) =>
    row
      .split('|')
      .slice(1, -1)
      .map((cell) => cell.trim()),
  );
  const declared = (await collectMetrics()).map(({ name, type, label, help }) => [
    `\`${name}\``,
    type,
    label ? `\`${label}\`` : '',
    help,
  ]);
  assert.deepEqual(rows, declared);
});

test('a fresh node has a sample of every metric, and has loaded no SDK', async () => {
  const names = [...(await scrape()).keys()].map((name) => `millrace_${name.replace(/\{.*|_count$/, '')}`);
  for (const { name } of await collectMetrics()) assert.ok(names.includes(name), name);
  const loaded = Object.keys(createRequire(import.meta.url).cache).map(
    (path) => /@opentelemetry\/([\w-]+)/.exec(path)?.[1],
  );
  assert.deepEqual([...new Set(loaded.filter(Boolean))], ['api']);
});

test('rows, latencies and sizes follow what is done', async () => {
  const of = '{table="default.t"}';
  await cluster.sql(`CREATE TABLE t (id INT PRIMARY KEY, n INT) WITH ('bucket.num' = '1')`);
  assert.equal((await scrape()).get(`rows_written_total${of}`), 0);
  const table = cluster.client.table('t');
  await table.write([1, 2, 3].map((id) => ({ id })));
  for (const _ of [1, 2]) await cluster.request('write.default.t', { id: 1, n: 1 }, { 'Idempotency-Key': 'once' });
  await table.publish([{ id: 'x' }, { unknown: 1 }]);
  await cluster.sync();
  await table.lookupMany([{ id: 1 }, { id: 9 }]);
  await collect(table.scan());
  const samples = await scrape();
  const exact = {
    [`rows_written_total${of}`]: 4,
    [`rows_changed_total${of}`]: 5,
    [`rows_read_total${of}`]: 5,
    [`rows_rejected_total${of}`]: 2,
    write_duration_seconds_count: 3,
    'commit_duration_seconds_bucket{le="+Inf"}': 2,
    lookup_duration_seconds_count: 1,
    requests_total: 4,
    slots: 1024,
    ready: 1,
    actor_failures_total: 0,
  };
  assert.deepEqual(Object.fromEntries(Object.keys(exact).map((name) => [name, samples.get(name)])), exact);
  for (const name of [
    'actors',
    'cache_bytes',
    'cache_limit_bytes',
    'heap_bytes',
    'resident_bytes',
    'write_duration_seconds_sum',
  ])
    assert.ok(samples.get(name) > 0, name);
  await waitFor('the size of the log', async () => (await scrape()).get(`log_bytes${of}`) > 0);
  await cluster.restartNode();
  assert.ok((await scrape()).get(`shard_bytes${of}`) > 0);
});

test('a waiting read is in a mailbox', async () => {
  const abort = new AbortController();
  const feed = collect(cluster.client.table('t').changes({ from: 'latest', signal: abort.signal }));
  await waitFor('a message', async () => (await scrape()).get('mailbox_messages') > 0);
  abort.abort();
  await feed;
});

test('names from bad subjects make no label, and a dropped table loses its series', async () => {
  await cluster.request('write.default.missing', {});
  cluster.publish('events.default.missing', {});
  await cluster.sync();
  await cluster.sql('DROP TABLE t');
  const samples = await scrape();
  assert.deepEqual(
    [...samples.keys()].filter((name) => name.includes('default')),
    [],
  );
  assert.equal(samples.get('rows_rejected_total{table="(other)"}'), 1);
  assert.equal(samples.get('request_errors_total{code="TABLE_NOT_FOUND"}'), 1);
});

test('the status of the cluster is served as JSON', async () => {
  assert.equal((await (await get('/api/status')).json()).nodes[0].slots, 1024);
});

test('without NATS, what cannot be read is left out and counted, also once the lease has run out', async () => {
  await cluster.sql('CREATE TABLE u (n INT); CREATE TABLE v (n INT); INSERT INTO v SELECT n FROM u; CALL sys.sync()');
  const names = ['pending_events{table="default.u"}', 'log_bytes{table="default.u"}'];
  const unread = ['pending_events', 'log_bytes', 'job_lag_rows', 'job_state_bytes', 'heap_bytes'].map(
    (name) => `unread_series{metric="millrace_${name}"}`,
  );
  const shown = (samples) => names.map((name) => samples.has(name));
  await waitFor('every reading', async () => {
    const samples = await scrape();
    return shown(samples).every(Boolean) && unread.every((name) => samples.get(name) === 0);
  });
  process.kill(cluster.nats.pid, 'SIGSTOP');
  try {
    const last = await waitFor('the lease to run out', async () => {
      const samples = await scrape();
      assert.deepEqual(shown(samples), [false, false]);
      return samples.get('ready') === 0 && samples;
    });
    assert.deepEqual(
      unread.map((name) => last.get(name) > 0),
      [true, true, true, true, false],
    );
  } finally {
    process.kill(cluster.nats.pid, 'SIGCONT');
  }
  await waitFor('the readings to return', async () => shown(await scrape()).every(Boolean));
});
