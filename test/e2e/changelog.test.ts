import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { connect } from '@millrace/client';
import { collect, startTestCluster, TestClock, take } from '../support/cluster.js';
import { seededRandom } from '../support/index.js';
import { range } from '../support/load.js';

const clock = new TestClock();
const cluster = await startTestCluster({ clock });
after(() => cluster.stop());

const numbersOf = (changes) => changes.map(({ row }) => row.n);

async function create(name, definition) {
  await cluster.sql(`CREATE TABLE ${name} ${definition}`);
  return cluster.client.table(name);
}

/** The bytes that the server sends to a client of its own while `read` runs. */
async function bytesMoved(name, read) {
  const client = await connect({ servers: cluster.nats.url });
  try {
    await read(client.table(name));
    return client.bus.connection.stats().inBytes;
  } finally {
    await client.close();
  }
}

for (const compression of ['zstd', 'lz4_frame', 'none']) {
  test(`a log table keeps duplicates in order, under ${compression}`, async () => {
    const table = await create(
      `log_${compression}`,
      `(n INT, text STRING) WITH ('table.log.arrow.compression.type' = '${compression}')`,
    );
    const rows = range(3000).map((n) => ({ n: n % 7, text: n % 5 ? 'the same words' : null }));
    await table.write(rows);
    await cluster.restartNode({ wipe: true });
    assert.deepEqual(await collect(table.scan()), rows);
    await assert.rejects(table.lookup({ n: 1 }), { code: 'UNSUPPORTED' });
    await assert.rejects(table.delete({ n: 1 }), /log table/);
  });
}

test('a log table spreads by its bucket key, or sticks to one bucket for a batch', async () => {
  const keyed = await create('keyed', "(k INT, n INT) WITH ('bucket.key' = 'k', 'bucket.num' = '4')");
  const sticky = await create('sticky', "(k INT, n INT) WITH ('bucket.num' = '4')");
  for (const n of range(8))
    await Promise.all([keyed, sticky].map((table) => table.write(range(10).map((k) => ({ k, n })))));
  for (const [table, column] of [
    [keyed, 'k'],
    [sticky, 'n'],
  ]) {
    const changes = await take(table.changes(), 80);
    assert.equal(new Set(changes.map(({ row, bucket }) => `${row[column]} ${bucket}`)).size, column === 'k' ? 10 : 8);
    assert.equal(new Set(changes.map(({ bucket }) => bucket)).size, 4);
  }
});

test('a feed starts from the earliest change, the latest, an offset or a time', async () => {
  const table = await create('starts', '(n INT)');
  const began = clock.time;
  for (const n of range(200)) {
    clock.time += 1000;
    await table.write([{ n: 2 * n }, { n: 2 * n + 1 }]);
    if (n === 120) await cluster.restartNode();
  }
  const first = async (from) => (await take(table.changes({ from }), 1))[0];
  assert.deepEqual(await first('earliest'), { op: '+I', row: { n: 0 }, bucket: 0, offset: 0, time: began + 1000 });
  for (const n of [1, 63, 64, 65, 121, 199]) {
    assert.equal((await first({ offsets: [2 * n + 1] })).row.n, 2 * n + 1);
    assert.equal((await first({ timestamp: began + 1000 * (n + 1) })).row.n, 2 * n);
    assert.equal((await first({ timestamp: began + 1000 * n + 1 })).row.n, 2 * n);
  }
  await assert.rejects(first({ offsets: [401] }), { code: 'OFFSET_OUT_OF_RANGE' });
  const feeds = [table.changes({ from: 'latest' }), table.changes({ from: { timestamp: clock.time + 1 } })];
  await Promise.all(feeds.map((feed) => feed.ready));
  await table.write({ n: -1 });
  for (const feed of feeds) assert.deepEqual(numbersOf(await take(feed, 1)), [-1]);
});

test('a snapshot and its changes have no gap and no overlap, under writes and a restart', async () => {
  const table = await create(
    'moving',
    "(id INT PRIMARY KEY NOT ENFORCED, n INT, pad STRING) WITH ('bucket.num' = '2')",
  );
  const random = seededRandom(3);
  const pad = 'x'.repeat(4000);
  await table.write(range(4000).map((id) => ({ id: 2 * id, n: 0, pad })));
  const churn = async () => {
    await table.write(range(200).map(() => ({ id: random.below(8100), n: 1 + random.below(1000) })));
    await table.delete(range(50).map(() => ({ id: random.below(8100) })));
  };
  const copy = new Map();
  const seen = { snapshot: 0, changesDuringSnapshot: 0, changes: 0 };
  let expected = null;
  const feed = table.changes({ columns: ['n', 'id'] });
  const isCaughtUp = () => expected?.length === copy.size && expected.every(({ id, n }) => copy.get(id) === n);
  for await (const { op, row, offset } of feed) {
    const isOldImage = op === '-U' || op === '-D';
    assert.equal(copy.get(row.id), isOldImage ? row.n : undefined, `${op} of ${row.id}`);
    if (isOldImage) copy.delete(row.id);
    else copy.set(row.id, row.n);
    if (offset !== null) seen.changes++;
    else if (++seen.snapshot % 400 === 0 && !expected) {
      seen.changesDuringSnapshot = seen.changes;
      await churn();
      if (seen.snapshot === 1200) await cluster.restartNode({ wipe: true });
      if (seen.snapshot === 3600) expected = await collect(table.scan({ columns: ['id', 'n'] }));
    }
    if (isCaughtUp()) break;
  }
  assert.ok(seen.changesDuringSnapshot > 0);
});

