import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { TableIo } from '@millrace/access';
import {
  Bus,
  bucketAddress,
  callSubject,
  parseGrant,
  permissionsConfig,
  permissionsFor,
  tableAddress,
} from '@millrace/bus';
import { connect } from '@millrace/client';
import { ByteWriter, TableCodec } from '@millrace/model';
import { createLogger, type RunningNode, startNode } from '@millrace/node';
import { collect, take } from '../support/cluster.js';
import { startTestNats, type TestNats, tempDir, waitFor } from '../support/index.js';

const roles = {
  node: ['node'],
  admin: ['admin'],
  writer: ['writer:default.open'],
  reader: ['reader:default.open'],
  resolver: ['writer:default.*', 'reader:default.ids'],
};
const denied = { code: 'PERMISSION_DENIED' };
const users = {};
const log = [];
let nats: TestNats;
let node: RunningNode;

async function logIn(user) {
  const options = { servers: nats.url, user, password: `${user}-password` };
  const [sdk, bus] = [await connect(options), await Bus.connect(options)];
  const send = (subject, body, headers?) => bus.request(subject, Buffer.from(JSON.stringify(body)), 20_000, headers);
  return {
    sdk,
    bus,
    send,
    ask: async (subject, body, headers?) =>
      JSON.parse(Buffer.from((await send(`millrace.${subject}`, body, headers)).data).toString()),
    call: (address, verb, request) => callSubject(bus, bus.subjects.actor(address, verb), request, 20_000),
  };
}

const describe = (name) => users.node.call(tableAddress({ database: 'default', name }), 'describe', null);

function subscriptionError({ bus }, subject) {
  return new Promise((resolve) => bus.connection.subscribe(subject, { callback: resolve }));
}

before(async () => {
  const entries = Object.entries(roles).map(([user, grants]) => {
    const permissions = permissionsConfig(permissionsFor(user, grants.map(parseGrant)));
    return `{\nuser: ${user}\npassword: "${user}-password"\n${permissions}}`;
  });
  nats = await startTestNats({ config: `max_payload: 65536\nauthorization { users: [\n${entries.join('\n')}\n] }` });
  const logger = createLogger({ format: 'json', level: 'warn', write: (line) => log.push(line) });
  node = await startNode({ servers: nats.url, user: 'node', password: 'node-password', dataDir: tempDir(), logger });
  for (const user of Object.keys(roles)) users[user] = await logIn(user);
  await users.admin.sdk.sql(`
    CREATE TABLE open (day STRING, shop INT, id INT, note STRING, PRIMARY KEY (day, shop, id)) PARTITIONED BY (day)
      WITH ('bucket.num' = '2', 'bucket.key' = 'shop', 'table.changes.publish' = 'true');
    CREATE TABLE closed (id INT PRIMARY KEY, note STRING) WITH ('bucket.num' = '1');
    CREATE TABLE ids (name STRING PRIMARY KEY, id BIGINT) WITH ('auto-increment.fields' = 'id');
    INSERT INTO closed VALUES (1, 'private')`);
});

after(async () => {
  for (const { sdk, bus } of Object.values(users)) await Promise.all([sdk.close(), bus.close()]);
  await node?.stop();
  await nats.stop();
  assert.deepEqual(log, []);
});

const key = (id, shop = 1) => ({ day: 'mon', shop, id });

test('a stranger cannot connect', async () => {
  await assert.rejects(connect({ servers: nats.url }), denied);
  await assert.rejects(connect({ servers: nats.url, user: 'admin', password: 'guess' }), denied);
});

