import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { openStores } from '@millrace/cluster';
import { currentSchema } from '@millrace/model';
import { QueryEngine } from '@millrace/query';
import { bindQuery, parseQuery } from '@millrace/sql';
import { collect, startTestCluster, TestClock } from '../support/cluster.js';
import { tempDir } from '../support/index.js';
import { connectRaw } from '../support/raw.js';

const clock = new TestClock();
const cluster = await startTestCluster({ clock });
let asked = [];
const raw = await connectRaw(cluster.nats.url, async (send, verb, request) => {
  const reply = await send();
  asked.push({ verb, request, reply });
  return reply;
});
const engine = await QueryEngine.open({
  cluster: { ...raw, clock, stores: await openStores(raw.bus, 1) },
  spillDir: tempDir(),
  queryConcurrency: 1,
});
after(async () => {
  await engine.close();
  await raw.close();
  await cluster.stop();
});

await cluster.sql(`
  CREATE TABLE orders (shop INT, no INT, wk INT, note STRING, PRIMARY KEY (shop, no, wk) NOT ENFORCED) PARTITIONED BY (wk)
    WITH ('bucket.key' = 'shop', 'bucket.num' = '8');
  CREATE TABLE visits (shop INT, no INT, wk INT, note STRING) PARTITIONED BY (wk) WITH ('bucket.key' = 'shop', 'bucket.num' = '8');
  CREATE TABLE words (word STRING PRIMARY KEY)`);
const data = Array.from({ length: 6000 }, (_, n) => ({
  shop: n % 20,
  no: Math.floor(n / 60),
  wk: n % 3,
  note: 'x'.repeat(100),
}));
const tables = new Map();
for (const name of ['orders', 'visits']) await cluster.client.table(name).write(data);
for (const name of ['orders', 'visits', 'words']) tables.set(name, (await raw.table(name)).table);

/** A query's rows, and what it asked the buckets. */
async function observe(sql) {
  const options = { catalog: { table: (_database, name) => tables.get(name) }, database: 'default' };
  asked = [];
  const rows = (
    await collect(engine.run(bindQuery(parseQuery(sql), options).plan, new AbortController().signal))
  ).flat();
  const of = (verb) => asked.filter((each) => each.verb === verb);
  const total = (verb, pick) => of(verb).reduce((sum, each) => sum + pick(each), 0);
  return { rows, verbs: [...new Set(asked.map(({ verb }) => verb))].sort(), of, total };
}

test('a small grouped or sorted query needs no process, and a larger one moves to a process', async () => {
  const options = { catalog: { table: (_database, name) => tables.get(name) }, database: 'default' };
  const held = engine.run(
    bindQuery(parseQuery('SELECT ABS(no) FROM orders'), options).plan,
    new AbortController().signal,
  );
  await held.next();
  const grouped = (where) => observe(`SELECT wk, COUNT(*) FROM orders ${where} GROUP BY wk ORDER BY wk DESC`);
  let isLargeDone = false;
  const large = grouped('').finally(() => {
    isLargeDone = true;
  });
  const countsOf = (count) => [2, 1, 0].map((wk) => [wk, count]);
  assert.deepEqual((await grouped('WHERE shop = 7')).rows, countsOf(100n));
  assert.equal(isLargeDone, false);
  await held.return();
  assert.deepEqual((await large).rows, countsOf(2000n));
});

test('whole keys become lookups, in the node and in a query process', async () => {
  for (const ending of ['', 'ORDER BY no', 'ORDER BY ABS(no)']) {
    const { rows, verbs, total } = await observe(
      `SELECT no FROM orders WHERE shop = 7 AND no IN (3, 4, 4, 999, NULL) AND wk = 1 ${ending}`,
    );
    assert.deepEqual([rows, verbs, total('lookup', ({ request }) => request.count)], [[[3], [4]], ['lookup'], 3]);
  }
  for (const where of ['(shop, no) IN ((1, 5), (2, 6))', '(shop = 1 AND no = 5) OR (6 = no AND shop = 2)']) {
    const { rows, verbs } = await observe(`SELECT COUNT(*) FROM orders WHERE ${where}`);
    assert.deepEqual([rows, verbs], [[[6n]], ['lookup']]);
  }
});

test('the bucket key becomes a prefix, in just the partitions that can match', async () => {
  const { rows, verbs, total } = await observe('SELECT COUNT(*) FROM orders WHERE shop = 7 AND wk > 0 AND no < 10');
  assert.deepEqual([rows, verbs], [[[20n]], ['prefix']]);
  assert.deepEqual(
    [total('prefix', ({ request }) => request.count), total('prefix', ({ reply }) => reply.count)],
    [2, 200],
  );
});

