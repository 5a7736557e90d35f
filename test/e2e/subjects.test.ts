import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { pack, unpack } from 'msgpackr';
import { headers } from 'nats';
import { startTestCluster } from '../support/cluster.js';
import { waitFor } from '../support/index.js';

const cluster = await startTestCluster();
after(() => cluster.stop());

let tables = 0;
async function create(columns, options = '') {
  const name = `t${++tables}`;
  await cluster.sql(`CREATE TABLE ${name} (${columns}) ${options && `WITH (${options})`}`);
  const ask = (verb) => (body, headers) => cluster.request(`${verb}.default.${name}`, body, headers);
  const publish = (body, headers) => cluster.publish(`events.default.${name}`, body, headers);
  return { name, publish, write: ask('write'), remove: ask('delete'), lookup: ask('lookup'), prefix: ask('prefix') };
}

function listen(subject, decode = (data) => JSON.parse(Buffer.from(data).toString())) {
  const messages = [];
  cluster.connection.subscribe(`millrace.${subject}`, {
    callback: (_, message) => messages.push(decode(message.data)),
  });
  return messages;
}

function msgpackHeaders() {
  const result = headers();
  result.set('Content-Type', 'application/msgpack');
  return result;
}

const boats = 'id INT PRIMARY KEY NOT ENFORCED, name STRING, berth INT';

test('the columns present are the columns written, and null clears', async () => {
  const { write, lookup } = await create(boats, "'bucket.num' = '4'");
  assert.deepEqual(await write({ id: 1, name: 'Tern' }), { written: 1 });
  assert.deepEqual(
    await write([
      { id: 1, berth: 7 },
      { id: 2, berth: 8 },
    ]),
    { written: 2 },
  );
  assert.deepEqual(await lookup({ id: 1 }), { row: { id: 1, name: 'Tern', berth: 7 } });
  await write({ id: 1, name: null });
  assert.deepEqual(await lookup([{ id: 2 }, { id: 3 }, { id: 1 }]), {
    rows: [{ id: 2, name: null, berth: 8 }, null, { id: 1, name: null, berth: 7 }],
  });
  assert.deepEqual(await lookup({ id: 3 }), { row: null });
  assert.deepEqual([await write([]), await lookup([])], [{ written: 0 }, { rows: [] }]);
});

test('a delete counts the rows that it removed, and a partial delete keeps the other columns', async () => {
  const { write, lookup, remove } = await create(boats, "'bucket.num' = '2'");
  await write([1, 2].map((id) => ({ id, name: 'Tern', berth: 7 })));
  assert.deepEqual(await remove([{ id: 1 }, { id: 9 }]), { deleted: 1 });
  assert.deepEqual(await remove({ id: 2 }, { 'Millrace-Columns': 'name' }), { deleted: 1 });
  assert.deepEqual(await lookup([{ id: 1 }, { id: 2 }]), { rows: [null, { id: 2, name: null, berth: 7 }] });
  await remove({ id: 2 }, { 'Millrace-Columns': '["berth"]' });
  assert.deepEqual(await lookup({ id: 2 }), { row: null });
});

