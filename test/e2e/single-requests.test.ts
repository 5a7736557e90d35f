// Single rows and keys are served together, and must fare exactly as they would alone.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { stringifyJson } from '@millrace/model';
import { collect, startTestCluster } from '../support/cluster.js';
import { load, range } from '../support/load.js';

const cluster = await startTestCluster();
after(() => cluster.stop());

/** A request with any header goes the general way. */
const alone = { 'Content-Type': 'application/json' };

test('single writes and lookups get the very replies of the general way, good and bad ones side by side', async () => {
  const create = (name) => `CREATE TABLE ${name} (
      id BIGINT, day STRING, n TINYINT, note STRING, cost DECIMAL(30, 2), at TIMESTAMP(3), tags ARRAY<STRING>, doc VARIANT,
      PRIMARY KEY (id, day) NOT ENFORCED
    ) PARTITIONED BY (day) WITH ('bucket.num' = '3', 'table.merge-engine' = 'aggregation', 'fields.n.agg' = 'sum')`;
  await cluster.sql(`${create('batched')}; ${create('general')}`);
  const ids = [1, 2, -3, 9007199254740993n, '4', 1.5, null];
  const rows = [
    ...ids.map((id) => ({ id, day: 'mon', n: 100, note: 'é "q" \n \u{1f6a2}', at: 1700000000123 })),
    ...ids.map((id) => ({ id, day: 'mon', n: 27, tags: ['a', null], doc: { deep: [1.25] } })),
    ...[{ n: 1 }, { n: 'x' }, { other: 1 }, { day: 'tue', n: 5 }, { day: 'tue', n: 6 }].map((rest) => ({
      id: 1,
      day: 'mon',
      ...rest,
    })),
  ];
  const bodies = [
    ...rows.map((row) => stringifyJson(row)),
    '{"id":2,"day":"mon","cost":1234567890123456789012345.67}',
    '{"id":1,',
    '7',
  ];
  const keys = [
    ...ids.flatMap((id) => ['mon', 'tue', 'wed'].map((day) => ({ id, day }))),
    { id: 1 },
    rows[0],
    { key: 1 },
  ];
  const repliesOf = async (name, headers) => {
    await cluster.sql(`INSERT INTO ${name} (id, day) VALUES (0, 'mon')`);
    const ask = (verb, all) =>
      Promise.all(all.map((body) => cluster.requestText(`${verb}.default.${name}`, body, headers)));
    return [...(await ask('write', bodies)), ...(await ask('lookup', keys))].map((text) => text.replaceAll(name, 't'));
  };
  const replies = await repliesOf('batched');
  assert.deepEqual(replies, await repliesOf('general', alone));
  for (const part of [
    '"notApplied":[0]',
    '"n":127',
    '"n":11',
    '9007199254740993',
    '12345.67',
    '{"row":null}',
    'MISSING_KEY',
  ])
    assert.ok(
      replies.some((reply) => reply.includes(part)),
      part,
    );
});

test("one connection's single writes, arrays and deletes apply in the order in which they were sent", async () => {
  await cluster.sql(
    "CREATE TABLE trail (id INT PRIMARY KEY, steps STRING) WITH ('table.merge-engine' = 'aggregation', 'fields.steps.agg' = 'listagg')",
  );
  const send = (step) => {
    const row = { id: 1, steps: String(step) };
    return cluster.request('write.default.trail', step % 3 === 0 ? [row] : row, step % 7 === 0 ? alone : {});
  };
  await Promise.all(range(100).map(send));
  assert.equal((await cluster.request('lookup.default.trail', { id: 1 })).row.steps, range(100).join(','));
  await cluster.sql('CREATE TABLE brief (id INT PRIMARY KEY)');
  await Promise.all(['write', 'delete'].map((verb) => cluster.request(`${verb}.default.brief`, { id: 1 })));
  assert.deepEqual(await cluster.request('lookup.default.brief', { id: 1 }), { row: null });
});

test('rows that fill the reply of their bucket are all answered, and one that no message holds is refused alone', async () => {
  await cluster.sql("CREATE TABLE bales (id INT PRIMARY KEY, wool STRING) WITH ('bucket.num' = '1')");
  const woolOf = (id) => String(id).repeat(id === 0 ? 1_100_000 : 300_000);
  for (const id of range(8)) await cluster.client.table('bales').write({ id, wool: woolOf(id) });
  const replies = await Promise.all(range(8).map((id) => cluster.request('lookup.default.bales', { id })));
  assert.deepEqual(
    replies.map(({ row, error }, id) => error?.code ?? row.wool === woolOf(id)),
    ['ROW_TOO_LARGE', ...range(7).map(() => true)],
  );
});

test('a table whose key is called cursor still pages', async () => {
  await cluster.sql('CREATE TABLE marks (`cursor` STRING PRIMARY KEY, text STRING)');
  const keys = range(6).map((n) => ({ cursor: `c${n}` }));
  await cluster.client.table('marks').write(keys.map((key) => ({ ...key, text: 'x'.repeat(300_000) })));
  const first = await cluster.request('lookup.default.marks', keys);
  const second = await cluster.request('lookup.default.marks', { cursor: first.next });
  assert.equal(second.rows[0].cursor, `c${first.rows.length}`);
  assert.equal((await cluster.request('lookup.default.marks', keys[1])).row.cursor, 'c1');
});

test('single requests stay right while the columns and the bucket count change', async () => {
  await cluster.sql(`CREATE TABLE fares (id INT PRIMARY KEY, n INT)
    WITH ('bucket.num' = '2', 'table.merge-engine' = 'aggregation', 'fields.n.agg' = 'sum')`);
  const round = async (step) => {
    const ask = (verb, rest) =>
      Promise.all(range(20).map((id) => cluster.request(`${verb}.default.fares`, { id, ...rest })));
    assert.deepEqual(await ask('write', { n: 1 }), Array(20).fill({ written: 1 }));
    assert.deepEqual(
      (await ask('lookup')).map(({ row }) => [row.id, row.n]),
      range(20).map((id) => [id, step + 1]),
    );
  };
  const work = load([round]);
  for (const change of ['ADD note STRING', "SET ('bucket.num' = '5')", 'MODIFY n BIGINT', "SET ('bucket.num' = '1')"]) {
    await work.advance(2);
    await cluster.sql(`ALTER TABLE fares ${change}`);
  }
  await work.advance(2);
  await work.finish();
});

test("the SDK's overlapping publishes share events, keep their order, and lose nothing to a bad neighbour", async () => {
  await cluster.sql("CREATE TABLE pings (n INT, doc VARIANT) WITH ('bucket.num' = '1')");
  const [table, seen] = [cluster.client.table('pings'), cluster.connection.subscribe('millrace.events.default.pings')];
  await cluster.connection.flush();
  const deep = range(300).reduce((inner) => [inner], 0);
  const odd = { 1000: { n: 'x' }, 1001: { n: 1001, doc: deep }, 1002: [{ n: 1002 }], 1003: [] };
  await Promise.all(range(3000).map((n) => table.publish(odd[n] ?? { n })));
  await cluster.sql('CALL sys.sync()');
  assert.deepEqual(
    (await collect(table.scan())).map(({ n }) => n),
    range(3000).filter((n) => ![1000, 1001, 1003].includes(n)),
  );
  assert.deepEqual(await cluster.sql('SELECT code FROM `pings$rejected` ORDER BY code'), [
    ['LIMIT_EXCEEDED'],
    ['TYPE_MISMATCH'],
  ]);
  assert.ok(seen.getReceived() < 10, `${seen.getReceived()} events`);
});
