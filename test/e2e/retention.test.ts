import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { after, test } from 'node:test';
import { logOffsets } from '@millrace/access';
import { collect, startTestCluster, TestClock, take } from '../support/cluster.js';
import { waitFor } from '../support/index.js';
import { range } from '../support/load.js';
import { connectRaw } from '../support/raw.js';

const [hourMs, dayMs] = [3_600_000, 86_400_000];
const clock = new TestClock(Date.parse('2031-03-10T20:00:00Z'));
const cluster = await startTestCluster({ clock });
const raw = await connectRaw(cluster.nats.url);
after(() => raw.close().then(() => cluster.stop()));

const partitions = async (name) => (await cluster.sql(`SHOW PARTITIONS ${name}`)).flat();
const maintain = (name) => cluster.sql(`CALL sys.maintain('${name}')`);
const shardEntries = async (name) => (await (await raw.table(name)).ask(0, 'stats', null)).shardEntries;
const logBytes = async (name) => (await cluster.client.status()).tables.find((table) => table.name === name).logBytes;

async function create(name, definition) {
  await cluster.sql(`CREATE TABLE ${name} ${definition}`);
  return cluster.client.table(name);
}

test('writes create partitions, whose values may hold any character', async () => {
  const table = await create(
    'odd',
    '(id INT, a STRING, b STRING, PRIMARY KEY (id, a, b) NOT ENFORCED) PARTITIONED BY (a, b)',
  );
  const rows = [
    ['x,y', 'z'],
    ['x', 'y,z'],
    ['../*.>', '\0 $=/%'],
    ['', '日本'],
  ].map(([a, b]) => ({ id: 1, a, b }));
  await table.write(rows.slice(0, 2));
  await table.publish(rows.slice(2));
  await cluster.sync();
  assert.equal(new Set(await partitions('odd')).size, 4);
  await cluster.sql("ALTER TABLE odd DROP PARTITION (a = 'x,y', b = 'z')");
  assert.deepEqual(await table.lookupMany(rows), [null, ...rows.slice(1)]);
  assert.deepEqual(await table.prefix({ id: 1 }), rows.slice(1));
  assert.deepEqual(await cluster.request('prefix.default.odd', { id: 1, a: 'x' }), { rows: [rows[1]] });
});

test('a dropped partition is gone at once, starts empty if written again, and its space is reclaimed', async () => {
  const table = await create('days', '(id INT, ds DATE, n INT, PRIMARY KEY (id, ds) NOT ENFORCED) PARTITIONED BY (ds)');
  await table.write(['2031-01-01', '2031-01-02'].flatMap((ds) => range(6000).map((id) => ({ id, ds, n: 1 }))));
  await maintain('days');
  assert.ok((await shardEntries('days')) > 12_000);
  await cluster.sql("ALTER TABLE days DROP PARTITION (ds = '2031-01-01')");
  assert.equal(await table.lookup({ id: 5, ds: '2031-01-01' }), null);
  await table.write({ id: 7, ds: '2031-01-01' });
  await waitFor('the space to be reclaimed', async () => (await shardEntries('days')) < 6020);
  await cluster.restartNode({ wipe: true });
  assert.deepEqual(await collect(table.scan({ partitions: [{ ds: '2031-01-01' }] })), [
    { id: 7, ds: '2031-01-01', n: null },
  ]);
  assert.equal((await collect(table.scan())).length, 6001);
  await assert.rejects(cluster.sql("ALTER TABLE days DROP PARTITION (ds = '1999-01-01')"), {
    code: 'PARTITION_NOT_FOUND',
  });
});

