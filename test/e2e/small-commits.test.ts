import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { TableWriter } from '@millrace/access';
import { lastMessage, streamState } from '@millrace/bus';
import { ByteWriter, TableCodec, WriteOp } from '@millrace/model';
import { collect, startTestCluster, take } from '../support/cluster.js';
import { waitFor } from '../support/index.js';
import { range } from '../support/load.js';
import { connectRaw } from '../support/raw.js';

const cluster = await startTestCluster();
const raw = await connectRaw(cluster.nats.url);
after(() => raw.close().finally(() => cluster.stop()));

/** A node writes the first release's form until it has heard that every node reads the compact one. */
async function untilCompact(name, row) {
  const { stream, subject } = raw.bus.subjects.log((await raw.table(name)).table, 0);
  await waitFor('a compact commit', async () => {
    await cluster.client.table(name).write(row);
    return (await lastMessage(raw.bus, stream, subject)).data[0] === 2;
  });
  return stream;
}

test('a row of 55 bytes that is written alone takes at most 200 bytes of log, with all that NATS adds', async () => {
  await cluster.sql("CREATE TABLE berths (id INT PRIMARY KEY, boat STRING, tons DOUBLE) WITH ('bucket.num' = '1')");
  const rowOf = (id) => ({ id, boat: 'b'.repeat(43), tons: id / 4 });
  const encoded = new ByteWriter();
  TableCodec.of((await raw.table('berths')).table).rows.write(encoded, Object.values(rowOf(100)));
  assert.equal(encoded.length, 55);
  const stream = await untilCompact('berths', rowOf(0));
  const before = (await streamState(raw.bus, stream)).bytes;
  for (const id of range(300)) await cluster.client.table('berths').write(rowOf(100 + id));
  const each = ((await streamState(raw.bus, stream)).bytes - before) / 300;
  assert.ok(each <= 200, `${each} bytes`);
});

test('a writer that commits do not name again is still known after a flush, a snapshot and a replay', async () => {
  await cluster.sql(`CREATE TABLE tolls (id INT PRIMARY KEY, n INT)
    WITH ('bucket.num' = '1', 'table.merge-engine' = 'aggregation', 'fields.n.agg' = 'sum', 'table.log.ttl' = '1ms')`);
  await untilCompact('tolls', { id: 0, n: 0 });
  const ref = await raw.table('tolls');
  const add = (position) =>
    new TableWriter(ref, { id: 'gate' }).write(ref.codec, [{ op: WriteOp.upsert, row: [1, 1] }], { position });
  for (const position of [1, 2]) await add(position);
  await cluster.sql("CALL sys.maintain('tolls')");
  for (const position of [3, 4]) await add(position);
  await cluster.restartNode({ wipe: true });
  for (const position of [2, 4, 5]) await add(position);
  assert.deepEqual(await cluster.client.table('tolls').lookup({ id: 1 }), { id: 1, n: 5 });
});

test('small and large commits are read alike, pruned and across a change of the columns', async () => {
  await cluster.sql("CREATE TABLE wakes (id INT, note STRING, knots INT) WITH ('bucket.num' = '1')");
  const table = cluster.client.table('wakes');
  await cluster.sql("CREATE TABLE ripples (id INT) WITH ('bucket.num' = '1')");
  await untilCompact('ripples', { id: 0 });
  const rows = range(1002).map((id) => ({ id, note: `wake ${id}`, knots: id % 30 }));
  for (const some of [rows.slice(0, 1), rows.slice(1, 1001), rows.slice(1001)]) await table.write(some);
  await cluster.sql('ALTER TABLE wakes DROP note; ALTER TABLE wakes MODIFY knots BIGINT');
  const expected = rows.map(({ id, knots }) => ({ id, knots: BigInt(knots) }));
  assert.deepEqual(await collect(table.scan()), expected);
  const changes = await take(table.changes({ from: 'earliest', columns: ['knots'] }), rows.length);
  assert.deepEqual(
    changes.map(({ row }) => row),
    expected.map(({ knots }) => ({ knots })),
  );
});
