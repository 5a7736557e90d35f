import assert from 'node:assert/strict';
import { cpSync, existsSync, readdirSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, mock, test } from 'node:test';
import { jetStreamApi, lastMessage } from '@millrace/bus';
import { TableCodec } from '@millrace/model';
import { Storage } from '../../libs/bucket/src/cache/storage.js';
import { Shard } from '../../libs/bucket/src/shard/shard.js';
import { collect, startTestCluster, TestClock, type TestCluster } from '../support/cluster.js';
import { seededRandom, tempDir, waitFor } from '../support/index.js';
import { range } from '../support/load.js';
import { connectRaw } from '../support/raw.js';

const clock = new TestClock();
const snapshots = tempDir();
const rows = range(2000).map((id) => ({ id, text: `value ${id} of the table` }));
let cluster: TestCluster;
let raw: Awaited<ReturnType<typeof connectRaw>>;

before(async () => {
  cluster = await startTestCluster({ clock, snapshots });
  raw = await connectRaw(cluster.nats.url);
});
after(async () => {
  await raw.close();
  await cluster.stop();
});

/** A table of one bucket whose rows are in its shard. */
async function create(name) {
  await cluster.sql(
    `CREATE TABLE ${name} (id INT PRIMARY KEY, text STRING) WITH ('bucket.num' = '1', 'table.log.ttl' = '1h')`,
  );
  const table = cluster.client.table(name);
  await table.write(rows);
  const maintain = () => cluster.sql(`CALL sys.maintain('${name}')`);
  await maintain();
  const described = (await raw.table(name)).table;
  return {
    table,
    codec: TableCodec.of(described),
    log: raw.bus.subjects.log(described, 0),
    shard: () => join(cluster.nodes[0].dataDir, 'shards', described.id, '0.mdb'),
    snapshot: () =>
      readdirSync(snapshots, { recursive: true })
        .map((file) => join(snapshots, file))
        .find((file) => file.includes(`${described.id}/0/`)),
    maintain,
    trim: () => {
      clock.time += 7_200_000;
      return maintain();
    },
    problems: async () =>
      (await cluster.client.status()).nodes[0].problems.filter(({ place }) => place === `bucket 0 of default.${name}`),
  };
}

function edit(path, change) {
  const bytes = readFileSync(path);
  change(bytes);
  writeFileSync(path, bytes, { flag: 'r+' });
}

function failSecondWrite(shard) {
  const write = mock.method(shard, 'write');
  write.mock.mockImplementationOnce(() => Promise.reject(new Error('no more')), 1);
}

const random = seededRandom(5);
const scramble = (from, to) => (path) =>
  edit(path, (bytes) => {
    for (let at = from; at < (to ?? bytes.length); at++) bytes[at] = random.below(256);
  });
const flipLetter = (path) => edit(path, (bytes) => bytes.write('V', bytes.indexOf('value 777 ')));
const halve = (path) => truncateSync(path, Math.floor(statSync(path).size / 2));

test('a shard that was damaged while its node was down is reported, set aside and rebuilt', async () => {
  const zeroPage = (path) =>
    edit(path, (bytes) => {
      const page = bytes.indexOf('value 777 ') & ~4095;
      bytes.fill(0, page, page + 4096);
    });
  const harms = [flipLetter, halve, zeroPage, scramble(0, 8192), scramble(8192)];
  const tables = [];
  for (const index of harms.keys()) tables.push(await create(`harmed${index}`));
  await tables[0].trim();
  const [{ dataDir }, paths] = [cluster.nodes[0], tables.map(({ shard }) => shard())];
  await cluster.removeNode();
  for (const [index, harm] of harms.entries()) harm(paths[index]);
  await cluster.addNode({ dataDir });
  for (const { table, shard, problems } of tables) {
    assert.deepEqual(await collect(table.scan()), rows);
    const [problem] = await problems();
    assert.match(problem.message, /^the shard (is damaged|cannot be opened).*set aside/);
    assert.ok(cluster.log.some(({ level, place }) => level === 'error' && place === problem.place));
    assert.ok(existsSync(`${shard()}.damaged`));
  }
});

test('a row that is damaged under a running bucket is neither served nor merged with', async () => {
  const [read, written] = [await create('read_live'), await create('written_live')];
  await cluster.restartNode();
  for (const { table, shard } of [read, written]) {
    await table.lookup({ id: 0 });
    flipLetter(shard());
  }
  assert.deepEqual(await read.table.lookup({ id: 777 }), rows[777]);
  await written.table.write({ id: 777 });
  for (const { table, problems } of [read, written]) {
    assert.deepEqual(await collect(table.scan()), rows);
    assert.match((await problems())[0].message, /the shard is damaged/);
  }
});

test('a damaged snapshot is replaced from the shard', async () => {
  const { table, trim, snapshot, maintain, problems } = await create('scrubbed');
  await trim();
  scramble(100, 104)(snapshot());
  await maintain();
  assert.match((await problems())[0].message, /snapshot .* is damaged; it was replaced/);
  await cluster.restartNode({ wipe: true });
  assert.deepEqual(await collect(table.scan()), rows);
});

