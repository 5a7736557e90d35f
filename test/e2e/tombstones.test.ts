import assert from 'node:assert/strict';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { connect } from '@millrace/client';
import { runCli } from '../support/cli.js';
import { collect, startTestCluster, TestClock } from '../support/cluster.js';
import { fullRunOnly } from '../support/full-run.js';
import { tempDir, waitFor } from '../support/index.js';
import { range } from '../support/load.js';
import { startProcessCluster } from '../support/process-cluster.js';
import { connectRaw } from '../support/raw.js';

const [hourMs, dayMs] = [3_600_000, 86_400_000];
const clock = new TestClock();
const cluster = await startTestCluster({ clock });
const raw = await connectRaw(cluster.nats.url);
after(() => raw.close().then(() => cluster.stop()));

const columns = 'id INT PRIMARY KEY, note STRING, rev INT';
const at = (rev, ids) => ids.map((id) => ({ id, rev }));
const idsOf = async (table) => (await collect(table.scan())).map(({ id }) => id).sort((left, right) => left - right);

async function create(name, definition, options = '', { client } = cluster) {
  await client.sql(`CREATE TABLE ${name} ${definition} WITH ('sequence.field' = 'rev'${options && `, ${options}`})`);
  return client.table(name);
}

/** How many tombstone records the buckets of a table hold. */
async function recordsOf(name) {
  await cluster.sql(`CALL sys.maintain('${name}')`);
  const ref = await raw.table(name);
  const request = { revision: ref.table.revision, changedFrom: 0, buckets: 1 };
  const pages = await Promise.all(ref.buckets.map((bucket) => ref.ask(bucket, 'tombstones', request)));
  return pages.flatMap(({ copies }) => copies).length;
}

test('an explicit delete is ordered by the sequence that it brings, under the versioned engine too', async () => {
  await cluster.sql(`CREATE TABLE versions (${columns})
    WITH ('table.merge-engine' = 'versioned', 'table.merge-engine.versioned.ver-column' = 'rev')`);
  const table = cluster.client.table('versions');
  await table.write(at(5, [1, 2, 3, 4]));
  assert.deepEqual(await table.delete([...at(7, [1, 9]), ...at(4, [2]), ...at(null, [3])]), { deleted: 2 });
  assert.deepEqual(await cluster.request('delete.default.versions', { id: 4, rev: 7 }), { deleted: 1 });
  await table.write(at(6, [1, 4, 9]));
  await table.write(at(1, [3]));
  assert.deepEqual(await idsOf(table), [2, 3]);
  assert.deepEqual(await table.lookupMany([{ id: 1 }, { id: 9 }]), [null, null]);
  await assert.rejects(table.delete({ id: 2, rev: 'soon' }), { code: 'TYPE_MISMATCH' });
  // A partial delete has no sequence, and clears none.
  await table.delete({ id: 2, rev: 1 }, { columns: ['note'] });
  assert.deepEqual(await table.lookup({ id: 2 }), { id: 2, note: null, rev: 5 });
});

test('a delete in a change event always removes its row, and leaves the sequence of its old image', async () => {
  const table = await create('followed', `(${columns})`, "'table.ingest.format' = 'debezium-json'");
  const [insert, remove] = [
    (id, rev) => ({ op: 'c', after: { id, rev } }),
    (id, rev) => ({ op: 'd', before: { id, rev } }),
  ];
  const moved = { op: 'u', before: { id: 3, rev: 5 }, after: { id: 4, rev: 6 } };
  const events = [insert(1, 5), remove(1, 5), insert(1, 4), insert(2, 5), remove(2, 0), moved, insert(3, 4)];
  assert.deepEqual(await cluster.request('write.default.followed', events), { written: events.length });
  assert.deepEqual(await idsOf(table), [4]);
});

test('a write that fails leaves no tombstone, and nor does a delete that the table ignores', async () => {
  const table = await create(
    'undone',
    '(id INT PRIMARY KEY, n TINYINT, rev INT, op STRING)',
    `'bucket.num' = '1', 'rowkind.field' = 'op', 'merge-engine' = 'aggregation', 'fields.n.agg' = 'sum', 'aggregation.remove-record-on-delete' = 'true'`,
  );
  const overflow = [
    { id: 2, n: 100 },
    { id: 2, n: 100 },
  ];
  await assert.rejects(table.write([{ id: 1, rev: 9, op: '-D' }, ...overflow]), { code: 'OUT_OF_RANGE' });
  await table.write(at(1, [1]));
  assert.deepEqual(await idsOf(table), [1]);
  const deaf = await create('deaf', `(${columns})`, "'ignore-delete' = 'true'");
  await deaf.delete(at(9, [1]));
  await deaf.write(at(1, [1]));
  assert.deepEqual(await idsOf(deaf), [1]);
});

