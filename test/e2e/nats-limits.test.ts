import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { after, test } from 'node:test';
import { connect } from '@millrace/client';
import { collect, startTestCluster } from '../support/cluster.js';
import { waitFor } from '../support/index.js';
import { range } from '../support/load.js';

/** The limits of a hosted account. */
const config = `
  jetstream { limits { max_request_batch: 1000 } }
  accounts { hosted {
    jetstream { max_mem: 0, max_file: 1GB, max_bytes_required: true, disk_max_stream_bytes: 100MB }
    users: [{ user: tenant, password: secret }]
  } }
  no_auth_user: tenant`;
const cluster = await startTestCluster({ nats: { config } });
after(() => cluster.stop());
const manager = await cluster.connection.jetstreamManager();

const blobs = (name) => `CREATE TABLE ${name} (id INT, data BYTES) WITH ('bucket.num' = '1')`;
const blob = (id) => ({ id, data: randomBytes(400_000) });

test('a node runs in an account that demands a size for each stream and allows only small pulls', async () => {
  await cluster.sql('CREATE TABLE clicks (id INT PRIMARY KEY)');
  for (const id of range(2500)) cluster.publish('events.default.clicks', { id });
  await cluster.sync();
  await cluster.restartNode({ wipe: true });
  assert.equal((await collect(cluster.client.table('clicks').scan())).length, 2500);
  for await (const { config } of manager.streams.list()) {
    assert.equal(config.discard, config.name === 'millrace__rejected' ? 'old' : 'new', config.name);
  }
});

test('a bucket replays a short log with no consumer', async () => {
  await cluster.sql(blobs('short'));
  const table = cluster.client.table('short');
  for (const id of range(5)) await table.write(blob(id));
  await cluster.restartNode({ wipe: true });
  const created = cluster.connection.subscribe('$JS.EVENT.ADVISORY.CONSUMER.CREATED.*.*');
  await cluster.connection.flush();
  assert.equal((await collect(table.scan())).length, 5);
  const draining = collect(created);
  await created.drain();
  assert.deepEqual(
    (await draining).filter(({ subject }) => subject.includes('__log_')),
    [],
  );
});

test('a scan reads a log through one consumer', async () => {
  await cluster.sql(blobs('long'));
  const table = cluster.client.table('long');
  for (const id of range(40)) await table.write(blob(id));
  const created = cluster.connection.subscribe('$JS.EVENT.ADVISORY.CONSUMER.CREATED.*.*');
  await cluster.connection.flush();
  assert.deepEqual(
    (await collect(table.scan())).map(({ id }) => id),
    range(40),
  );
  const log = (await manager.streams.list().next()).find(({ state }) => state.bytes > 10e6).config.name;
  await waitFor('the consumer to go', async () => (await manager.streams.info(log)).state.consumer_count === 0);
  const draining = collect(created);
  await created.drain();
  assert.equal((await draining).filter(({ subject }) => subject.includes(log)).length, 1);
});

test('a log that has reached its size refuses writes by name, loses nothing and stops no other table', async (t) => {
  await cluster.removeNode();
  await cluster.addNode({ streamBytes: 2 ** 21 });
  const hasty = await connect({ servers: cluster.nats.url, timeoutMs: 500 });
  t.after(() => hasty.close());
  await cluster.sql(`${blobs('small')}; ${blobs('other')}`);
  const table = cluster.client.table('small');
  for (const id of range(5)) await table.write(blob(id));
  const error = await waitFor('a refusal', () =>
    hasty
      .table('small')
      .write(blob(5))
      .catch((each) => each.code === 'STORAGE_FULL' && each),
  );
  await cluster.client.table('other').write(blob(0));
  assert.deepEqual(
    cluster.log.filter((line) => /storage is full/.test(JSON.stringify(line))),
    [],
  );
  const [, stream] = /raise the max_bytes of stream (\w+)/.exec(error.message);
  await manager.streams.update(stream, { max_bytes: 2 ** 23 });
  await table.write(blob(6));
  const ids = (await collect(table.scan())).map(({ id }) => id);
  assert.deepEqual(
    ids.filter((id) => id !== 5),
    [0, 1, 2, 3, 4, 6],
  );
});