test('a bucket with no sound copy is refused by name, until its snapshot is back', async () => {
  const { table, trim, snapshot, problems } = await create('lost');
  await trim();
  const [path, sound] = [snapshot(), readFileSync(snapshot())];
  await cluster.restartNode({ wipe: true });
  const withoutLastBlock = () => truncateSync(path, sound.length - 37);
  for (const harm of [scramble(100, 104), scramble(0, 1), halve, withoutLastBlock, rmSync]) {
    harm(path);
    await assert.rejects(table.lookup({ id: 1 }), { code: 'DATA_DAMAGED', message: /bucket 0 of default\.lost/ });
    writeFileSync(path, sound);
  }
  assert.ok((await problems()).every(({ isOngoing }) => isOngoing));
  assert.deepEqual(await collect(table.scan()), rows);
  assert.deepEqual(new Set((await problems()).map(({ isOngoing }) => isOngoing)), new Set([false]));
});

test('a log with a gap is refused, not replayed', async () => {
  const { table, log } = await create('gapped');
  const { sequence } = await lastMessage(raw.bus, log.stream, log.subject);
  await table.write({ id: -1 });
  await jetStreamApi(raw.bus, `STREAM.MSG.DELETE.${log.stream}`, { seq: sequence });
  await cluster.restartNode({ wipe: true });
  await assert.rejects(table.lookup({ id: 1 }), { code: 'DATA_DAMAGED', message: /has a gap/ });
  await cluster.sql('DROP TABLE gapped');
});

test('a shard that is ahead of its log is reported and set aside, and the log is served', async () => {
  const { table, shard, problems } = await create('ahead');
  const { dataDir } = cluster.nodes[0];
  const earlier = tempDir();
  const restartWith = async (from, to) => {
    await cluster.removeNode();
    await cluster.nats.stop();
    rmSync(to, { recursive: true });
    cpSync(from, to, { recursive: true });
    cluster.nats = await cluster.nats.restart();
    await cluster.addNode({ dataDir });
    await waitFor('the client to reconnect', () => cluster.client.status());
  };
  await restartWith(cluster.nats.dataDir, earlier);
  await table.write({ id: -1 });
  await restartWith(earlier, cluster.nats.dataDir);
  assert.deepEqual(await collect(table.scan()), rows);
  assert.match((await problems())[0].message, /ahead of its log/);
  assert.ok(existsSync(`${shard()}.ahead`));
});

test('a flush that was cut short is mended by the log, unless the log lacks what it wrote', async () => {
  for (const isLost of [false, true]) {
    const { table, shard, codec, problems } = await create(`cut_${isLost}`);
    const [{ dataDir }, path, earlier] = [cluster.nodes[0], shard(), join(tempDir(), 'earlier.mdb')];
    cpSync(path, earlier);
    const changed = range(5000).map((id) => ({ id, text: 'changed' }));
    await table.write(changed);
    await cluster.removeNode();
    const [whole, cut] = [path, earlier].map((file) => new Storage(new Shard(file), codec));
    for (const { id } of changed) cut.rows.commit(codec.keyOf(0, [id]), [id, isLost ? 'lost' : 'changed'], 1);
    cut.ledger.apply({ ...whole.ledger.progress, firstSequence: 0, ...(isLost && { id: 'another' }) }, undefined);
    failSecondWrite(cut.shard);
    await assert.rejects(cut.flush(), /no more/);
    await Promise.all([whole.close(), cut.close()]);
    cpSync(earlier, path);
    await cluster.addNode({ dataDir });
    assert.deepEqual(await collect(table.scan()), changed);
    assert.deepEqual(
      (await problems()).map(({ message }) => /ahead of its log/.test(message)),
      isLost ? [true] : [],
    );
  }
});

test('after a failed flush, reads and the next flush see its rows under those that came later', async () => {
  const { codec } = await create('retried');
  const storage = new Storage(new Shard(join(tempDir(), 'own.mdb')), codec);
  const model = new Map();
  const change = (count, textOf) => {
    for (const id of range(count)) {
      model.set(id, textOf(id) && [id, textOf(id)]);
      storage.rows.commit(codec.keyOf(0, [id]), model.get(id), 1);
    }
    storage.ledger.apply({ sequence: count, firstSequence: 0, id: 'id', bytes: 0 }, undefined);
  };
  const check = () => {
    const found = [];
    storage.rows.scan({ start: '\0', end: '\xff' }, 1, (_, row) => !row || found.push(row.row()) > 0);
    assert.deepEqual(found, [...model.values()].filter(Boolean));
  };
  change(5000, (id) => 'first'.repeat(id % 100 === 0 ? 100 : 1));
  failSecondWrite(storage.shard);
  await assert.rejects(storage.flush(), /no more/);
  change(4500, (id) => [null, 'small', 'large'.repeat(100)][id % 3]);
  check();
  await storage.flush();
  assert.equal(storage.rows.bytes, 0);
  check();
  await storage.close();
});
