// A statement that changes several entries of the catalog happens whole or not at all, wherever it is cut short.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { decodeEntry } from '@millrace/cluster';
import { CatalogReplica } from '../../libs/cluster/src/catalog/replica.js';
import { runCli } from '../support/cli.js';
import { startTestCluster } from '../support/cluster.js';
import { tempDir } from '../support/index.js';
import { range } from '../support/load.js';
import { spawnNode } from '../support/process.js';

/** Hears each write to the catalog as it is sent to NATS. */
async function onCatalogWrite(cluster, listener) {
  const callback = (_, { subject, data }) =>
    listener(subject.split('.').slice(3).join('.'), data.length > 0 ? data : undefined);
  const subscription = cluster.connection.subscribe('$KV.millrace__catalog.>', { callback });
  await cluster.connection.flush();
  return subscription;
}

test('after each single write to the catalog, users see it as it was before the statement or after', async (t) => {
  const cluster = await startTestCluster();
  t.after(() => cluster.stop());
  const watchers = [];
  const replica = new CatalogReplica({ watch: (watcher) => watchers.push(watcher) }, console, undefined);
  const shown = () =>
    [
      ...replica.databases().map(({ name }) => name),
      ...replica.tables().flatMap(({ name, owner, partitions }) => (owner ? [] : `${name}/${partitions.length}`)),
      ...replica
        .objects()
        .flatMap(({ kind, name, value }) =>
          kind === 'swap' || value.origin?.replaces ? [] : `${kind} ${name} ${value.origin?.text ?? value.text}`,
        ),
    ]
      .sort()
      .join('\n');
  const states = [];
  await onCatalogWrite(cluster, (key, value) => {
    watchers[0].entry({ key, value, revision: replica.revision + 1 });
    if (shown() !== states.at(-1)) states.push(shown());
  });
  const session = cluster.client.session();
  await session.sql(`CREATE DATABASE yard; USE yard;
    CREATE TABLE hulls (hull INT PRIMARY KEY, tons INT);
    CREATE TABLE copies (hull INT PRIMARY KEY, tons INT);
    CREATE TABLE days (day STRING, tons INT) PARTITIONED BY (day);
    SET 'pipeline.name' = 'both'`);
  for (const statement of [
    'CREATE MATERIALIZED VIEW heavy AS SELECT * FROM hulls WHERE tons > 9',
    'CREATE OR REPLACE MATERIALIZED VIEW heavy AS SELECT * FROM hulls WHERE tons > 99',
    'CREATE OR REPLACE MATERIALIZED VIEW heavy AS SELECT MAX(tons) AS tons FROM hulls',
    "CREATE MATERIALIZED VIEW daily FRESHNESS = INTERVAL '1' DAY AS SELECT * FROM hulls",
    'EXECUTE STATEMENT SET BEGIN INSERT INTO copies SELECT * FROM hulls; INSERT INTO copies SELECT -hull, tons FROM hulls; END',
    "STOP JOB 'both'",
    "ALTER TABLE days ADD PARTITION (day = 'mon') PARTITION (day = 'tue')",
    "ALTER TABLE days DROP PARTITION (day = 'mon'), PARTITION (day = 'tue')",
    'DROP MATERIALIZED VIEW daily',
    'DROP MATERIALIZED VIEW heavy',
    'CREATE MATERIALIZED VIEW light AS SELECT * FROM hulls WHERE tons < 9',
    'DROP DATABASE yard CASCADE',
  ]) {
    await cluster.connection.flush();
    const before = states.length;
    await session.sql(statement);
    await cluster.connection.flush();
    assert.equal(states.length, before + 1, `${statement} went through:\n${states.slice(before - 1).join('\n\n')}`);
  }
  assert.deepEqual([shown(), replica.tables()], ['default', []]);
});

test('a view is whole after kill -9 in its creation and in its replacement, and in a backup from that moment', async (t) => {
  const cluster = await startTestCluster({ nodes: 0 });
  const start = (dataDir?) => spawnNode(cluster.nats.url, { dataDir, args: ['--id', 'a', '--lease-ms', '1500'] });
  let node = await start();
  t.after(() => node.stop().finally(() => cluster.stop()));
  /** Kills the node as it stores the transaction that writes a key with this start. */
  const killedIn = async (statement, start) => {
    const watch = await onCatalogWrite(cluster, (_, value) => {
      if (value && decodeEntry(value).writes?.some(([key]) => key.startsWith(start))) node.kill();
    });
    const abort = new AbortController();
    const sent = cluster.sql(statement, { signal: abort.signal }).catch(() => undefined);
    await node.exited;
    watch.unsubscribe();
    abort.abort();
    await sent;
  };
  // The view adds up what it is sent, so a page that reached it twice would show.
  const sums =
    "(PRIMARY KEY (dock) NOT ENFORCED) WITH ('merge-engine' = 'aggregation', 'fields.tons.aggregate-function' = 'sum')";
  const view = (factor) => `VIEW loads ${sums} AS SELECT dock, tons * ${factor} AS tons FROM lifts`;
  const lift = (client) => client.table('lifts').write(range(400).map((index) => ({ dock: index % 8, tons: 1 })));
  const totals = async (on) =>
    (await on.sql('CALL sys.sync(); SELECT (SELECT SUM(tons) FROM loads), tons FROM total'))[0];

  await cluster.sql("CREATE TABLE lifts (dock INT, tons INT) WITH ('bucket.num' = '2')");
  await lift(cluster.client);
  await killedIn(`CREATE MATERIALIZED ${view(1)}`, 'job.default.loads');
  node = await start();
  await cluster.sql(`CREATE MATERIALIZED ${view(1).replace('VIEW', 'VIEW IF NOT EXISTS')};
    CREATE MATERIALIZED VIEW total AS SELECT SUM(tons) AS tons FROM loads`);
  assert.deepEqual(await totals(cluster), [400n, 400n]);

  await killedIn(`CREATE OR REPLACE MATERIALIZED ${view(2)}`, 'job.default.loads-next');
  node = await start(node.dataDir);
  assert.deepEqual(await totals(cluster), [400n, 400n]);

  await killedIn(`CREATE OR REPLACE MATERIALIZED ${view(3)}`, 'swap.');
  const file = join(tempDir(), 'swapping.backup');
  const restored = await startTestCluster({ nodes: 0 });
  t.after(() => restored.stop());
  for (const [command, { nats }] of Object.entries({ backup: cluster, restore: restored })) {
    const { code, stderr } = await runCli([command, file, '--servers', nats.url]);
    assert.equal(code, 0, stderr);
  }
  [node] = await Promise.all([start(node.dataDir), restored.addNode()]);
  for (const each of [cluster, restored]) {
    await lift(each.client);
    assert.deepEqual(await totals(each), [2400n, 2400n]);
  }
});
