import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { test } from 'node:test';
import { append, bucketAddress, ensureStream, holdCommits, purgeSubject } from '@millrace/bus';
import { connect } from '@millrace/client';
import { collect, startTestCluster } from '../support/cluster.js';
import { fullRunOnly } from '../support/full-run.js';
import { waitFor } from '../support/index.js';
import { range, tallyTable } from '../support/load.js';
import { spawnNode } from '../support/process.js';
import { connectRaw } from '../support/raw.js';

async function start(t, options) {
  const cluster = await startTestCluster(options);
  const raw = await connectRaw(cluster.nats.url);
  const hasty = await connect({ servers: cluster.nats.url, timeoutMs: 1000 });
  t.after(async () => {
    await Promise.all([raw.close(), hasty.close()]);
    await cluster.stop();
  });
  const ongoing = async () =>
    (await cluster.client.status()).nodes.flatMap(({ problems }) => problems.filter(({ isOngoing }) => isOngoing));
  return { cluster, raw, hasty, ongoing };
}

/** Writes rows of 100 kB until one is refused for want of space. Returns the ids that were acknowledged. */
async function fill(table) {
  const written = [];
  for (let id = 0; id < 2000; id++) {
    const error = await table.write({ id, data: randomBytes(100_000) }).then(
      () => void written.push(id),
      (each) => each,
    );
    if (error?.code === 'STORAGE_FULL') return { written, error };
    assert.ok(!error || error.retryable, error);
  }
  assert.fail('no write was refused');
}

const blobs = (name) => `CREATE TABLE ${name} (id INT PRIMARY KEY, data BYTES) WITH ('bucket.num' = '2')`;

test(
  'a full JetStream refuses writes by name, goes on serving reads, and recovers once there is room',
  fullRunOnly,
  async (t) => {
    const nats = { config: 'jetstream { max_file_store: 24MB }' };
    const { cluster, raw, hasty, ongoing } = await start(t, { nodes: 0, nats });
    // The usual bound of this stream would not fit.
    await ensureStream(raw.bus, { name: 'millrace__rejected', subjects: ['millrace.dead.*.*'], replicas: 1 });
    for (const _ of range(2)) await cluster.addNode();
    await cluster.sql(`${blobs('big')}; ${tallyTable('tally')}`);
    const tally = cluster.client.table('tally');
    await tally.write({ id: 1, n: 1 });

    const { written, error } = await fill(hasty.table('big'));
    assert.match(error.message, /JetStream/);
    assert.equal(error.retryable, true);
    assert.match((await ongoing())[0].message, /storage is full/);
    assert.ok(written.length > 50);
    assert.ok((await cluster.client.table('big').lookupMany(written.map((id) => ({ id })))).every(Boolean));
    await cluster.sql('DROP TABLE big');
    await tally.write({ id: 1, n: 1 });
    await waitFor('the problem to pass', async () => (await ongoing()).length === 0);

    // Another user of NATS takes the reserve too, so that not even leases can be renewed.
    await ensureStream(raw.bus, { name: 'other', subjects: ['other'], replicas: 1 });
    await waitFor('lookups to be refused', async () => {
      for (const size of [900_000, 30_000, 1000, 10])
        while (await append(raw.bus, 'other', Buffer.alloc(size)).catch(() => 0));
      return (
        (
          await hasty
            .table('tally')
            .lookup({ id: 1 })
            .catch((each) => each)
        ).code === 'STORAGE_FULL'
      );
    });
    await purgeSubject(raw.bus, 'other', 'other');
    await tally.write({ id: 1, n: 1 });
    assert.deepEqual(await tally.lookup({ id: 1 }), { id: 1, n: 3 });
  },
);

test('a node whose disk takes no more refuses writes by name, loses nothing, and recovers', async (t) => {
  const { cluster, hasty, ongoing } = await start(t, { nodes: 0 });
  const node = await spawnNode(cluster.nats.url, { args: ['--cache-bytes', '2000000'] });
  t.after(() => node.stop('SIGKILL'));
  const limitFiles = (bytes) => execFileSync('prlimit', ['--pid', String(node.pid), `--fsize=${bytes}:`]);
  await cluster.sql(blobs('big'));
  limitFiles(2_000_000);
  const { written, error } = await fill(hasty.table('big'));
  assert.match(error.message, /the node's disk/);
  assert.equal((await ongoing())[0].place, "the node's disk");
  const table = cluster.client.table('big');
  const isAllThere = async () => (await table.lookupMany(written.map((id) => ({ id })))).every(Boolean);
  assert.ok(await isAllThere());

  limitFiles('unlimited');
  await table.write({ id: -1 });
  await cluster.sql('CALL sys.maintain()');
  assert.ok(await isAllThere());
  assert.deepEqual(await ongoing(), []);
});

test('a flood of writes gets OVERLOADED while mailboxes stay bounded, and retries apply each once', async (t) => {
  const [mailboxBytesMax, roomBytes] = [32 * 2 ** 20, 100_000];
  // On a busy machine the large request can keep the node from renewing a lease of the usual length.
  const { cluster, raw } = await start(t, { leaseMs: 60_000 });
  await cluster.sql(tallyTable('tally', "'bucket.num' = '1'"));
  const refusals = [];
  const clients = await Promise.all(range(8).map(() => connect({ servers: cluster.nats.url, timeoutMs: 120_000 })));
  t.after(() => Promise.all(clients.map((client) => client.close())));
  const ref = await raw.table('tally');
  const rows = range(2000).map((id) => ({ id, n: 1 }));
  const heldBytes = async () => (await cluster.client.status()).nodes[0].mailboxBytes;
  const send = (bytes, timeoutMs) =>
    raw.link.caller.call(
      bucketAddress(ref.table, 0),
      'writerPosition',
      { id: 'probe', padding: Buffer.alloc(bytes) },
      timeoutMs,
    );
  // With commits held, nothing leaves the mailbox.
  holdCommits(raw.bus, 5000);
  await raw.bus.flush();
  const holding = setInterval(() => holdCommits(raw.bus, 5000), 20);
  t.after(() => clearInterval(holding));
  const [write, ...later] = clients.flatMap((client) =>
    range(5).map(() => () => client.table('tally', {}).write(rows)),
  );
  const first = write();
  await waitFor('the first write', async () => (await heldBytes()) > 5000);
  // One large request behind it leaves room for only a few of the others.
  const ballast = send(mailboxBytesMax - roomBytes, 120_000);
  await waitFor('the large request', async () => (await heldBytes()) > mailboxBytesMax - roomBytes);
  const writes = Promise.all([first, ballast, ...later.map((each) => each())]);
  await waitFor('a refusal', async () => {
    await send(roomBytes / 2, 200).catch((error) => refusals.push(error));
    return refusals.at(-1)?.code === 'OVERLOADED';
  });
  assert.equal(refusals.at(-1).retryable, true);
  assert.ok((await heldBytes()) <= mailboxBytesMax + roomBytes);
  clearInterval(holding);
  holdCommits(raw.bus, 0);
  await writes;
  assert.deepEqual(
    await collect(cluster.client.table('tally').scan()),
    rows.map(({ id }) => ({ id, n: 40 })),
  );
});