test('a writer writes by every way there is, and a reader reads by every way', async () => {
  const { writer, reader, admin } = users;
  const heard = { changes: [], dead: [] };
  for (const kind of ['changes', 'dead']) {
    reader.bus.subscribe(`millrace.${kind}.default.open`, ({ data }) => heard[kind].push(data));
  }
  await reader.bus.flush();

  const written = writer.sdk.table('open');
  await written.write([1, 2, 3].map((id) => key(id)));
  assert.deepEqual(await written.delete(key(3)), { deleted: 1 });
  await written.publish([key(4), { misspelt: 1 }]);
  assert.equal((await written.load([{ rows: [key(5)] }], { id: 'file' })).written, 1);
  assert.deepEqual(await writer.ask('write.default.open', key(6), { 'Idempotency-Key': 'k' }), { written: 1 });
  assert.deepEqual(await writer.ask('delete.default.open', key(2)), { deleted: 1 });
  await admin.sdk.sql('CALL sys.sync()');

  const read = reader.sdk.table('open');
  const idsOf = (rows) => rows.map(({ id }) => id);
  assert.equal((await read.lookup(key(1))).id, 1);
  assert.deepEqual(idsOf(await read.prefix({ shop: 1 })), [1, 4, 5, 6]);
  assert.deepEqual(idsOf(await collect(read.scan({ columns: ['id'] }))), [1, 4, 5, 6]);
  assert.equal((await reader.ask('lookup.default.open', key(4))).row.id, 4);
  await waitFor('changes and a rejected row', () => heard.changes.length > 0 && heard.dead.length > 0);

  const feed = () => read.changes({ from: 'earliest', consumer: 'audit' });
  const first = feed();
  for await (const _change of first) {
    await first.commit();
    break;
  }
  assert.equal((await take(feed(), 1))[0].row.id, 2);
  await read.dropConsumer('audit');
});

test('requests and replies in many fragments, and pages, get through', async () => {
  const { writer, reader, admin } = users;
  const large = { ...key(1, 7), note: 'x'.repeat(500_000) };
  const many = Array.from({ length: 40 }, (_, id) => ({ ...key(id, 8), note: 'y'.repeat(5000) }));
  await writer.sdk.table('open').write([large, ...many]);
  assert.deepEqual(await reader.sdk.table('open').lookup(key(1, 7)), large);
  const pages = [await reader.ask('prefix.default.open', { shop: 8 })];
  while (pages.at(-1).next) pages.push(await reader.ask('prefix.default.open', { cursor: pages.at(-1).next }));
  assert.ok(pages.length > 2);
  assert.deepEqual(
    pages.flatMap(({ rows }) => rows),
    many,
  );
  assert.equal((await admin.sdk.sql('SELECT note FROM open WHERE shop = 8')).rows.length, 40);
});

test('resolving takes both roles', async () => {
  const { resolver, reader, writer } = users;
  const { id } = await resolver.sdk.table('ids').resolve({ name: 'ada' });
  assert.equal((await resolver.ask('resolve.default.ids', { name: 'ada' })).row.id, Number(id));
  await assert.rejects(resolver.sdk.table('closed').resolve({ id: 1 }), denied);
  for (const user of [reader, writer]) {
    await assert.rejects(user.sdk.table('open').resolve(key(1)), denied);
    await assert.rejects(user.ask('resolve.default.open', key(1)), denied);
  }
});

test('a writer cannot read, and a reader cannot write', async () => {
  const { writer, reader } = users;
  const bucket = bucketAddress(await describe('open'), 0);
  await assert.rejects(writer.sdk.table('open').lookup(key(1)), denied);
  await assert.rejects(reader.sdk.table('open').write(key(9)), denied);
  await assert.rejects(reader.sdk.table('open').publish(key(9)), denied);
  for (const verb of ['lookup', 'prefix']) await assert.rejects(writer.ask(`${verb}.default.open`, key(1)), denied);
  for (const verb of ['write', 'delete']) await assert.rejects(reader.ask(`${verb}.default.open`, key(1)), denied);
  for (const verb of ['prefix', 'scan', 'read', 'consumer'])
    await assert.rejects(writer.call(bucket, verb, {}), denied);
  assert.match((await subscriptionError(writer, 'millrace.changes.default.open')).message, /Permissions Violation/);
});

