import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { backUp, restore, verifyBackup } from '@millrace/backup';
import { append, deleteStream, pinHistory, streamState } from '@millrace/bus';
import { encodeEntry, openStores, readRejected, restoreBarrierKey } from '@millrace/cluster';
import { headers } from 'nats';
import { CatalogReplica } from '../../libs/cluster/src/catalog/replica.js';
import { Neighbours, sourceOf } from '../support/backup.js';
import { runCli } from '../support/cli.js';
import { collect, startTestCluster, TestClock, type TestCluster, take } from '../support/cluster.js';
import { fullRunOnly } from '../support/full-run.js';
import { seededRandom, tempDir } from '../support/index.js';
import { load, range, tallyTable } from '../support/load.js';

const clock = new TestClock();
const file = join(tempDir(), 'cluster.backup');
let neighbours: Neighbours;
let cluster: TestCluster;

before(async () => {
  cluster = await startTestCluster({ nodes: 2, clock });
  neighbours = new Neighbours(cluster);
});
after(async () => {
  await neighbours.close();
  await cluster.stop();
});

const millrace = (...args) => runCli([...args, '--servers', cluster.nats.url]);
const clusterAt = (prefix) => neighbours.at(prefix);
const joined = `SELECT MOD(a.id, 3) AS part, SUM(a.n + b.n) AS n FROM first a JOIN second b ON a.id = b.id GROUP BY MOD(a.id, 3)`;
const keys = range(16).map((id) => ({ id }));
const counts = async (client, name) => (await client.table(name).lookupMany(keys)).map((row) => row?.n ?? 0);

