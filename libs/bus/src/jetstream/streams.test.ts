import assert from 'node:assert/strict';
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { retrying } from '@millrace/async';
import { versionAtLeast } from '@millrace/model';
import { startTestNats, waitFor } from '../../../../test/support/index.js';
import { Link } from '../../../../test/support/link.js';
import { Bus } from '../connection/bus.js';
import { Subjects } from '../subjects.js';
import { KeyValueStore } from './key-value.js';
import { ObjectStore } from './object-store.js';
import { StreamReader } from './stream-reader.js';
import { streamBytes } from './stream-size.js';
import { append, checkReplicas, ensureStream, purgeAndReclaim, purgeBefore, streamState } from './streams.js';

let nats = await startTestNats();
const bus = await Bus.connect({ servers: nats.url });
after(() => bus.close().then(() => nats.stop()));

test('replicated streams are refused below 2.11', () => {
  for (const version of ['2.9.10', '2.10.27']) assert.throws(() => checkReplicas(version, 3), /2\.11 or newer/);
  for (const [version, replicas] of [
    ['2.9.10', 1],
    ['2.11.0', 3],
    ['3.0.0', 3],
  ])
    checkReplicas(version, replicas);
});

test('prefixes are checked, and distinct ones give distinct storage names', () => {
  for (const prefix of ['', 'a b', 'a.*', 'a..b', '$JS'])
    assert.throws(() => new Subjects(prefix), { code: 'INVALID_NAME' });
  assert.equal(new Set(['a.b', 'a_b', 'a_db', 'a-b'].map((prefix) => new Subjects(prefix).storage('x'))).size, 4);
});

test('a reader gets each message of its subject once and in order, across a server crash', async () => {
  await ensureStream(bus, { name: 'read', subjects: ['read.*'], replicas: 1 });
  for (let count = 0; count < 60; count++) await append(bus, `read.${count % 2}`, Buffer.alloc(100_000, count));
  const reader = new StreamReader(bus, { stream: 'read', filter: 'read.1', from: 1, messagesMax: 12, bytesMax: 1 });
  const seen = [];
  const read = async () =>
    seen.push(...(await retrying({ deadlineMs: 30_000 }, () => reader.read(10_000))).map(({ data }) => data[0]));
  await read();
  nats = await nats.restart();
  while (seen.length < 30) await read();
  assert.deepEqual(
    seen,
    Array.from({ length: 30 }, (_, index) => 2 * index + 1),
  );
  assert.ok(reader.caughtUp);
  reader.close();
});

test('a purge below the first sequences removes nothing', async () => {
  await ensureStream(bus, { name: 'purge', subjects: ['purge.*'], replicas: 1 });
  for (let count = 0; count < 3; count++) await append(bus, 'purge.a', Buffer.of(count));
  const left = [];
  for (const sequence of [0, 1, 3]) {
    await purgeBefore(bus, 'purge', 'purge.a', sequence);
    left.push((await streamState(bus, 'purge', '>')).subjects.get('purge.a'));
  }
  assert.deepEqual(left, [3, 3, 1]);
});

test("trimming frees a stream's newest file where that is safe, and leaves every other message through a crash", async () => {
  await ensureStream(bus, { name: 'trim', subjects: ['trim.*'], replicas: 1 });
  const directory = join(nats.dataDir, 'jetstream/$G/streams/trim/msgs');
  const fileBytes = () => readdirSync(directory).reduce((sum, name) => sum + statSync(join(directory, name)).size, 0);
  const counts = async () => Object.fromEntries((await streamState(bus, 'trim', '>')).subjects);
  await append(bus, 'trim.quiet', Buffer.of(1));
  let last = 0;
  const round = async () => {
    for (let count = 0; count < 10; count++) last = await append(bus, 'trim.busy', Buffer.alloc(100_000));
    await purgeAndReclaim(bus, 'trim', 'trim.busy', last);
  };
  for (let count = 0; count < 3; count++) await round();
  assert.deepEqual(await counts(), { 'trim.quiet': 1, 'trim.busy': 1 });
  await purgeAndReclaim(bus, 'trim', 'trim.quiet', await append(bus, 'trim.quiet', Buffer.of(2)));
  await round();
  assert.equal(
    fileBytes() < 1_500_000,
    versionAtLeast(nats.version, '2.15.3'),
    `${fileBytes()} bytes are left of 4 MB`,
  );
  nats = await nats.restart();
  assert.deepEqual(await retrying({ deadlineMs: 30_000 }, counts), { 'trim.quiet': 1, 'trim.busy': 1 });
});