test('a tombstone lasts for its time, which ALTER changes, and is then reclaimed', async () => {
  const table = await create('brief', `(${columns})`);
  await table.delete(at(9, [1, 2, 3]));
  clock.time += 7 * dayMs - 1;
  await table.write(at(1, [1]));
  await table.delete(at(9, [4]));
  assert.deepEqual([await idsOf(table), await recordsOf('brief')], [[], 4]);
  clock.time += 1;
  await table.write(at(1, [1, 4]));
  assert.deepEqual([await idsOf(table), await recordsOf('brief')], [[1], 1]);
  await cluster.sql("ALTER TABLE brief SET ('table.tombstone.ttl' = '0')");
  clock.time += 400 * dayMs;
  assert.equal(await recordsOf('brief'), 1);
  await cluster.sql("ALTER TABLE brief SET ('table.tombstone.ttl' = '1h')");
  clock.time += hourMs;
  assert.equal(await recordsOf('brief'), 0);
});

test('a delete may come before its partition, and its tombstone goes with that', async () => {
  const table = await create(
    'parted',
    '(id INT, port STRING, rev INT, PRIMARY KEY (id, port) NOT ENFORCED) PARTITIONED BY (port)',
  );
  const rows = (rev) => ['Oban', 'Wick'].map((port, id) => ({ id, port, rev }));
  await table.delete([...rows(9), { id: 5, port: 'Ayr' }]);
  assert.equal((await cluster.sql('SHOW PARTITIONS parted')).length, 2);
  await cluster.sql("ALTER TABLE parted DROP PARTITION (port = 'Oban')");
  assert.equal(await recordsOf('parted'), 1);
  await table.write(rows(1));
  assert.deepEqual(await idsOf(table), [0]);
  assert.deepEqual(await table.delete({ id: 1, port: 'too long'.repeat(30), rev: 9 }), { deleted: 0 });
});

test('tombstones follow their sequence column through ALTER', async () => {
  const table = await create('altered', `(${columns})`);
  await table.delete(at(9, [1, 2]));
  await cluster.sql(`ALTER TABLE altered DROP note; ALTER TABLE altered ADD extra STRING FIRST;
    ALTER TABLE altered MODIFY rev BIGINT; ALTER TABLE altered RENAME rev TO edition;
    INSERT INTO altered (id, edition) VALUES (1, 8), (2, 5000000000)`);
  assert.deepEqual(await idsOf(table), [2]);
});

test('a rescale carries over the tombstones that it finds, and those that are made while it runs', async () => {
  const table = await create('scaled', `(${columns})`, "'bucket.num' = '1'");
  let count = 5000;
  await table.delete(at(9, range(count)));
  for (const buckets of [3, 1]) {
    let isDone = false;
    const altered = cluster.sql(`ALTER TABLE scaled SET ('bucket.num' = '${buckets}')`).finally(() => {
      isDone = true;
    });
    while (!isDone)
      await table.delete([
        { id: count++, rev: 9 },
        { id: 0, rev: count },
      ]);
    await altered;
  }
  await table.write([...at(8, range(count + 1)), { id: 0, rev: count - 1 }]);
  assert.deepEqual(await idsOf(table), [count]);
  await cluster.sql('TRUNCATE TABLE scaled');
  await table.write(at(8, range(count)));
  assert.equal((await idsOf(table)).length, count);
  assert.equal(await recordsOf('scaled'), 0);
});

test(
  'tombstones outlast kill -9, a trimmed log, a move to a standby, a wiped disk and a restore',
  fullRunOnly,
  async (t) => {
    const { cluster: own, client, nodes, spawn } = await startProcessCluster(t);
    await Promise.all([spawn(), spawn()]);
    const options = "'bucket.num' = '4', 'table.log.ttl' = '1ms', 'table.standby.replicas' = '1'";
    const table = await create('kept', `(${columns})`, options, { client });
    const check = async (kept) => {
      await kept.write(at(8, range(41)));
      assert.deepEqual(await idsOf(kept), [40]);
    };
    // The first half is then in the snapshots alone, and the second in the log alone.
    await table.write(at(1, range(40)));
    await table.delete(at(9, range(20)));
    await waitFor('the log to be trimmed', async () => {
      await client.sql('CALL sys.maintain()');
      return (await client.sql('SELECT * FROM `kept$changelog`')).rows.length === 0;
    });
    await table.delete(at(9, range(40).slice(20)));
    await nodes[0].stop('SIGKILL');
    await check(table);
    await nodes[1].stop('SIGKILL');
    await spawn();
    await check(table);

    const [file, servers] = [join(tempDir(), 'kept.backup'), ['--servers', own.nats.url]];
    for (const args of [
      ['backup', file],
      ['restore', file, '--prefix', 'again'],
    ]) {
      const { code, stderr } = await runCli([...args, ...servers]);
      assert.equal(code, 0, stderr);
    }
    await own.addNode({ prefix: 'again' });
    const restored = await connect({ servers: own.nats.url, prefix: 'again' });
    await check(restored.table('kept')).finally(() => restored.close());
  },
);