test('the clock creates and drops partitions, in the time zone of the table', async () => {
  const table = await create(
    'auto',
    `(n INT, ds STRING) PARTITIONED BY (ds) WITH ('bucket.num' = '2', 'bucket.key' = 'n',
    'table.auto-partition.enabled' = 'true', 'table.auto-partition.num-precreate' = '2',
    'table.auto-partition.num-retention' = '1', 'table.auto-partition.time-zone' = 'Asia/Tokyo')`,
  );
  assert.deepEqual(await partitions('auto'), ['ds=20310311', 'ds=20310312']);
  await table.write([
    { n: 1, ds: '20310311' },
    { n: 2, ds: '20310312' },
  ]);
  clock.time += 2 * dayMs;
  await waitFor(
    'the housekeeper',
    async () => String(await partitions('auto')) === 'ds=20310312,ds=20310313,ds=20310314',
  );

  const mixed = [...range(8).map((n) => ({ n: 10 + n, ds: '20310313' })), { n: 4, ds: '19700101' }];
  assert.equal((await cluster.request('write.default.auto', mixed)).error.code, 'INVALID_PARTITION');
  assert.deepEqual(await collect(table.scan()), [{ n: 2, ds: '20310312' }]);
  const dead = cluster.connection.subscribe('millrace.dead.default.auto');
  cluster.publish('events.default.auto', [...mixed, { n: 4, ds: '20310401' }]);
  await cluster.sync();
  assert.equal((await collect(table.scan())).length, 10);
  assert.match((await take(dead, 1))[0].json().error.message, /19700101/);
});

test("Paimon's partition expiry drops by the time that the value spells", async () => {
  const day = (ms) => new Date(ms).toISOString().slice(0, 10).replaceAll('-', '');
  const table = await create(
    'expiring',
    `(n INT, ds STRING) PARTITIONED BY (ds)
    WITH ('partition.expiration-time' = '7d', 'partition.timestamp-formatter' = 'yyyyMMdd')`,
  );
  const rows = [5, 1].map((n) => ({ n, ds: day(clock.time - n * dayMs) }));
  await table.write(rows);
  clock.time += 3 * dayMs;
  await maintain('expiring');
  assert.deepEqual(await collect(table.scan()), [rows[1]]);
});

test('a log table forgets what has outlived its TTL, and frees the space', async () => {
  const table = await create('fading', "(n INT, data BYTES) WITH ('table.log.ttl' = '3h')");
  for (const n of range(5)) {
    await table.write({ n, data: randomBytes(200_000) });
    clock.time += hourMs + 1;
  }
  await maintain('fading');
  assert.ok((await logBytes('fading')) < 450_000);
  await assert.rejects(take(table.changes({ from: { offsets: [2] } }), 1), {
    code: 'OFFSET_OUT_OF_RANGE',
    message: /3 to 5/,
  });
  await cluster.restartNode({ wipe: true });
  assert.deepEqual(
    (await collect(table.scan())).map(({ n }) => n),
    [3, 4],
  );
  clock.time += dayMs;
  await maintain('fading');
  await cluster.restartNode({ wipe: true });
  await table.write({ n: 5 });
  assert.deepEqual(
    (await take(table.changes(), 1)).map(({ offset, row }) => [offset, row.n]),
    [[5, 5]],
  );
});

test("a key table's rows and idempotency keys outlive its log, through a snapshot", async () => {
  const table = await create(
    'lasting',
    `(id INT PRIMARY KEY NOT ENFORCED, n INT, data BYTES)
    WITH ('table.log.ttl' = '1h', 'table.merge-engine' = 'aggregation', 'fields.n.agg' = 'sum')`,
  );
  const rows = range(3000).map((id) => ({ id, n: 1, data: randomBytes(1000) }));
  const once = () => cluster.request('write.default.lasting', { id: -1, n: 1 }, { 'Idempotency-Key': 'k' });
  await Promise.all([table.write(rows), once()]);
  const stale = await cluster.restartNode();
  await table.lookup({ id: 0 });
  await cluster.restartNode({ wipe: true });
  for (const _ of range(2)) {
    await table.write({ id: -2, n: 1 });
    clock.time += 2 * hourMs;
    await maintain('lasting');
  }
  assert.ok((await logBytes('lasting')) < 10_000);
  await table.write({ id: -2, n: 1 });

  // The shard in this directory is from before the part of the log that is gone.
  await cluster.removeNode();
  await cluster.addNode({ dataDir: stale.dataDir });
  await once();
  assert.deepEqual(await collect(table.scan()), [{ id: -2, n: 3, data: null }, { id: -1, n: 1, data: null }, ...rows]);
  assert.deepEqual(
    cluster.log.filter(({ level }) => level === 'error'),
    [],
  );
});

