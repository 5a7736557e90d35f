import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { decodeEntry } from '@millrace/cluster';
import { onCatalogWrite } from '../support/catalog-writes.js';
import { runCli } from '../support/cli.js';
import { startTestCluster } from '../support/cluster.js';
import { tempDir, waitFor } from '../support/index.js';
import { range } from '../support/load.js';
import { spawnNode } from '../support/process.js';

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

  // As a log table it gets a new table, and `total` is built again with it.
  const asLog = 'CREATE OR REPLACE MATERIALIZED VIEW loads AS SELECT dock, CAST(tons * 5 AS BIGINT) AS tons FROM lifts';
  await killedIn(asLog, 'job.default.total-next');
  node = await start(node.dataDir);
  assert.deepEqual(await totals(cluster), [2400n, 2400n]);
  await killedIn(asLog, 'swap.default.total');
  node = await start(node.dataDir);
  await lift(cluster.client);
  assert.deepEqual(await totals(cluster), [6000n, 6000n]);
  const jobs = async () => (await cluster.sql('SHOW JOBS')).length;
  await waitFor('the jobs of the killed statements to go', async () => (await jobs()) === 2, 180_000);
});