test('a backup taken under writes restores one moment of the whole cluster', { timeout: 600_000 }, async () => {
  const { client } = cluster;
  await cluster.sql(`${['first', 'second'].map((name) => tallyTable(name, "'bucket.num' = '3'")).join(';')};
    ${tallyTable('evented', "'bucket.num' = '4', 'table.log.ttl' = '1h'")};
    CREATE TABLE ids (word STRING PRIMARY KEY, id BIGINT) WITH ('auto-increment.fields' = 'id', 'bucket.num' = '2');
    CREATE TABLE blobs (n INT, data BYTES) WITH ('table.log.ttl' = '1h');
    CREATE VIEW total AS SELECT SUM(n) AS n FROM first;
    CREATE TABLE gaps (part INT PRIMARY KEY, n BIGINT) WITH ('bucket.num' = '2');
    INSERT INTO gaps ${joined}`);
  const ones = keys.map(({ id }) => ({ id, n: 1 }));
  const blobs = range(4).map((n) => ({ n, data: randomBytes(n * 500_000) }));
  const once = (prefix) =>
    cluster.connection.request(`${prefix}.write.default.evented`, '{"id": -1, "n": 1}', {
      headers: idempotent,
      timeout: 60_000,
    });
  const idempotent = headers();
  idempotent.set('Idempotency-Key', 'k');
  await once('millrace');
  await client.table('evented').publish(ones);
  cluster.publish('events.default.evented', { id: 'no number' });
  await cluster.sync();
  await client.table('blobs').write(blobs[0]);
  clock.time += 7_200_000;
  for (const row of blobs.slice(1)) await client.table('blobs').write(row);
  await cluster.sql("CALL sys.maintain(); ALTER TABLE second SET ('bucket.num' = '5')");

  const words = (step) => range(5).map((n) => ({ word: `w${step}-${n}` }));
  const paced = (step) => (count) => step(count).then(() => sleep(20));
  const work = load(
    [
      () =>
        client
          .table('first')
          .write(ones)
          .then(() => client.table('second').write(ones)),
      () => client.table('evented').publish(ones),
      (step) => client.table('ids').resolveMany(words(step)),
      async () => {
        await cluster.sql("CALL sys.maintain('evented')");
        clock.time += 7_200_000;
      },
    ].map(paced),
  );
  await work.advance(2);
  const [floor, eventsFloor] = [await counts(client, 'second'), await counts(client, 'evented')];
  const taken = sourceOf(Buffer.concat(await collect(backUp((await clusterAt('millrace')).site))));
  await work.finish();

  const copy = await clusterAt('copy');
  let node = await cluster.addNode({ prefix: 'copy' });
  await restore(copy.site, taken);
  await copy.client.sql('CALL sys.sync()');
  const [first, second, evented] = await Promise.all(
    ['first', 'second', 'evented'].map((name) => counts(copy.client, name)),
  );
  // Each write to `second` began after the same write to `first` had been acknowledged.
  assert.ok(
    Math.max(...second) <= Math.min(...first) && Math.max(...first) <= Math.min(...second) + 1,
    `${first} ${second}`,
  );
  assert.ok(second.every((count, id) => count >= floor[id]));
  assert.deepEqual(
    evented,
    keys.map(() => Math.max(evented[0], ...eventsFloor)),
  );
  assert.deepEqual((await copy.client.sql('SELECT * FROM total')).rows, [[BigInt(first.reduce((sum, n) => sum + n))]]);
  assert.deepEqual((await copy.client.sql('SELECT COUNT(*) FROM `evented$rejected`')).rows, [[1n]]);

  await copy.client.table('second').write(ones);
  await copy.client.sql('CALL sys.sync()');
  const [job, batch] = await Promise.all(
    ['SELECT * FROM gaps', joined].map((query) => copy.client.sql(`${query} ORDER BY part`)),
  );
  assert.deepEqual(job.rows, batch.rows);
  assert.equal(job.rows.length, 3);

  const restored = await collect(copy.client.table('ids').scan());
  assert.deepEqual(await client.table('ids').lookupMany(restored.map(({ word }) => ({ word }))), restored);
  const fresh = await copy.client.table('ids').resolveMany(words('new'));
  assert.equal(new Set([...restored, ...fresh].map(({ id }) => id)).size, restored.length + 5);

  await cluster.removeNode(node);
  node = await cluster.addNode({ prefix: 'copy' });
  await once('copy');
  assert.deepEqual(await copy.client.table('evented').lookup({ id: -1 }), { id: -1, n: 1 });
  const changes = await take(copy.client.table('blobs').changes(), 3);
  assert.deepEqual(
    changes.map(({ offset, row }) => [offset, row]),
    blobs.slice(1).map((row) => [row.n, row]),
  );
  await cluster.removeNode(node);
  assert.deepEqual(
    cluster.log.filter(({ place }) => place),
    [],
  );
});

test('events that wait, or that are applied and not yet removed, count once', async () => {
  const { client, site } = await clusterAt('queue');
  const node = await cluster.addNode({ prefix: 'queue' });
  await client.sql(tallyTable('tally', "'bucket.num' = '2'"));
  // They have no ids, since a backup leaves out the events whose ids are recorded as dealt with.
  const event = JSON.stringify(keys.map(({ id }) => ({ id, n: 1 })));
  const publish = async (times) => {
    for (const _ of range(times)) await cluster.connection.jetstream().publish('queue.events.default.tally', event);
  };
  await publish(3);
  await client.sql('CALL sys.sync()');
  await pinHistory(site.bus);
  await publish(4);
  await client.sql('CALL sys.sync()');
  await cluster.removeNode(node);
  await publish(5);
  const source = sourceOf(Buffer.concat(await collect(backUp(site))));

  const copy = await clusterAt('queue2');
  const bytes = await collect(source.open());
  let opened = 0;
  const failing = { name: 'b', open: () => (opened++ === 0 ? source : sourceOf(bytes[0].subarray(0, -1))).open() };
  await assert.rejects(restore(copy.site, failing), { code: 'DATA_DAMAGED' });
  assert.ok((await restore(copy.site, source)).events >= 9);
  const heir = await cluster.addNode({ prefix: 'queue2' });
  await copy.client.sql('CALL sys.sync()');
  assert.deepEqual(
    await counts(copy.client, 'tally'),
    keys.map(() => 12),
  );
  await cluster.removeNode(heir);
  await assert.rejects(restore(copy.site, source), { code: 'ALREADY_EXISTS', message: /has table default\.tally/ });
});

