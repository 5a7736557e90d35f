import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { append, jetStreamApi, streamState } from '@millrace/bus';
import { Neighbours } from '../support/backup.js';
import { collect, startTestCluster } from '../support/cluster.js';
import { waitFor } from '../support/index.js';
import { connectRaw } from '../support/raw.js';
import { natsRelease } from '../support/tools.js';

async function start(t, options) {
  const cluster = await startTestCluster(options);
  const raw = await connectRaw(cluster.nats.url);
  const neighbours = new Neighbours(cluster);
  t.after(async () => {
    await Promise.all([raw.close(), neighbours.close()]);
    await cluster.stop();
  });
  const send = (table, n, id) =>
    waitFor('an ack', () =>
      append(raw.bus, `millrace.events.default.${table}`, Buffer.from(`{"n":${n}}`), { 'Nats-Msg-Id': id }),
    );
  const windowMs = async () =>
    ((await jetStreamApi(raw.bus, 'STREAM.INFO.millrace__events')).config.duplicate_window ?? 0) / 1e6;
  const emptied = () =>
    waitFor('the events to leave', async () => (await streamState(raw.bus, 'millrace__events')).bytes === 0);
  return { cluster, raw, neighbours, send, windowMs, emptied };
}

const tables = 'CREATE TABLE a (n INT); CREATE TABLE b (n INT)';
const values = async (client) => {
  await waitFor('a sync', () => client.sql('CALL sys.sync()'));
  return Promise.all(
    ['a', 'b'].map(async (name) => (await collect(client.table(name).scan())).map(({ n }) => n).sort()),
  );
};

test('ids count for one table on three servers of 2.14, through a change of leader', async (t) => {
  const nats = { binary: await natsRelease('2.14.4') };
  const { cluster, send, windowMs, emptied } = await start(t, { servers: 3, replicas: 3, nats });
  assert.equal(await windowMs(), 0);
  await cluster.sql(tables);
  await Promise.all(['a', 'b', 'a'].map((table) => send(table, 1, 'x')));
  await emptied();
  await cluster.nats.stepDown('millrace__events');
  await Promise.all(['a', 'b'].flatMap((table) => [send(table, 2, 'x'), send(table, 3, 'y')]));
  assert.deepEqual(await values(cluster.client), [
    [1, 3],
    [1, 3],
  ]);
});

test('on 2.11 they do once its shortest window has passed', async (t) => {
  const { cluster, send, windowMs } = await start(t, { nats: { binary: await natsRelease('2.11.11') } });
  assert.equal(await windowMs(), 100);
  await cluster.sql(tables);
  for (const table of ['a', 'b', 'a']) await send(table, 1, 'x').then(() => sleep(1000));
  assert.deepEqual(await values(cluster.client), [[1], [1]]);
});

test("a stream whose earlier ids only NATS knows keeps NATS's check until they have lapsed", async (t) => {
  const { cluster, raw, send, windowMs } = await start(t, {});
  await cluster.sql(tables);
  await cluster.removeNode();
  // As an older release leaves it, though with a shorter window.
  const { config } = await jetStreamApi(raw.bus, 'STREAM.INFO.millrace__events');
  await jetStreamApi(raw.bus, 'STREAM.UPDATE.millrace__events', {
    ...config,
    sources: undefined,
    duplicate_window: 15e9,
  });
  await send('a', 1, 'x');
  await jetStreamApi(raw.bus, 'STREAM.PURGE.millrace__events');
  await cluster.addNode();
  await send('a', 1, 'x');
  await waitFor('the window to close', async () => (await windowMs()) === 0, 60_000);
  for (const table of ['a', 'b', 'a']) await send(table, 2, 'y');
  assert.deepEqual(await values(cluster.client), [[2], [2]]);
});

test('a backup leaves out the waiting events that repeat an id', async (t) => {
  const { cluster, neighbours, send, emptied } = await start(t, {});
  await cluster.sql(tables);
  await send('a', 1, 'x');
  await emptied();
  await cluster.removeNode();
  for (const table of ['a', 'b'])
    for (const [n, id] of [
      [2, 'x'],
      [3, 'y'],
      [4, 'y'],
    ])
      await send(table, n, id);
  const copy = await neighbours.at('copy');
  await copy.restore(await (await neighbours.at('millrace')).backUp());
  await copy.addNode();
  assert.deepEqual(await values(copy.client), [
    [1, 3],
    [2, 3],
  ]);
});