test('neither reaches another table by SQL, its subjects or its buckets', async () => {
  const [open, closed] = [await describe('open'), await describe('closed')];
  for (const user of [users.reader, users.writer]) {
    await assert.rejects(user.sdk.sql('SELECT * FROM closed'), denied);
    await assert.rejects(user.sdk.status(), denied);
    await assert.rejects(user.sdk.table('closed').describe(), denied);
    for (const table of ['closed', '*', 'open.closed']) {
      for (const verb of ['lookup', 'prefix', 'write', 'delete', 'events'])
        await assert.rejects(user.ask(`${verb}.default.${table}`, { id: 1 }), denied);
    }
    for (const verb of ['scan', 'read', 'submit'])
      await assert.rejects(user.call(bucketAddress(closed, 0), verb, {}), denied);
  }
  const underOwnName = bucketAddress({ ...closed, name: open.name }, 0);
  await assert.rejects(users.reader.call(underOwnName, 'scan', { revision: 1 }), { code: 'TABLE_NOT_FOUND' });
});

test("only a node has JetStream's API, the stores, the logs and the nodes' own verbs", async () => {
  const open = await describe('open');
  const { stream, subject } = users.node.bus.subjects.log(open, 0);
  const subjects = [
    `$JS.API.STREAM.MSG.GET.${stream}`,
    `$JS.API.CONSUMER.CREATE.${stream}`,
    '$JS.API.DIRECT.GET.millrace__events',
    '$JS.API.STREAM.PURGE.millrace__events',
    '$JS.API.STREAM.INFO.KV_millrace__catalog',
    '$KV.millrace__catalog.a.b',
    '$O.millrace__snapshots.M.a',
    subject,
    'millrace.node.a.cursor',
    'millrace.actor.1.catalog.change.main',
    'millrace.changes.default.open',
    'millrace.dead.default.open',
    '_INBOX.node.a.b',
  ];
  for (const user of [users.reader, users.writer, users.admin]) {
    for (const each of subjects) await assert.rejects(user.send(each, {}), denied, each);
    for (const verb of ['write', 'copy', 'setMark', 'getMark', 'maintain'])
      await assert.rejects(user.call(bucketAddress(open, 0), verb, {}), denied);
  }
  await assert.rejects(users.node.send('billing.charge', {}), denied);
});

test("nobody can listen to others' requests or inboxes", async () => {
  const everyones = [
    '>',
    '_INBOX.>',
    '_INBOX.*.>',
    '_INBOX.node.>',
    'millrace.>',
    'millrace.log.>',
    'millrace.sql',
    '$KV.>',
  ];
  const cases = [
    [users.admin, [...everyones, '_INBOX.reader.>', 'millrace.actor.>']],
    [users.reader, [...everyones, '_INBOX.admin.>', 'millrace.changes.default.*', 'millrace.dead.default.closed']],
    [users.writer, [...everyones, 'millrace.write.default.open', 'millrace.events.default.open']],
  ];
  for (const [user, subjects] of cases) {
    for (const subject of subjects)
      assert.match((await subscriptionError(user, subject)).message, /Permissions Violation/);
  }
  const lost = await connect({
    servers: nats.url,
    user: 'reader',
    password: 'reader-password',
    inboxPrefix: '_INBOX.admin',
  });
  after(() => lost.close());
  for (const _ of [1, 2])
    await assert.rejects(lost.table('open').lookup(key(1)), { ...denied, message: /inbox prefix/ });
});

test("a cursor of another table's, or of SQL, is of no use to a reader", async () => {
  const { admin, reader } = users;
  await admin.sdk.table('closed').write({ id: 2, note: 'z'.repeat(40_000) });
  const keys = [{ id: 2 }, { id: 2 }, { id: 2 }];
  const sql = 'SELECT note FROM closed UNION ALL SELECT note FROM closed';
  for (const { next } of [await admin.ask('lookup.default.closed', keys), await admin.ask('sql', { sql })]) {
    assert.equal(typeof next, 'string');
    assert.equal((await reader.ask('lookup.default.open', { cursor: next })).error.code, 'CURSOR_NOT_FOUND');
  }
});