test(
  'events, keys and jobs count once in a log table without a bucket key, through two restores',
  fullRunOnly,
  async () => {
    let { client, site } = await clusterAt('spread0');
    let node = await cluster.addNode({ prefix: 'spread0' });
    await client.sql(`CREATE TABLE clicks (n INT, note STRING) WITH ('bucket.num' = '3');
    CREATE TABLE copies (n INT) WITH ('bucket.num' = '4');
    INSERT INTO copies SELECT n FROM clicks`);
    const sent = [-1];
    let bad = 0;
    const publish = (body, named?) =>
      append(site.bus, site.bus.subjects.of('events', 'default', 'clicks'), Buffer.from(body), named);
    const next = () => sent[sent.push(sent.length) - 1];
    // More than 256 in a row reach a second bucket. Events for another table leave gaps between them.
    const send = async (count) => {
      await Promise.all(range(count).map(() => publish(`{"n": ${next()}}`)));
      await client.table('missing').publish({ n: 0 });
      await publish(`{"n": "bad ${bad++}"}`);
      await publish(`{"op": "c", "after": {"n": ${next()}}}`, { 'Millrace-Format': 'debezium-json' });
    };
    const idempotent = async () => {
      const subject = site.bus.subjects.of('write', 'default', 'clicks');
      const { data } = await site.bus.request(subject, Buffer.from('{"n": -1}'), 60_000, { 'Idempotency-Key': 'k' });
      assert.equal(String(data), '{"written":1}');
    };
    await idempotent();
    await send(100);
    await client.sql('CALL sys.sync()');

    for (const round of [1, 2]) {
      // From here on, applied events stay in the stream.
      const pin = await pinHistory(site.bus);
      await send(300);
      await publish(`{"n": ${next()}}`.padEnd(1024 * 1024));
      await client.sql(`CALL sys.sync(); ALTER TABLE clicks SET ('bucket.num' = '${3 + round}')`);
      await send(300);
      await client.sql('CALL sys.sync()');
      await cluster.removeNode(node);
      await send(20);
      const source = sourceOf(Buffer.concat(await collect(backUp(site))));
      pin.unsubscribe();

      ({ client, site } = await clusterAt(`spread${round}`));
      node = await cluster.addNode({ prefix: `spread${round}` });
      assert.ok((await restore(site, source)).events > 620);
      await idempotent();
      await send(20);
      await client.sql('CALL sys.sync()');
      for (const table of ['clicks', 'copies'])
        assert.deepEqual((await client.sql(`SELECT n FROM ${table} ORDER BY n`, { mode: 'batch' })).rows.flat(), sent);
      assert.deepEqual((await client.sql('SELECT COUNT(*) FROM `clicks$rejected`')).rows, [[BigInt(bad)]]);
    }
    await cluster.removeNode(node);
  },
);

test('the events have one origin for as long as their stream lives, and it starts as its time of creation', async () => {
  const { client, site } = await clusterAt('origin');
  const { bus } = site;
  let node = await cluster.addNode({ prefix: 'origin' });
  const idNow = async () => Date.parse((await streamState(bus, 'origin__events')).created).toString(36);
  const ingest = async (id) => {
    await client.table('tally').publish([{ id: 1, n: 1 }, { id: 'no number' }]);
    await client.sql('CALL sys.sync()');
    const rejected = (await collect(readRejected(bus, { database: 'default', name: 'tally' }))).flat();
    assert.equal(rejected.at(-1).id.split('-')[0], id);
    return (await client.table('tally').lookup({ id: 1 })).n;
  };
  await client.sql(tallyTable('tally'));
  const first = await idNow();
  assert.equal(await ingest(first), 1);

  const created = [];
  bus.subscribe('$JS.API.STREAM.CREATE.*', ({ subject }) => created.push(subject.split('.').at(-1)));
  await cluster.removeNode(node);
  node = await cluster.addNode({ prefix: 'origin' });
  assert.equal(await ingest(first), 2);

  await cluster.removeNode(node);
  await deleteStream(bus, 'origin__events');
  node = await cluster.addNode({ prefix: 'origin' });
  assert.equal(await ingest(await idNow()), 3);
  assert.deepEqual(created, ['origin__events']);
  await cluster.removeNode(node);
});