test('every type is exact through JSON, the log and the shard', async () => {
  const { name } = await create(`id BIGINT PRIMARY KEY NOT ENFORCED, b BOOLEAN, t TINYINT, s SMALLINT, i INT, f FLOAT,
    d DOUBLE, n DECIMAL(38, 10), c CHAR(2), v VARCHAR(3), x STRING, bi BINARY(2), vb VARBINARY(4), y BYTES, da DATE,
    ti TIME(3), t9 TIMESTAMP(9), t0 TIMESTAMP(0), tz TIMESTAMP_LTZ(6), a ARRAY<BIGINT>, m MAP<INT, DECIMAL(5, 2)>,
    r ROW<p STRING, q ARRAY<DATE>>, j VARIANT`);
  const row = (id) =>
    `{"id":${id},"b":true,"t":-128,"s":32767,"i":-2147483648,"f":0.1,"d":1e-300,` +
    '"n":"-9999999999999999999999999999.9999999999","c":"é😀","v":"abc","x":"a\\u0000\\"","bi":"AAE=","vb":"/w==","y":"",' +
    '"da":"0001-01-01","ti":"23:59:59.999","t9":"9999-12-31 23:59:59.999999999","t0":"1969-12-31 23:59:59",' +
    '"tz":"2025-05-16 09:15:02.000001","a":[9007199254740993,null],"m":{"7":"1.50"},"r":{"p":null,"q":["2024-02-29"]},' +
    '"j":{"k":[12345678901234567890123,0.12345678901234567890123,"x"]}}';
  const ids = ['9223372036854775807', '9223372036854775806', '-9223372036854775808'];
  await cluster.request(`write.default.${name}`, `[${ids.slice(1).map(row)}]`);
  cluster.publish(`events.default.${name}`, row(ids[0]));
  await cluster.sync();
  const check = async () => {
    for (const id of ids)
      assert.equal(await cluster.requestText(`lookup.default.${name}`, `{"id":${id}}`), `{"row":${row(id)}}`);
  };
  await check();
  await cluster.restartNode();
  await check();
  await cluster.restartNode({ wipe: true });
  await check();
});

test('other spellings of values are accepted', async () => {
  const { write, lookup } = await create(
    'id BIGINT PRIMARY KEY NOT ENFORCED, n DECIMAL(38, 2), a TIMESTAMP(3), b TIMESTAMP(3)',
  );
  await write('{"id":"12","n":123456789012345678901234567890.5,"a":"2025-05-16T11:15:02+02:00","b":1747386902000}');
  const time = '2025-05-16 09:15:02.000';
  assert.deepEqual((await lookup({ id: 12 })).row, {
    id: 12,
    n: '123456789012345678901234567890.50',
    a: time,
    b: time,
  });
});

test('bad input gets a coded error that names it, and applies nothing', async () => {
  const { write, lookup, prefix } = await create(
    'k STRING PRIMARY KEY NOT ENFORCED, n TINYINT, v VARCHAR(2)',
    "'bucket.num' = '4'",
  );
  const good = { k: 'good' };
  const refusals = [
    ['{"k": ', 'MALFORMED_BODY', /JSON/],
    [Uint8Array.of(0x22, 0xff, 0x22), 'MALFORMED_BODY', /UTF-8/],
    ['7', 'BAD_REQUEST', /object/],
    [[good, { k: 'a', colour: 1 }], 'COLUMN_NOT_FOUND', /row 1.*colour/],
    [[good, { k: 'a', n: 'many' }], 'TYPE_MISMATCH', /row 1.*'n'.*TINYINT/],
    [[good, { k: 'a', n: 128 }], 'OUT_OF_RANGE', /row 1.*'n'.*128/],
    [[good, { k: 'a', v: 'abc' }], 'OUT_OF_RANGE', /'v'.*VARCHAR\(2\)/],
    [[good, { n: 1 }], 'MISSING_KEY', /row 1.*'k'/],
    [[good, { k: null }], 'MISSING_KEY', /row 1.*'k'/],
    [[good, { k: 'é'.repeat(1000) }], 'KEY_TOO_LARGE', /row 1.*\(k\).*1900/],
    [`[{"k":"good"},{"k":"a","n":${'['.repeat(100_000)}${']'.repeat(100_000)}}]`, 'TYPE_MISMATCH', /'n'/],
  ];
  for (const [body, code, message] of refusals) {
    const { error } = await write(body);
    assert.deepEqual([error.code, error.retryable], [code, false], error.message);
    assert.match(error.message, message);
  }
  assert.deepEqual(await lookup(good), { row: null });
  assert.equal((await lookup({})).error.code, 'MISSING_KEY');
  assert.equal((await lookup({ k: 'x'.repeat(5000) })).error.code, 'KEY_TOO_LARGE');
  assert.equal((await prefix({ k: 'a', n: 1 })).error.code, 'BAD_REQUEST');
  for (const subject of ['write.default.nothing', 'lookup.nowhere.t1']) {
    const { error } = await cluster.request(subject, good);
    assert.equal(error.code, 'TABLE_NOT_FOUND');
    assert.match(error.message, /nothing|nowhere/);
  }
  assert.equal((await cluster.request('lookup.default', good)).error.code, 'BAD_REQUEST');
  assert.deepEqual(await write(good), { written: 1 });
  assert.deepEqual(cluster.log, []);
});