test('a filter that no stored row can pass asks for nothing', async () => {
  const sources = [
    'orders WHERE shop = 1 AND shop = 2',
    'orders WHERE wk = 9',
    'visits WHERE wk < 0',
    `words WHERE word = '${'w'.repeat(3000)}'`,
  ];
  for (const source of sources) {
    const { rows, verbs } = await observe(`SELECT * FROM ${source}`);
    assert.deepEqual([rows, verbs], [[], []]);
  }
});

test('a scan names its columns and partitions, and gets no more', async () => {
  const [id] = currentSchema(tables.get('orders')).columns.map((column) => column.id);
  const bytesOf = ({ total }) => total('scan', ({ reply }) => reply.batch.length);
  const narrow = await observe(
    "SELECT shop, COUNT(*) FROM orders /*+ OPTIONS('scan.partitions' = 'max_pt()') */ GROUP BY shop",
  );
  assert.deepEqual([narrow.rows.length, narrow.of('scan').length], [20, 8]);
  for (const { request } of narrow.of('scan')) assert.deepEqual([request.columns, request.partitions], [[id], [['2']]]);
  const narrowBytes = bytesOf(narrow);
  assert.ok(20 * narrowBytes < bytesOf(await observe('SELECT * FROM orders')));
  const computed = await observe("SELECT COUNT(*) FROM orders WHERE CAST(wk * 2 AS STRING) LIKE '2%'");
  assert.deepEqual([computed.rows, computed.of('scan')[0].request.partitions], [[[2000n]], [['1']]]);
});

test('a log and a changelog are read only in the buckets and partitions that can match', async () => {
  for (const table of ['visits', '`orders$changelog`']) {
    const { rows, of } = await observe(`SELECT COUNT(*) FROM ${table} WHERE shop = 7 AND wk = 1`);
    assert.deepEqual([rows, of('offsets').length], [[[100n]], 1]);
    for (const { request } of of('read')) assert.deepEqual([request.columns.length, request.partitions], [2, [['1']]]);
  }
});

test('a LIMIT without a sort stops the reading', async () => {
  const keyed = await observe('SELECT UPPER(note) FROM orders LIMIT 5 OFFSET 2');
  assert.deepEqual([keyed.rows.length, keyed.of('scan').map(({ request }) => request.rowsMax)], [5, [7]]);
  const filtered = await observe('SELECT * FROM orders WHERE no % 2 = 0 LIMIT 5');
  assert.deepEqual([filtered.rows.length, filtered.of('scan').length], [5, 1]);
  const logged = await observe('SELECT * FROM visits LIMIT 5');
  assert.deepEqual([logged.rows.length, logged.of('read').length], [5, 1]);
});

test('a lookup join asks once for each distinct key, and never scans its table', async () => {
  const { rows, verbs, total } = await observe(`SELECT COUNT(*) FROM (VALUES (1, 1), (1, 1), (2, 1)) AS v (s, n)
    JOIN orders FOR SYSTEM_TIME AS OF PROCTIME() o ON o.shop = s AND o.no = n AND o.wk = 0`);
  assert.deepEqual([rows, verbs, total('lookup', ({ request }) => request.count)], [[[3n]], ['lookup'], 2]);
});

test('a read from a time sees what has changed since', async () => {
  clock.time += 1000;
  await cluster.sql(`UPDATE orders SET note = 'new' WHERE shop = 1 AND no < 2 AND wk = 0;
    DELETE FROM orders WHERE shop = 1 AND no = 1; INSERT INTO visits VALUES (1, 1, 1, 'late')`);
  const since = (table) =>
    cluster.sql(`SELECT note FROM ${table} /*+ OPTIONS('scan.startup.timestamp' = '${clock.time}') */`);
  assert.deepEqual([await since('orders'), await since('visits')], [[['new']], [['late']]]);
});

test('rejected events can be queried', async () => {
  cluster.publish('events.default.words', [{ word: 'fine' }, { word: 5 }, { verb: 'x' }]);
  await cluster.sync();
  assert.deepEqual(await cluster.sql('SELECT source, code, payload FROM `words$rejected` ORDER BY code'), [
    ['events', 'COLUMN_NOT_FOUND', '{"verb":"x"}'],
    ['events', 'TYPE_MISMATCH', '{"word":5}'],
  ]);
  assert.deepEqual(await cluster.sql('SELECT COUNT(*) FROM `words$rejected`'), [[2n]]);
});