test('a named consumer resumes after what it has finished with, in the snapshot and in the log', async () => {
  const table = await create('resumed', '(n INT PRIMARY KEY NOT ENFORCED)');
  await table.write(range(6).map((n) => ({ n })));
  const consume = async (count, commits) => {
    const feed = table.changes({ consumer: 'audit' });
    const numbers = numbersOf(await take(feed, count));
    if (commits) await feed.commit();
    return numbers;
  };
  assert.deepEqual(await consume(3, true), [0, 1, 2]);
  await table.write([{ n: -1 }, { n: 9 }]);
  await cluster.restartNode({ wipe: true });
  assert.deepEqual(await consume(5, false), [-1, 3, 4, 5, 9]);
  await table.write([{ n: 7 }, { n: 8 }]);
  assert.deepEqual(await consume(2, true), [7, 8]);
  assert.deepEqual(await consume(1, true), [9]);
  await table.dropConsumer('audit');
  assert.deepEqual(await consume(2, false), [-1, 0]);
});

test('a named consumer has no gap or repeat where one reply holds several segments', async () => {
  const table = await create('segmented', '(n INT, part INT) PARTITIONED BY (part)');
  // Each partition of a write is a segment, and the feed leaves out those of partition 2.
  const rows = range(2700).map((n) => ({ n, part: Math.floor(n / 150) % 3 }));
  for (let from = 0; from < rows.length; from += 450) await table.write(rows.slice(from, from + 450));
  const seen = [];
  // These stop within a page, at the end of one, and just after its start.
  for (const count of [100, 200, 301, 299, 1, 899]) {
    const feed = table.changes({ consumer: 'audit', partitions: [{ part: 0 }, { part: 1 }] });
    seen.push(...(await take(feed, count)));
    await feed.commit();
  }
  const wanted = rows.filter(({ part }) => part < 2);
  assert.deepEqual(
    seen.map(({ offset, row }) => [offset, row.n]),
    wanted.map(({ n }) => [n, n]),
  );
  await table.write({ n: -1, part: 0 });
  assert.deepEqual(numbersOf(await take(table.changes({ consumer: 'audit', partitions: [{ part: 0 }] }), 1)), [-1]);
});

test('a feed ends when its signal aborts, and fails when its table is dropped', async () => {
  const table = await create('ending', '(n INT)');
  assert.deepEqual(await collect(table.changes({ signal: AbortSignal.timeout(50) })), []);
  const feed = table.changes();
  await feed.ready;
  await Promise.all([assert.rejects(collect(feed), { code: 'TABLE_NOT_FOUND' }), cluster.sql('DROP TABLE ending')]);
});

test('reading 30 of 90 columns moves at most 40% of the bytes', async (t) => {
  const names = range(90).map((index) => `c${index}`);
  const table = await create('ninety', `(${names.map((name, index) => `${name} ${index % 2 ? 'BIGINT' : 'STRING'}`)})`);
  const random = seededRandom(9);
  const valueAt = (index) => (index % 2 ? BigInt(random.below(2 ** 30)) : random.below(2 ** 30).toString(36));
  const rows = range(5000).map(() => Object.fromEntries(names.map((name, index) => [name, valueAt(index)])));
  for (const from of range(10)) await table.write(rows.slice(500 * from, 500 * from + 500));
  const columns = names.slice(20, 50);
  const whole = await bytesMoved('ninety', async (own) => assert.deepEqual(await collect(own.scan()), rows));
  const pruned = await bytesMoved('ninety', async (own) => {
    const expected = rows.map((row) => Object.fromEntries(columns.map((name) => [name, row[name]])));
    assert.deepEqual(await collect(own.scan({ columns })), expected);
  });
  t.diagnostic(`${pruned} of ${whole} bytes`);
  assert.ok(pruned <= 0.4 * whole, `${pruned} of ${whole} bytes`);
});

test('partitions that are not asked for stay on the server', async () => {
  const table = await create('regions', '(n DOUBLE, region INT) PARTITIONED BY (region)');
  const random = seededRandom(4);
  const rows = range(20_000).map((index) => ({ n: random.fraction(), region: index % 10 }));
  await table.write(rows);
  const whole = await bytesMoved('regions', (own) => collect(own.scan()));
  const pruned = await bytesMoved('regions', async (own) => {
    assert.deepEqual(
      await collect(own.scan({ partitions: [{ region: 3 }] })),
      rows.filter(({ region }) => region === 3),
    );
  });
  assert.ok(pruned < 0.15 * whole, `${pruned} of ${whole} bytes`);
  await assert.rejects(collect(table.scan({ partitions: [{ n: 1 }] })), { code: 'INVALID_PARTITION' });
});

test('the wal image leaves out old images, and an aggregation table folds a commit into one pair', async () => {
  const wal = await create('wal', "(id INT PRIMARY KEY NOT ENFORCED, n INT) WITH ('table.changelog.image' = 'wal')");
  const sums = await create(
    'sums',
    "(id INT PRIMARY KEY NOT ENFORCED, n INT) WITH ('merge-engine' = 'aggregation', 'fields.n.aggregate-function' = 'sum')",
  );
  for (const table of [wal, sums]) {
    await table.write({ id: 1, n: 1 });
    await table.write([2, 3].map((n) => ({ id: 1, n })));
    await table.delete({ id: 1 });
  }
  const read = async (table) =>
    (await take(table.changes({ from: 'earliest' }), 4)).map(({ op, row }) => `${op} ${row.n}`);
  assert.deepEqual(await read(wal), ['+I 1', '+U 2', '+U 3', '-D 3']);
  assert.deepEqual(await read(sums), ['+I 1', '-U 1', '+U 6', '-D 6']);
});