test('a node answers on no subject where its rights would count, and stays connected', async () => {
  const { reader, node: observer } = users;
  const seen = [];
  const watch = observer.bus.subscribe('millrace.*.default.closed', ({ subject }) => seen.push(subject));
  await observer.bus.flush();
  const replies = [
    'millrace.write.default.closed',
    'millrace.events.default.closed',
    'billing.charge',
    `_INBOX.${'a'.repeat(3900)}`,
  ];
  for (const reply of replies) reader.bus.publish('millrace.lookup.default.open', Buffer.from('{}'), undefined, reply);
  assert.equal((await reader.ask('lookup.default.open', key(1))).row.id, 1);
  await observer.bus.flush();
  watch.unsubscribe();
  assert.deepEqual(seen, []);
});

test("an event's acknowledgement cannot overwrite the catalog, and its headers remove no other event", async () => {
  const { writer, admin, node: observer } = users;
  const catalog = async () => {
    const { data } = await observer.send('$JS.API.STREAM.INFO.KV_millrace__catalog', { subjects_filter: '>' });
    return JSON.parse(Buffer.from(data).toString()).state;
  };
  const before = await catalog();
  const event = Buffer.from(JSON.stringify(key(1)));
  for (const subject of Object.keys(before.subjects)) {
    const [kv, store, _secret, ...name] = subject.split('.');
    for (const guess of [
      [kv, store, ...name],
      [kv, store, '*', ...name],
    ])
      writer.bus.publish('millrace.events.default.open', event, undefined, guess.join('.'));
  }
  assert.match((await writer.ask('events.default.open', key(1), { 'Nats-Rollup': 'all' })).error.description, /rollup/);
  await admin.sdk.sql('CALL sys.sync()');
  assert.equal((await catalog()).last_seq, before.last_seq);
});

test('a reply subject that a reader sees does not give the next one away', async () => {
  const { writer, reader } = users;
  const replies = [];
  reader.bus.subscribe('millrace.dead.default.open', ({ reply }) => replies.push(reply));
  await reader.bus.flush();
  await writer.sdk.table('open').publish([{ bad: 1 }, { bad: 2 }]);
  await waitFor('two rejected rows', () => replies.length === 2);
  for (const reply of replies) assert.match(reply, /\.[0-9a-f-]{36}$/);
});

test("a writer cannot move a job's mark or position, and a reader's consumers cannot crowd jobs out", async () => {
  const { writer, reader, node: job } = users;
  const table = await describe('open');
  const [bucket, codec, out] = [bucketAddress(table, 0), TableCodec.of(table), new ByteWriter()];
  codec.writes.write(out, TableIo.of(codec).upserts([key(1)])[0]);
  const mark = { name: 'job:a', value: Buffer.from('kept') };
  await job.call(bucket, 'setMark', mark);
  const submit = (id, rest = {}) => {
    const unit = { count: 1, rows: out.written(), positions: [2 ** 50], counts: [1], reject: 'unit' };
    const header = { id, after: 0, confirmed: 0, keepMs: 0 };
    return writer.call(bucket, 'submit', { revision: table.revision, schema: 0, ...unit, writer: header, ...rest });
  };
  for (const id of ['job:a', 'events:a', 'key:a']) await assert.rejects(submit(id), denied);
  await assert.rejects(submit('client:a', { mark: { ...mark, value: null } }), denied);
  await reader.call(bucket, 'consumer', { name: mark.name, value: null });
  assert.equal((await job.call(bucket, 'getMark', mark)).version, 1);

  const join = (name) => reader.call(bucket, 'consumer', { name: `${name}`, value: Buffer.from('a') });
  await Promise.all(Array.from({ length: 1024 }, (_, name) => join(name)));
  await assert.rejects(join('more'), { code: 'LIMIT_EXCEEDED' });
  assert.equal((await job.call(bucket, 'setMark', { ...mark, name: 'job:b' })).version, 1);
});