test('column names stay text', async () => {
  const { name } = await create(
    '`cursor` STRING PRIMARY KEY NOT ENFORCED, `__proto__` INT, `constructor` INT, `a.b c` INT',
  );
  const row = '{"cursor":"x","__proto__":1,"constructor":null,"a.b c":3}';
  await cluster.request(`write.default.${name}`, '{"cursor":"x","__proto__":1,"a.b c":3}');
  assert.equal(await cluster.requestText(`lookup.default.${name}`, { cursor: 'x' }), `{"row":${row}}`);
  assert.equal(JSON.stringify(await cluster.client.table(name).lookup({ cursor: 'x' })), row);
});

test('a failure while merging lists the rows that were not applied', async () => {
  const options = "'bucket.num' = '4', 'table.merge-engine' = 'aggregation', 'fields.n.agg' = 'sum'";
  const { write, lookup } = await create('id INT PRIMARY KEY NOT ENFORCED, n TINYINT', options);
  await write({ id: 5, n: 127 });
  const rows = Array.from({ length: 20 }, (_, id) => ({ id, n: 1 }));
  const { error } = await write(rows);
  assert.deepEqual([error.code, error.row, error.column], ['OUT_OF_RANGE', 5, 'n']);
  assert.ok(error.notApplied.includes(5) && error.notApplied.length < 20);
  const expected = rows.map((row) =>
    row.id === 5 ? { id: 5, n: 127 } : error.notApplied.includes(row.id) ? null : row,
  );
  assert.deepEqual((await lookup(rows)).rows, expected);
});

test('an idempotency key makes a retry safe, across restarts, and cannot be used for other rows', async () => {
  const options = "'bucket.num' = '8', 'table.merge-engine' = 'aggregation', 'fields.n.agg' = 'sum'";
  const { write, lookup, remove } = await create('id INT PRIMARY KEY NOT ENFORCED, n INT', options);
  const rows = [1, 2, 3].map((id) => ({ id, n: 5 }));
  const key = { 'Idempotency-Key': 'order 17' };
  assert.deepEqual(await Promise.all([write(rows, key), write(rows, key)]), [{ written: 3 }, { written: 3 }]);
  await cluster.restartNode({ wipe: true });
  assert.deepEqual(await write(rows, key), { written: 3 });
  for (let id = 4; id < 12; id++) assert.equal((await write({ id, n: 1 }, key)).error.code, 'IDEMPOTENCY_CONFLICT');
  assert.deepEqual((await lookup([...rows, { id: 4 }])).rows, [...rows, null]);
  assert.deepEqual([await remove({ id: 1 }, key), await remove({ id: 1 }, key)], [{ deleted: 1 }, { deleted: 1 }]);
});

