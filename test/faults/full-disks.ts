// A full disk refuses what needs its space, and nothing else.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { test } from 'node:test';
import { connect } from '@millrace/client';
import { tiered } from '../lake/support.js';
import { startTestCluster } from '../support/cluster.js';
import { range } from '../support/load.js';
import { spawnNode } from '../support/process.js';
import { smallDisk } from '../support/small-disk.js';

async function start(t, optionsFor) {
  const [cluster, disk] = await Promise.all([startTestCluster({ nodes: 0 }), smallDisk(128)]);
  const node = await spawnNode(cluster.nats.url, { wrapper: disk.wrapper, ...optionsFor(disk.path) });
  t.after(() => node.stop('SIGKILL').then(() => Promise.all([cluster.stop(), disk.stop()])));
  return { cluster, disk, sql: (text) => cluster.sql(text, { mode: 'batch' }) };
}

test('a full lake is read, takes rows into the log, and can be given room by SQL', async (t) => {
  const { disk, sql } = await start(t, (path) => ({ args: ['--lake', `${path}/lake`] }));
  await sql(`CREATE TABLE tolls (gate INT PRIMARY KEY, pence INT) WITH (${tiered}, 'bucket.num' = '1');
    CREATE TABLE spare (gate INT) WITH (${tiered}, 'bucket.num' = '1');
    INSERT INTO tolls VALUES (1, 10), (2, 20); CALL sys.create_tag('tolls', 'first');
    INSERT INTO tolls VALUES (2, 25); CALL sys.tier('tolls');
    INSERT INTO spare VALUES (1); CALL sys.tier('spare')`);
  disk.fill();
  await sql('INSERT INTO tolls VALUES (3, 30)');
  await assert.rejects(sql("CALL sys.tier('tolls')"), { code: 'STORAGE_FULL' });
  assert.deepEqual(await sql('SELECT COUNT(*), SUM(pence) FROM tolls'), [[3n, 65n]]);
  assert.deepEqual(await sql('SELECT SUM(pence) FROM `tolls$lake`'), [[35n]]);
  assert.deepEqual(await sql("SELECT SUM(pence) FROM tolls VERSION AS OF 'first'"), [[30n]]);
  assert.deepEqual(await sql('SELECT tag_name FROM `tolls$tags`'), [['first']]);
  for (const remedy of [
    "CALL sys.delete_tag('tolls', 'first')",
    "CALL sys.expire_snapshots('tolls', retain_max => 1)",
    'DROP TABLE spare',
  ]) {
    disk.fill();
    await sql(remedy);
  }
  disk.free();
  assert.deepEqual(await sql("CALL sys.tier('tolls'); SELECT SUM(pence) FROM `tolls$lake`"), [[65n]]);
});

test("a node's full disk refuses the writes that fill its cache, and other tables are still read", async (t) => {
  const { cluster, disk, sql } = await start(t, (dataDir) => ({ dataDir, args: ['--cache-bytes', '4000000'] }));
  const hasty = await connect({ servers: cluster.nats.url, timeoutMs: 1000 });
  t.after(() => hasty.close());
  const idle = ['flushed', 'unflushed', 'unused'];
  for (const name of ['busy', ...idle])
    await sql(`CREATE TABLE ${name} (id INT PRIMARY KEY, data BYTES) WITH ('bucket.num' = '2')`);
  const rows = range(200).map((id) => ({ id, data: new Uint8Array(randomBytes(1000)) }));
  await cluster.client.table('flushed').write(rows);
  // A change of options stops a table's buckets, as a minute without a request does.
  const passivate = (name, ttl) => sql(`ALTER TABLE ${name} SET ('table.log.ttl' = '${ttl}')`);
  await sql("CALL sys.maintain('flushed')");
  await passivate('flushed', '8d');
  await cluster.client.table('flushed').lookupMany(rows);
  disk.fill();
  await cluster.client.table('unflushed').write(rows);
  for (const name of idle) await passivate(name, '9d');

  const written = [];
  for (let refusal = { code: '' }; refusal?.code !== 'STORAGE_FULL'; ) {
    assert.ok(written.length < 200, 'no write was refused');
    const row = { id: written.length, data: randomBytes(100_000) };
    refusal = await hasty
      .table('busy')
      .write(row)
      .then(
        () => void written.push(row),
        (error) => error,
      );
  }
  for (const name of idle) {
    const expected = name === 'unused' ? rows.map(() => null) : rows.map(({ id }) => id);
    const found = await cluster.client.table(name).lookupMany(rows);
    assert.deepEqual(
      found.map((row) => row?.id ?? null),
      expected,
      name,
    );
  }
  assert.deepEqual(await sql('SELECT id % 2, COUNT(*) FROM flushed GROUP BY id % 2 ORDER BY 1'), [
    [0, 100n],
    [1, 100n],
  ]);

  disk.free();
  await cluster.client.table('busy').write({ id: -1 });
  assert.ok((await cluster.client.table('busy').lookupMany(written)).every(Boolean));
});
