import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { Bus, streamState } from '@millrace/bus';
import { connect } from '@millrace/client';
import { startTestCluster } from '../support/cluster.js';
import { waitFor } from '../support/index.js';
import { tallyTable } from '../support/load.js';

const cluster = await startTestCluster({ nodes: 0, servers: 3, replicas: 3, nats: { partitionable: true } });
after(() => cluster.stop());
const { nats } = cluster;
const catalog = 'KV_millrace__catalog';

/** Options that connect to one server first. */
function startingAt(index) {
  const servers = [0, 1, 2].map((step) => nats.servers[(index + step) % 3].url);
  return { servers, nats: { noRandomize: true } };
}

for (const how of ['cut', 'stall']) {
  test(`a node and the SDK leave a server whose routes are ${how}, and no table seems missing meanwhile`, async (t) => {
    const other = await cluster.addNode();
    await nats.settled();
    // The catalog's leader goes on answering for some seconds, and then its replica does.
    const lost = await nats.leaderOf(catalog);
    await cluster.removeNode(other);
    await cluster.addNode(startingAt((lost + 1) % 3));
    await cluster.addNode(startingAt(lost));
    const [inside, outside] = [await connect(startingAt(lost)), await connect(startingAt((lost + 1) % 3))];
    const pinned = await Bus.connect({ servers: nats.servers[lost].url, nats: { reconnect: false } });
    t.after(async () => {
      nats.heal();
      await Promise.all([inside.close(), outside.close(), pinned.close()]);
      await nats.settled();
      while (cluster.nodes.length > 0) await cluster.removeNode();
    });
    await outside.sql(tallyTable(`old_${how}`));
    await inside.table(`old_${how}`).write({ id: 1, n: 1 });
    await nats.settled();
    cluster.log.length = 0;

    nats.isolate(lost, how);
    const writing = waitFor('the SDK to move', () => inside.table(`old_${how}`).write({ id: 2, n: 1 }), 90_000);
    // A view needs no stream, so it can be made while a server is away.
    const create = `CREATE VIEW IF NOT EXISTS new_${how} AS SELECT * FROM old_${how}`;
    await waitFor('the majority to go on', () => outside.sql(create), 90_000);
    const asked = await pinned
      .request('millrace.sql', Buffer.from(JSON.stringify({ sql: `DESCRIBE new_${how}` })), 3000)
      .then(
        ({ data }) => JSON.parse(data.toString()).error,
        (error) => error,
      );
    assert.ok(asked?.retryable, JSON.stringify(asked));

    await writing;
    const isLeaderless = () =>
      streamState(pinned, catalog).then(
        () => false,
        ({ message }) => /has no leader/.test(message),
      );
    await waitFor('the replica to answer without a leader', isLeaderless, 60_000);
    await waitFor('both nodes to serve', async () => (await inside.status()).nodes.length === 2, 90_000);
    assert.ok(cluster.log.some((line) => /tries another NATS server/.test(JSON.stringify(line))));
    assert.deepEqual((await inside.sql(`SELECT id FROM new_${how} ORDER BY id`)).rows, [[1], [2]]);
  });
}

test('a node that cannot leave a server that is cut off does not call an existing table missing', async (t) => {
  await cluster.addNode(startingAt(1));
  await cluster.addNode({ servers: nats.servers[0].url });
  const outside = await connect(startingAt(1));
  const pinned = await Bus.connect({ servers: nats.servers[0].url, nats: { reconnect: false } });
  t.after(() => Promise.all([outside.close(), pinned.close()]));
  await nats.settled();
  nats.isolate(0);
  t.after(() => nats.heal());
  const create = "CREATE TABLE IF NOT EXISTS late (id INT PRIMARY KEY) WITH ('table.replication.factor' = '1')";
  await waitFor('the majority to go on', () => outside.sql(create), 90_000);
  const codeOf = (subject, body) =>
    waitFor(subject, () => pinned.request(subject, Buffer.from(JSON.stringify(body)), 30_000), 90_000).then(
      ({ data }) => JSON.parse(data.toString()).error?.code,
    );
  const codes = [codeOf('millrace.lookup.default.late', { id: 1 }), codeOf('millrace.sql', { sql: 'DESCRIBE late' })];
  assert.deepEqual(await Promise.all(codes), ['UNAVAILABLE', 'UNAVAILABLE']);
});