test("keys change only by compare-and-set, and NATS's own client reads the store", async () => {
  const store = new KeyValueStore(bus, 'things');
  await store.ensure(1);
  const first = await store.put('a', Buffer.from('one'), 0);
  await assert.rejects(store.put('a', Buffer.from('two'), 0), { code: 'VERSION_CONFLICT' });
  assert.equal(await store.replace('a', Buffer.from('one'), 0), first);
  const stock = await bus.connection.jetstream().views.kv('millrace__things', { bindOnly: true });
  const keys = [];
  for await (const key of await stock.keys()) keys.push(key);
  assert.match(keys.join(), /^[0-9a-f]{24}\.a$/);
  assert.equal((await stock.get(keys[0])).string(), 'one');
  const revision = await store.delete('a', first);
  assert.deepEqual(await store.get('a'), { key: 'a', revision, value: undefined });
});

test('a watch that was away learns of deletes whose tombstones are purged, and the store keeps its revision', async (t) => {
  const store = new KeyValueStore(bus, 'swept');
  await store.ensure(1);
  const link = await Link.to([nats.port]);
  const far = await Bus.connect({ servers: link.url });
  const abort = new AbortController();
  t.after(() => {
    abort.abort();
    return far.close().then(() => link.close());
  });
  const follow = (through) => {
    const copy = { keys: new Set(), revisions: [] };
    const entry = ({ key, revision, value }) => {
      copy.keys[value ? 'add' : 'delete'](key);
      copy.revisions.push(revision);
    };
    void new KeyValueStore(through, 'swept').watch({ entry, error: () => undefined }, abort.signal);
    return copy;
  };
  const write = async (key, value) => store.replaceAt(key, value && Buffer.from(value), await store.latestRevision());
  for (const key of ['kept', 'gone', 'back', 'last']) await write(key, 'x');
  const lagging = follow(far);
  await waitFor('the first keys', () => lagging.keys.size === 4);

  link.cut();
  for (const [key, value] of [['gone'], ['back'], ['back', 'y'], ['kept', 'y'], ['last']]) await write(key, value);
  const revision = await store.latestRevision();
  await store.purgeTombstones(1, revision);
  const { subjects } = await streamState(bus, 'KV_millrace__swept', '>');
  assert.deepEqual([...subjects.keys()].map((subject) => subject.split('.').at(-1)).sort(), ['back', 'kept', 'last']);
  link.heal();
  for (const copy of [lagging, follow(bus)]) {
    await waitFor('the watch to catch up', () => copy.revisions.at(-1) === revision);
    assert.deepEqual([...copy.keys].sort(), ['back', 'kept']);
    assert.deepEqual(copy.revisions, copy.revisions.toSorted());
  }
  await assert.rejects(store.replaceAt('gone', undefined, revision - 1), { code: 'VERSION_CONFLICT' });
  assert.equal(await store.replaceAt('gone', Buffer.from('z'), revision), revision + 1);
});

test('where an account demands a size, a stream takes a share of it, within its limits', () => {
  const MiB = 2 ** 20;
  const limits = (storage, stream = -1) => ({ max_storage: storage * MiB, storage_max_stream_bytes: stream * MiB });
  for (const [account, wish, chosen, wanted] of [
    [{ limits: limits(-1) }, {}, undefined, 1024],
    [{ limits: limits(9600) }, {}, undefined, 100],
    [{ limits: limits(0), tiers: { R3: { limits: limits(9600) } } }, {}, undefined, 300],
    [{ limits: limits(9600) }, {}, 2000 * MiB, 2000],
    [{ limits: limits(9600, 500) }, {}, 2000 * MiB, 500],
    [{ limits: limits(9600) }, { maxBytes: 256 * MiB }, 2000 * MiB, 256],
    [{ limits: limits(9600) }, { maxMessagesPerSubject: 1 }, 2000 * MiB, 16],
  ])
    assert.equal(streamBytes(account, { replicas: 3, ...wish }, chosen), wanted * MiB);
});

test("objects round-trip, NATS's own client reads them, and a missing one is reported", async () => {
  const store = new ObjectStore(bus, 'blobs');
  await store.ensure(1);
  const chunks = [Buffer.alloc(2_500_000, 'ab'), Buffer.from('end')];
  const download = async () => {
    const parts = [];
    for await (const part of store.get('t/1')) parts.push(part);
    return Buffer.concat(parts);
  };
  await store.put('t/1', chunks);
  assert.ok((await download()).equals(Buffer.concat(chunks)));
  const stock = await bus.connection.jetstream().views.os('millrace__blobs');
  assert.ok(Buffer.concat(chunks).equals(await stock.getBlob('t/1')));
  assert.deepEqual(await store.list(), ['t/1']);
  await store.delete('t/1');
  await assert.rejects(download(), { code: 'DATA_DAMAGED' });
});
