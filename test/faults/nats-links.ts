// The limits that NATS puts on a connection: `max_pending` towards a client, and `max_payload` over a leaf node's link.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { append, Bus, ensureStream, KeyValueStore, lastMessage, nextMessages, readRange } from '@millrace/bus';
import { findNatsServer } from '@millrace/nats-server';
import { collect, startTestCluster } from '../support/cluster.js';
import { tempDir, waitFor } from '../support/index.js';
import { range } from '../support/load.js';
import { Child, freePort, spawnNode } from '../support/process.js';

async function startMonitored(t) {
  const port = await freePort();
  const cluster = await startTestCluster({ nodes: 0, nats: { config: `http: "127.0.0.1:${port}"` } });
  t.after(() => cluster.stop());
  const slowConsumers = async () => (await (await fetch(`http://127.0.0.1:${port}/varz`)).json()).slow_consumers;
  return { cluster, slowConsumers };
}

test('a node that stalls under 100 MB of writes is not dropped as a slow consumer', async (t) => {
  const { cluster, slowConsumers } = await startMonitored(t);
  const node = await spawnNode(cluster.nats.url);
  t.after(() => node.stop('SIGKILL'));
  await cluster.sql("CREATE TABLE blobs (id INT PRIMARY KEY, data BYTES) WITH ('bucket.num' = '64')");
  const table = cluster.client.table('blobs');
  await table.write({ id: -1 });
  const data = randomBytes(100_000);
  node.signal('SIGSTOP');
  const writes = Promise.all(range(1000).map((id) => table.write({ id, data })));
  // Long enough for every request to time out and be sent again, twice.
  await sleep(7000);
  node.signal('SIGCONT');
  await writes;
  assert.equal(await slowConsumers(), 0);
  assert.equal((await collect(table.scan({ columns: ['id'] }))).length, 1001);
});

test('a busy process that replays many logs at once is not dropped as a slow consumer', async (t) => {
  const { cluster, slowConsumers } = await startMonitored(t);
  const bus = await Bus.connect({ servers: cluster.nats.url });
  t.after(() => bus.close());
  await ensureStream(bus, { name: 'log', subjects: ['log'], replicas: 1 });
  for (const _ of range(40)) await append(bus, 'log', Buffer.alloc(100_000));
  const busy = setInterval(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 200), 1);
  const read = async () => (await collect(readRange(bus, { stream: 'log', filter: 'log', from: 1, to: 40 }))).flat();
  const counts = await Promise.all(range(40).map(async () => (await read()).length)).finally(() => clearInterval(busy));
  assert.deepEqual(new Set(counts), new Set([40]));
  assert.equal(await slowConsumers(), 0);
});

test('behind a leaf node, messages that base64 would take past max_payload are read, and the link stays up', async (t) => {
  const [hubPort, leafPort] = [await freePort(), await freePort()];
  // With this on both sides, the link carries JetStream's API.
  const shared = 'default_js_domain { "$G": "" }';
  const config = `${shared}\nleafnodes { listen: "127.0.0.1:${hubPort}" }`;
  const cluster = await startTestCluster({ nats: { config } });
  t.after(() => cluster.stop());
  await cluster.sql("CREATE TABLE blobs (id INT PRIMARY KEY, data BYTES) WITH ('bucket.num' = '1')");
  const table = cluster.client.table('blobs');
  const rows = range(3).map((id) => ({ id, data: randomBytes(900_000) }));
  // Logs that are already stored have messages of up to the whole payload.
  const whole = t.mock.getter(Bus.prototype, 'quotableBytesMax', function () {
    return this.payloadBytesMax;
  });
  await table.write(rows[0]);
  await cluster.removeNode();
  whole.mock.restore();

  const file = join(tempDir(), 'leaf.conf');
  const remote = `leafnodes { remotes: [{ url: "nats://127.0.0.1:${hubPort}" }] }`;
  writeFileSync(file, `listen: "127.0.0.1:${leafPort}"\n${shared}\n${remote}`);
  const leaf = new Child((await findNatsServer()).path, ['-c', file]);
  t.after(() => leaf.stop());
  const servers = `nats://127.0.0.1:${leafPort}`;
  const bus = await waitFor('the leaf node', () => Bus.connect({ servers }));
  t.after(() => bus.close());
  const store = new KeyValueStore(bus, 'large');
  await waitFor('its link', () => store.ensure(1).then(() => true));
  const revision = await store.put('a', rows[0].data, 0);
  await store.put('b', Buffer.of(1), 0);
  assert.deepEqual(await store.get('a'), { key: 'a', revision, value: rows[0].data });
  assert.equal(await lastMessage(bus, 'KV_millrace__large', '$KV.millrace__large.none'), undefined);
  const page = { stream: 'KV_millrace__large', filter: '$KV.millrace__large.>', from: 1, messagesMax: 1, bytesMax: 1 };
  assert.equal((await nextMessages(bus, page))[0].data.length, rows[0].data.length);

  for (const row of rows.slice(1)) {
    await cluster.addNode({ servers });
    await table.write(row);
    await cluster.removeNode();
  }
  await cluster.addNode({ servers });
  for (const { id, data } of rows) assert.ok(data.equals((await table.lookup({ id })).data));
  assert.doesNotMatch(leaf.output, /maximum payload|connection closed/i);
});
