import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { KeyValueStore, packVersioned } from '@millrace/bus';
import { connect } from '@millrace/client';
import { startTestCluster, TestClock } from '../support/cluster.js';
import { connectRaw } from '../support/raw.js';

const cluster = await startTestCluster();
after(() => cluster.stop());

const create = (name, type = 'BIGINT', buckets = 1) =>
  cluster.sql(`CREATE TABLE ${name} (word STRING PRIMARY KEY NOT ENFORCED, id ${type}, note STRING)
    WITH ('auto-increment.fields' = 'id', 'bucket.num' = '${buckets}')`);
const words = (...list) => list.map((word) => ({ word }));

test('a new key draws the next id, an update keeps it, and a deleted key gets a new one', async () => {
  await create('tags', 'INT');
  const resolve = (body) => cluster.request('resolve.default.tags', body);
  await cluster.request('write.default.tags', { word: 'oak', note: 'tree' });
  assert.deepEqual(
    (await resolve(words('elm', 'oak', 'elm', 'ash'))).rows.map(({ id }) => id),
    [2, 1, 2, 3],
  );
  await cluster.request('write.default.tags', { word: 'elm', note: 'tall' });
  await cluster.request('delete.default.tags', { word: 'ash' });
  assert.deepEqual(await resolve({ word: 'elm', note: 'ignored' }), { row: { word: 'elm', id: 2, note: 'tall' } });
  assert.deepEqual(await resolve({ word: 'ash' }), { row: { word: 'ash', id: 4, note: null } });
  assert.equal((await cluster.request('write.default.tags', { word: 'fir', id: 9 })).error.code, 'READ_ONLY_COLUMN');
});

test('ids stay dense over many buckets', async () => {
  await create('dense', 'INT', 16);
  const table = cluster.client.table('dense');
  const ids = new Set();
  for (let from = 0; from < 100_000; from += 2000) {
    const keys = Array.from({ length: 2000 }, (_, index) => ({ word: `w${from + index}` }));
    for (const { id } of await table.resolveMany(keys)) ids.add(id);
  }
  assert.equal(ids.size, 100_000);
  assert.ok([...ids].every((id) => id >= 1 && id < 120_000));
});

test("passing the type's maximum fails that write, and existing keys still resolve", async () => {
  await create('full', 'INT');
  const raw = await connectRaw(cluster.nats.url);
  await new KeyValueStore(raw.bus, 'counters').put(
    (await raw.table('full')).table.id,
    packVersioned(1, 2n ** 31n - 2n),
    0,
  );
  await raw.close();
  const table = cluster.client.table('full');
  assert.deepEqual(
    (await table.resolveMany(words('a', 'b'))).map(({ id }) => id),
    [2 ** 31 - 2, 2 ** 31 - 1],
  );
  await assert.rejects(table.resolve({ word: 'c' }), { code: 'OUT_OF_RANGE', message: /auto-increment/ });
  assert.equal((await table.resolve({ word: 'a' })).id, 2 ** 31 - 2);
});

test("a client's cache is bounded, expires, may remember missing keys, and sees the client's own writes", async (t) => {
  await create('cached');
  const clock = new TestClock();
  const client = await connect({ servers: cluster.nats.url, clock });
  t.after(() => client.close());
  const table = client.table('cached', { cache: { maxRows: 2, expireAfterWriteMs: 1000, cacheMissingKeys: true } });
  const forgetful = client.table('cached', { cache: { maxRows: 9, expireAfterAccessMs: 100 } });
  const other = cluster.client.table('cached');
  const noteOf = async (word, through = table) => (await through.lookup({ word }))?.note;

  assert.deepEqual([await noteOf('a'), await noteOf('a', forgetful)], [undefined, undefined]);
  await other.write({ word: 'a', note: 'one' });
  assert.deepEqual([await noteOf('a'), await noteOf('a', forgetful)], [undefined, 'one']);
  assert.equal((await table.resolve({ word: 'a' })).note, 'one');
  await other.write({ word: 'a', note: 'two' });
  for (const [ms, expected] of [
    [99, ['one', 'one']],
    [99, ['one', 'one']],
    [100, ['one', 'two']],
    [702, ['two', 'two']],
  ]) {
    clock.time += ms;
    assert.deepEqual([await noteOf('a'), await noteOf('a', forgetful)], expected);
  }
  await table.write({ word: 'a', note: 'own' });
  assert.equal(await noteOf('a'), 'own');
  await other.write({ word: 'a', note: 'evicted' });
  await table.lookupMany(words('b', 'c'));
  assert.equal(await noteOf('a'), 'evicted');
});