test('a backup fails if a table is dropped before its waiting events have been copied', async () => {
  const { client, site, addNode } = await clusterAt('dropping');
  const node = await addNode();
  await client.sql('CREATE TABLE blobs (data BYTES)');
  const pin = await pinHistory(site.bus);
  for (const _ of range(3)) await client.table('blobs').publish({ data: randomBytes(700_000) });
  const chunks = backUp(site)[Symbol.asyncIterator]();
  for (const _ of range(2)) await chunks.next();
  await client.sql('DROP TABLE blobs');
  await assert.rejects(collect(chunks), { message: /default\.blobs was dropped during the backup/ });
  pin.unsubscribe();
  await cluster.removeNode(node);
});

test('running nodes get the restored catalog all at once, and nothing that another restore left unfinished', async (t) => {
  const source = await (await clusterAt('millrace')).backUp();
  const copy = await clusterAt('sudden');
  const { catalog } = await openStores(copy.site.bus, 1);
  await catalog.put(restoreBarrierKey, encodeEntry({ kind: 'curtain' }), 0);
  await catalog.put('database.left', encodeEntry({ kind: 'database', database: { name: 'left' } }), 0);
  const abort = new AbortController();
  t.after(() => abort.abort());
  const replica = new CatalogReplica(catalog, console, abort.signal);
  const seen = new Set();
  replica.onChange(() =>
    seen.add([replica.databases(), replica.tables(), replica.objects()].map(({ length }) => length).join()),
  );
  const node = await copy.addNode({ lake: tempDir() });
  await assert.rejects(copy.sql('CREATE DATABASE early'), { code: 'IN_USE', message: /restore/ });
  await cluster.removeNode(node);
  await copy.restore(source);
  await replica.sync();
  assert.deepEqual([...seen], ['1,0,0', '1,7,2']);
});

test('the command restores a sound backup, and refuses a damaged, cut, foreign or newer one by name', {
  timeout: 600_000,
}, async () => {
  assert.equal((await millrace('backup', file)).code, 0);
  const { stderr: told } = await millrace('restore', file, '--prefix', 'third');
  assert.match(told, /^Restored 6 tables and \d+ waiting events? as of/);
  const sound = readFileSync(file);
  const random = seededRandom(3);
  const changed = (at) => Buffer.from(sound).fill(sound[at] ^ 4, at, at + 1);
  const refused = (bytes, code, message) => assert.rejects(verifyBackup(sourceOf(bytes)), { code, message });
  for (const at of [
    17,
    20,
    sound.length - 33,
    sound.length - 1,
    ...range(8).map(() => 21 + random.below(sound.length - 21)),
  ]) {
    await refused(changed(at), 'DATA_DAMAGED', /^the backup b is (damaged|cut short)/);
    await refused(sound.subarray(0, at), 'DATA_DAMAGED', /^the backup b is cut short/);
  }
  await refused(Buffer.concat([sound, sound]), 'DATA_DAMAGED', /bytes follow/);
  await refused(changed(16), 'UNKNOWN_FORMAT', /format version 6/);
  await refused(Buffer.from('id,name'), 'BAD_REQUEST', /not a Millrace backup/);

  writeFileSync(file, sound.subarray(0, -10));
  const { code, stderr } = await millrace('restore', file, '--prefix', 'untouched');
  assert.equal(code, 1);
  assert.match(stderr, /cluster\.backup is cut short/);
  await assert.rejects(collect(backUp((await clusterAt('untouched')).site)), { message: /hold no cluster/ });
});