test('a mark holds the log beyond its TTL until it lets go', async () => {
  const table = await create('held', "(n INT) WITH ('table.log.ttl' = '1h')");
  const ref = await raw.table('held');
  for (const n of range(4)) await table.write({ n });
  await ref.ask(0, 'setMark', { name: 'job', value: Buffer.of(), hold: 2 });
  clock.time += dayMs;
  await maintain('held');
  assert.deepEqual(await logOffsets(ref, 0), { start: 2, head: 4 });
  await assert.rejects(ref.ask(0, 'setMark', { name: 'late', value: Buffer.of(), hold: 1 }), {
    code: 'OFFSET_OUT_OF_RANGE',
  });
  await assert.rejects(ref.ask(0, 'setMark', { name: 'job', value: null, expect: 0 }), { code: 'VERSION_CONFLICT' });
  await ref.ask(0, 'setMark', { name: 'job', value: null, expect: 1 });
  await maintain('held');
  assert.deepEqual(await logOffsets(ref, 0), { start: 4, head: 4 });
});

test('a row expires a TTL after its last change, and storage stays bounded', async () => {
  const table = await create('brief', `(id INT PRIMARY KEY NOT ENFORCED, a INT, b INT) WITH ('table.row.ttl' = '1h')`);
  await table.write([1, 2].map((id) => ({ id, a: 1 })));
  clock.time += hourMs - 1;
  await table.write({ id: 2, b: 2 });
  clock.time += 1;
  await cluster.restartNode({ wipe: true });
  assert.deepEqual(await table.lookupMany([{ id: 1 }, { id: 2 }]), [null, { id: 2, a: 1, b: 2 }]);
  await table.write({ id: 1, b: 3 });
  assert.deepEqual(
    (await take(table.changes({ from: { offsets: [4] } }), 1)).map(({ op, row }) => [op, row]),
    [['+I', { id: 1, a: null, b: 3 }]],
  );
  for (const round of range(4)) {
    clock.time += hourMs;
    await table.write(range(5000).map((id) => ({ id: 10_000 * (round + 1) + id })));
    await maintain('brief');
    assert.ok((await shardEntries('brief')) < 5020);
    assert.equal((await collect(table.scan())).length, 5000);
  }
});

test('a row that has expired stays gone when the TTL is raised or reset, whether it has been reclaimed or not', async () => {
  const table = await create('lapsed', `(id INT PRIMARY KEY, a INT, b INT) WITH ('table.row.ttl' = '1h')`);
  const ids = async () => (await cluster.sql('SELECT id FROM lapsed ORDER BY id')).flat();
  await table.write([1, 2].map((id) => ({ id, a: 1 })));
  clock.time += hourMs - 1;
  await table.write({ id: 3, a: 1 });
  clock.time += 1;
  await cluster.sql("ALTER TABLE lapsed SET ('table.row.ttl' = '2h')");
  assert.deepEqual(await ids(), [3]);
  await table.write({ id: 4, a: 1 });
  clock.time += 2 * hourMs - 1;
  await cluster.sql("ALTER TABLE lapsed RESET ('table.row.ttl')");
  assert.deepEqual(await ids(), [4]);
  // The bucket's clock may be behind the one that timed the change.
  clock.time -= 3 * hourMs;
  await table.write({ id: 1, b: 2 });
  clock.time += 3 * hourMs;
  const found = await table.lookupMany([1, 2, 3].map((id) => ({ id })));
  assert.deepEqual(found, [{ id: 1, a: null, b: 2 }, null, null]);
  assert.deepEqual(await cluster.sql('DELETE FROM lapsed WHERE id IN (2, 3, 4)'), [[1n]]);
});
