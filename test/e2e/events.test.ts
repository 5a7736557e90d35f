import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { TableWriter } from '@millrace/access';
import { jetStreamApi, KeyValueStore, lastMessage, pinHistory, streamState } from '@millrace/bus';
import { eventsWriter, originOf } from '@millrace/cluster';
import { ParsedEvent } from '../../libs/cluster/src/ingest/event.js';
import { partsWriter, writeEvents } from '../../libs/cluster/src/ingest/event-writes.js';
import { collect, startTestCluster } from '../support/cluster.js';
import { waitFor } from '../support/index.js';
import { range } from '../support/load.js';
import { Child, launcher } from '../support/process.js';
import { connectRaw } from '../support/raw.js';
import { summing, wideTable } from '../support/wide.js';

const cluster = await startTestCluster();
const raw = await connectRaw(cluster.nats.url);
after(() => raw.close().finally(() => cluster.stop()));

const values = async (name, column = 'n') =>
  (await collect(cluster.client.table(name).scan({ columns: [column] })))
    .map((row) => row[column])
    .sort((a, b) => a - b);
const emptied = () =>
  waitFor('the events to leave', async () => (await streamState(raw.bus, 'millrace__events')).bytes === 0);
const ongoing = async () => {
  const { problems, nodes } = await cluster.client.status();
  return [...problems, ...nodes.flatMap((node) => node.problems)].filter(({ isOngoing }) => isOngoing);
};

test('an id counts for one table, and a repeat is dropped there even after its first has left the stream', async () => {
  await cluster.sql('CREATE TABLE ours (n INT); CREATE TABLE theirs (n INT)');
  const send = (table, n, id) => cluster.publish(`events.default.${table}`, { n }, { 'Nats-Msg-Id': id });
  for (const table of ['ours', 'theirs', 'ours']) send(table, 1, 'a');
  await cluster.sync();
  await emptied();
  await cluster.removeNode();
  for (const table of ['ours', 'theirs'])
    for (const [n, id] of [
      [2, 'a'],
      [3, 'b'],
      [4, 'b'],
    ])
      send(table, n, id);
  // With history pinned, the next node meets the first events again, and the records of their ids too.
  const pin = await pinHistory(raw.bus);
  await cluster.addNode();
  await cluster.sync();
  await waitFor(
    'the ids to be stored',
    async () => (await streamState(raw.bus, 'millrace__event_ids')).lastSequence >= 4,
  );
  send('ours', 5, 'b');
  send('ours', 6, 'c');
  await cluster.restartNode();
  await cluster.sync();
  pin.unsubscribe();
  assert.deepEqual(
    [await values('ours'), await values('theirs')],
    [
      [1, 3, 6],
      [1, 3],
    ],
  );
});

test('a table without a consumer takes its events in order, beside one that has the only one', async (t) => {
  await emptied();
  await cluster.restartNode();
  const { config } = await jetStreamApi(raw.bus, 'STREAM.INFO.millrace__events');
  await jetStreamApi(raw.bus, 'STREAM.UPDATE.millrace__events', { ...config, max_consumers: 1 });
  t.after(() => jetStreamApi(raw.bus, 'STREAM.UPDATE.millrace__events', config));
  const names = range(4).map((table) => `trail${table}`);
  const options = "'bucket.num' = '1', 'table.merge-engine' = 'aggregation', 'fields.n.agg' = 'listagg'";
  for (const name of names) await cluster.sql(`CREATE TABLE ${name} (id INT PRIMARY KEY, n STRING) WITH (${options})`);
  for (const n of range(100)) {
    for (const name of names)
      cluster.publish(`events.default.${name}`, { id: 0, n: `${n}` }, n % 2 ? {} : { 'Nats-Msg-Id': `${n}` });
    if (n === 90) await cluster.sync();
  }
  await cluster.sync();
  for (const name of names) assert.deepEqual(await values(name), [range(100).join()]);
});