test('a bad event is set aside with its reason and blocks no other', async () => {
  const options = "'table.merge-engine' = 'aggregation', 'fields.n.agg' = 'sum'";
  const { name, publish, lookup } = await create('id INT PRIMARY KEY NOT ENFORCED, n TINYINT', options);
  const dead = listen(`dead.default.${name}`);
  const lost = listen('dead.default.unborn');
  publish({ id: 1, n: 100 });
  publish('{"id": 2,');
  publish([
    { id: 1, n: 100 },
    { id: 3, n: 'x' },
    { id: 4, n: 4 },
  ]);
  publish({ id: 1, n: 1 }, { 'Nats-Msg-Id': 'once' });
  publish({ id: 1, n: 1 }, { 'Nats-Msg-Id': 'once' });
  cluster.publish('events.default.unborn', { id: 1 });
  cluster.publish('events.default.*', { id: 1, n: 1 });
  await cluster.sync();
  assert.deepEqual((await lookup([{ id: 1 }, { id: 3 }, { id: 4 }])).rows, [{ id: 1, n: 101 }, null, { id: 4, n: 4 }]);
  assert.deepEqual(dead.map(({ error, payload }) => [error.code, payload]).sort(), [
    ['MALFORMED_BODY', '{"id": 2,'],
    ['OUT_OF_RANGE', '{"id":1,"n":100}'],
    ['TYPE_MISMATCH', '{"id":3,"n":"x"}'],
  ]);
  assert.deepEqual(
    lost.map(({ error, payload }) => [error.code, payload]),
    [['TABLE_NOT_FOUND', '{"id":1}']],
  );
  await waitFor('the events to leave the stream', async () =>
    (await cluster.client.status()).tables.every((table) => table.pendingEvents === 0),
  );
});

test('changes are published in order, with their offsets', async () => {
  const { name, write, remove } = await create(boats, "'table.changes.publish' = 'true'");
  const batches = listen(`changes.default.${name}`);
  await write([
    { id: 1, name: 'Tern' },
    { id: 1, berth: 2 },
  ]);
  await remove({ id: 1 });
  await waitFor('four changes', () => batches.flat().length === 4);
  const [first, second] = [null, 2].map((berth) => ({ id: 1, name: 'Tern', berth }));
  const expected = [
    ['+I', first],
    ['-U', first],
    ['+U', second],
    ['-D', second],
  ];
  assert.deepEqual(
    batches.flat(),
    expected.map(([op, row], offset) => ({ op, row, bucket: 0, offset })),
  );
});

test('MessagePack goes in and comes out on every subject', async () => {
  const options = "'bucket.key' = 'id', 'table.changes.publish' = 'true', 'table.changes.format' = 'msgpack'";
  const { name } = await create('id BIGINT, part INT, data BYTES, PRIMARY KEY (id, part) NOT ENFORCED', options);
  const [changes, dead] = [listen(`changes.default.${name}`, unpack), listen(`dead.default.${name}`, unpack)];
  const ask = async (subject, body) => {
    const reply = await cluster.connection.request(`millrace.${subject}`, pack(body), {
      headers: msgpackHeaders(),
      timeout: 30_000,
    });
    assert.equal(reply.headers.get('Content-Type'), 'application/msgpack');
    return unpack(Buffer.from(reply.data));
  };
  const rows = [1, 2].map((part) => ({ id: 2n ** 62n + 1n, part, data: Buffer.of(0, 255) }));
  assert.deepEqual(await ask(`write.default.${name}`, rows[0]), { written: 1 });
  for (const body of [pack(rows[1]), Uint8Array.of(0x93, 1)]) {
    cluster.connection.publish(`millrace.events.default.${name}`, body, { headers: msgpackHeaders() });
  }
  assert.deepEqual((await ask('sql', { sql: 'CALL sys.sync()' })).rows, [['OK']]);
  assert.deepEqual(await ask(`lookup.default.${name}`, rows[0]), { row: rows[0] });
  assert.deepEqual(await ask(`prefix.default.${name}`, { id: rows[0].id }), { rows });
  assert.deepEqual(await ask(`delete.default.${name}`, rows), { deleted: 2 });
  assert.equal((await ask(`lookup.default.${name}`, {})).error.code, 'MISSING_KEY');
  await waitFor('four changes', () => changes.flat().length === 4);
  assert.deepEqual(
    changes.flat().map(({ op, row }) => [op, row.part]),
    [
      ['+I', 1],
      ['+I', 2],
      ['-D', 1],
      ['-D', 2],
    ],
  );
  assert.deepEqual(
    dead.map(({ error, payload }) => [error.code, payload]),
    [['MALFORMED_BODY', 'kwE=']],
  );
});

