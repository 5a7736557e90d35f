import assert from 'node:assert/strict';
import { rmSync } from 'node:fs';
import { test } from 'node:test';
import { connect } from '@millrace/client';
import { collect, take } from '../support/cluster.js';
import { seededRandom, waitFor } from '../support/index.js';
import { load, range, tallyLoad, tallyTable } from '../support/load.js';
import { startProcessCluster } from '../support/process-cluster.js';

/** A nats-server that syncs before it acknowledges, and nodes as processes. */
const start = (t) => startProcessCluster(t, { nats: { sync: true } });

test('kill -9 of the node and of nats-server under load loses no acknowledged write and repeats no change', async (t) => {
  const { cluster, client, spawn } = await start(t);
  let node = await spawn();
  await client.sql(
    `CREATE TABLE steps (id INT PRIMARY KEY NOT ENFORCED, w0 INT, w1 INT, w2 INT, events INT) WITH ('bucket.num' = '4')`,
  );
  const table = client.table('steps');
  const rowsOf = (column, step) => range(20).map((id) => ({ id, [column]: step }));
  let published = 0;
  const publish = () => table.publish(rowsOf('events', published)).then(() => published++);
  const writers = load(
    range(3).map(
      (writer) => (step) => Promise.all(range(4).map((n) => table.write(rowsOf(`w${writer}`, 4 * step + n)))),
    ),
  );
  const underEvents = async (fault) => {
    const publisher = load([publish]);
    await Promise.all([writers.advance(), publisher.advance()]);
    await fault(publisher);
    await Promise.all([writers.advance(), publisher.advance()]);
    await publisher.finish();
  };

  for (const wipe of [false, true]) {
    await underEvents(async (publisher) => {
      await node.stop('SIGKILL');
      await publisher.advance(20);
      if (wipe) rmSync(node.dataDir, { recursive: true });
      node = await spawn(node.dataDir);
    });
    await underEvents(async () => {
      cluster.nats = await cluster.nats.restart();
    });
  }
  const [w0, w1, w2] = (await writers.finish()).map((steps) => 4 * steps);
  await client.sql('CALL sys.sync()');

  // Each write moves one column of a row on by one, so a loss or a repeat shows in the changelog as another step.
  const totals = { w0, w1, w2, events: published };
  const last = Object.fromEntries(Object.entries(totals).map(([column, total]) => [column, total - 1]));
  assert.deepEqual(
    await table.lookupMany(range(20).map((id) => ({ id }))),
    range(20).map((id) => ({ id, ...last })),
  );
  await table.write(range(20).map((id) => ({ id, events: -1 })));
  const reached = range(20).map(() => ({ w0: null, w1: null, w2: null, events: null }));
  for (const { op, row } of await take(
    table.changes({ from: 'earliest' }),
    20 * (2 * (w0 + w1 + w2 + published) + 1),
  )) {
    const { id, ...values } = row;
    const moved = Object.keys(values).filter((column) => values[column] !== reached[id][column]);
    assert.equal(moved.length, op === '-U' ? 0 : 1);
    if (op !== '-U' && values.events !== -1) assert.equal(values[moved[0]], (reached[id][moved[0]] ?? -1) + 1);
    reached[id] = values;
  }
  assert.deepEqual(
    reached,
    range(20).map(() => ({ ...last, events: -1 })),
  );
});

test('an owner that was paused past its lease commits nothing and serves nothing stale when it wakes', async (t) => {
  const { client, spawn } = await start(t);
  const sleeper = await spawn();
  await client.sql(tallyTable('tally', "'bucket.num' = '4'"));
  const table = client.table('tally');
  const writers = tallyLoad(table, 8);
  await writers.advance();
  sleeper.signal('SIGSTOP');
  await spawn();
  await writers.advance();
  sleeper.signal('SIGCONT');
  await waitFor('the sleeper to notice', () => sleeper.output.includes('evicted'));
  await waitFor(
    'it to join again',
    async () => (await client.status()).nodes.filter((node) => node.slots > 0).length === 2,
  );
  await writers.advance();
  const counts = await writers.finish();
  assert.deepEqual(
    (await table.lookupMany(range(8).map((id) => ({ id })))).map(({ n }) => n),
    counts,
  );
});

test('eight writers resolve overlapping keys to one stable id each, while the allocator and buckets are killed', async (t) => {
  const { cluster, client, spawn } = await start(t);
  const nodes = [await spawn(), await spawn()];
  await client.sql(`CREATE TABLE ids (word STRING PRIMARY KEY NOT ENFORCED, id BIGINT)
    WITH ('auto-increment.fields' = 'id', 'bucket.num' = '8')`);
  const seen = new Map();
  const resolver = async (seed) => {
    const random = seededRandom(seed);
    const own = await connect({ servers: cluster.nats.url, timeoutMs: 120_000 });
    t.after(() => own.close());
    return async () => {
      const keys = range(40).map(() => ({ word: `w${Math.max(0, seen.size + 100 - random.below(300))}` }));
      for (const { word, id } of await own.table('ids').resolveMany(keys)) {
        assert.equal(seen.get(word) ?? id, id, word);
        seen.set(word, id);
      }
    };
  };
  const writers = load(await Promise.all(range(8).map(resolver)));
  // The allocator lives on one of the two, so each round kills it at least once.
  for (const wipe of [false, false, true, true]) {
    await writers.advance();
    const node = nodes.shift();
    await node.stop('SIGKILL');
    await writers.advance();
    nodes.push(await spawn(wipe ? undefined : node.dataDir));
  }
  await writers.finish();
  assert.ok(seen.size > 500);
  assert.equal(new Set(seen.values()).size, seen.size);
  assert.deepEqual(new Map((await collect(client.table('ids').scan())).map(({ word, id }) => [word, id])), seen);
});