test('an event that expands to much applies once, whether a node had sent all of it, some parts, or none', async () => {
  const origin = await originOf(raw.bus, 'millrace__events', new KeyValueStore(raw.bus, 'control'));
  const id = eventsWriter(origin);
  const rows = range(2100).map((n) => (n === 2000 ? { id: 'bad' } : { id: n, n: 1 }));
  const earlier = {
    // As a node does that knows no parts.
    whole: (writer, codec, event) => {
      const writes = [];
      while (!event.isRead) writes.push(...event.read().writes);
      return writer.write(codec, writes, { position: event.position, reject: 'row' });
    },
    some: (writer, codec, event) => {
      const part = event.read();
      part.events.length = 99;
      return Promise.all(writeEvents(partsWriter(writer, id, event.position), codec, part));
    },
  };
  await cluster.sql(wideTable('appended'));
  await cluster.sql(wideTable('summed', { isKeyed: true, options: `'bucket.num' = '2', ${summing}` }));
  for (const [name, first] of [
    ['appended', 'whole'],
    ['summed', 'some'],
  ]) {
    const data = Buffer.from(JSON.stringify(rows));
    const sequence = (await streamState(raw.bus, 'millrace__events')).lastSequence + 1;
    const writer = new TableWriter(await raw.table(name), { id });
    const event = new ParsedEvent({ sequence, time: 0, data, header: () => undefined }, writer.ref.codec, origin);
    assert.ok(event.isInParts);
    await earlier[first](writer, writer.ref.codec, event);
    cluster.publish(`events.default.${name}`, data);
    cluster.publish(`events.default.${name}`, { id: 0, n: 5 });
    await cluster.sync();
    assert.equal((await cluster.sql(`SELECT COUNT(*) FROM \`${name}$rejected\``))[0][0], 1n);
  }
  assert.deepEqual(await values('appended'), [...Array(2099).fill(1), 5]);
  assert.deepEqual(await values('summed'), [...Array(2098).fill(1), 6]);
});

test('a request that expands to too much is refused before it is expanded, and a lookup goes step by step', async () => {
  const keys = range(17_000).map((id) => ({ id: -1 - id }));
  for (const verb of ['write', 'delete'])
    assert.equal((await cluster.request(`${verb}.default.summed`, keys)).error.code, 'BATCH_TOO_LARGE');
  await assert.rejects(cluster.sql(`INSERT INTO summed (id) VALUES ${keys.map(({ id }) => `(${id})`)}`), {
    code: 'BATCH_TOO_LARGE',
  });
  const { rows } = await cluster.request('lookup.default.summed', [...keys, { id: 0 }]);
  assert.deepEqual([rows.filter((row) => row === null).length, rows.at(-1).n], [17_000, 6]);
  const { error } = await cluster.request('resolve.default.summed', [...keys.slice(0, 999), { id: 'bad' }]);
  assert.deepEqual(
    [error.code, error.row, await cluster.client.table('summed').lookup(keys[0])],
    ['TYPE_MISMATCH', 999, null],
  );

  await cluster.sql(`CREATE TABLE nested (n INT, a ARRAY<ROW<${range(1000).map((field) => `f${field} INT`)}>>)`);
  const { error: refusal } = await cluster.request('write.default.nested', { a: Array(300_000).fill({}) });
  assert.match(`${refusal.code} ${refusal.message}`, /ROW_TOO_LARGE .* fields/);
});

test('a damaged table fails sync by name, stops no other, and is a problem until it is mended', async () => {
  await cluster.sql(`CREATE TABLE broken (n INT PRIMARY KEY) WITH ('bucket.num' = '1'); INSERT INTO broken VALUES (1)`);
  const log = raw.bus.subjects.log((await raw.table('broken')).table, 0);
  const { sequence } = await lastMessage(raw.bus, log.stream, log.subject);
  await cluster.sql('INSERT INTO broken VALUES (2)');
  await jetStreamApi(raw.bus, `STREAM.MSG.DELETE.${log.stream}`, { seq: sequence });
  await cluster.restartNode({ wipe: true });
  for (const name of ['broken', 'theirs']) cluster.publish(`events.default.${name}`, { n: 7 });
  await cluster.connection.flush();
  await assert.rejects(cluster.sql('CALL sys.sync()'), {
    code: 'DATA_DAMAGED',
    message: /events for default\.broken cannot/,
  });
  assert.deepEqual(await values('theirs'), [1, 3, 7]);
  assert.deepEqual(
    (await ongoing()).map(({ place }) => place),
    ["events for 'default.broken'", 'bucket 0 of default.broken'],
  );
  await cluster.sql('DROP TABLE broken');
  await cluster.sync();
  // The event that waited may be read again after the drop, and is then reported as one for a missing table.
  assert.deepEqual(
    (await ongoing()).filter(({ message }) => !message.includes('there is no such table')),
    [],
  );
  await cluster.sql('CREATE TABLE broken (n INT PRIMARY KEY)');
  await cluster.sync();
  assert.deepEqual(await ongoing(), []);
});

test('events for a misspelt table are a problem, for which status exits with 5', async () => {
  cluster.publish('events.default.thiers', { n: 1 });
  await cluster.sync();
  const status = new Child(process.execPath, [launcher, 'status', '--servers', cluster.nats.url]);
  assert.equal((await status.closed)[0], 5);
  assert.match(status.output, /events for 'default\.thiers'.*ongoing.*no such table; did you mean 'default\.theirs'/);
  await cluster.sql('CREATE TABLE thiers (n INT)');
  assert.deepEqual(await ongoing(), []);
});