test('a prefix matches whole leading columns, and must cover the bucket key', async () => {
  const columns = 'shop STRING, aisle STRING, slot INT, PRIMARY KEY (shop, aisle, slot) NOT ENFORCED';
  const { write, prefix } = await create(columns, "'bucket.key' = 'shop', 'bucket.num' = '3'");
  const rows = ['harbourside', 'harbourside 2', 'harbourside\0'].flatMap((shop) =>
    ['a', 'ab'].flatMap((aisle) => [-1, 0, 300].map((slot) => ({ shop, aisle, slot }))),
  );
  await write(rows.toReversed());
  assert.deepEqual(await prefix({ shop: 'harbourside' }), { rows: rows.slice(0, 6) });
  assert.deepEqual(await prefix({ aisle: 'a', shop: 'harbourside' }), { rows: rows.slice(0, 3) });
  assert.deepEqual(await prefix({ shop: 'harbour' }), { rows: [] });
  assert.match((await prefix({ aisle: 'a' })).error.message, /bucket key.*'shop'/);
  assert.match((await prefix({ shop: 'harbourside', slot: 0 })).error.message, /'aisle'/);
});

test('a reply that is too large comes in pages, from whichever node is asked', async () => {
  const second = await cluster.addNode();
  const { name, write, prefix, lookup } = await create(
    'g INT, id INT, text STRING, PRIMARY KEY (g, id) NOT ENFORCED',
    "'bucket.key' = 'g'",
  );
  const rows = Array.from({ length: 120 }, (_, id) => ({ g: 1, id, text: `${id}`.padEnd(50_000, '.') }));
  for (let from = 0; from < rows.length; from += 10) await write(rows.slice(from, from + 10));
  for (const [ask, body] of [
    [prefix, { g: 1 }],
    [lookup, rows.map(({ g, id }) => ({ g, id }))],
  ]) {
    const pages = [await ask(body)];
    assert.equal((await cluster.request('sql', { cursor: pages[0].next })).error.code, 'CURSOR_NOT_FOUND');
    assert.deepEqual(await ask({ cursor: pages[0].next }), await ask({ cursor: pages[0].next }));
    while (pages.at(-1).next) pages.push(await ask({ cursor: pages.at(-1).next }));
    assert.ok(pages.length >= 6);
    assert.deepEqual(
      pages.flatMap((page) => page.rows),
      rows,
    );
  }
  assert.equal((await cluster.request(`prefix.default.${name}`, { cursor: 'made up' })).error.code, 'CURSOR_NOT_FOUND');
  await cluster.removeNode(second);
});

test('a row that has outgrown a message gets an error on the subjects, and is whole in the SDK', async () => {
  const { name, write, lookup } = await create('id INT PRIMARY KEY NOT ENFORCED, a STRING, b STRING');
  const text = 'x'.repeat(700_000);
  await write({ id: 1, a: text });
  await write({ id: 1, b: text });
  assert.equal((await lookup({ id: 1 })).error.code, 'ROW_TOO_LARGE');
  assert.deepEqual(await cluster.client.table(name).lookup({ id: 1 }), { id: 1, a: text, b: text });
});

test("a reply is never sent to a subject on which it would act with the node's rights", async () => {
  const { name } = await create(boats);
  const written = listen(`write.default.${name}`);
  cluster.connection.publish(`millrace.lookup.default.${name}`, '{"id":1}', {
    reply: `millrace.write.default.${name}`,
  });
  await cluster.request(`lookup.default.${name}`, { id: 1 });
  await cluster.sync();
  assert.deepEqual(written, []);
});
