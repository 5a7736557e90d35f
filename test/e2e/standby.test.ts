import assert from 'node:assert/strict';
import { existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { collect, startTestCluster } from '../support/cluster.js';
import { tempDir, waitFor } from '../support/index.js';
import { range } from '../support/load.js';
import { spawnNode } from '../support/process.js';

const rowsOf = (text) => range(200).map((id) => ({ id, text }));
const sorted = async (table) => (await collect(table.scan())).sort((left, right) => left.id - right.id);

function shardsOf({ dataDir }) {
  const files = readdirSync(join(dataDir, 'shards'), { recursive: true }).filter((file) => file.endsWith('.mdb'));
  return files.map((file) => join(dataDir, 'shards', file));
}

test('a standby follows the log, and takes over with neither the snapshot nor the start of the log', async (t) => {
  const snapshots = tempDir();
  const cluster = await startTestCluster({ snapshots });
  const doomed = await spawnNode(cluster.nats.url, { args: ['--snapshots', snapshots, '--lease-ms', '1500'] });
  t.after(() => doomed.stop('SIGKILL').then(() => cluster.stop()));
  await cluster.sql(`CREATE TABLE warm (id INT PRIMARY KEY, text STRING)
    WITH ('bucket.num' = '4', 'table.standby.replicas' = '1', 'table.log.ttl' = '1ms')`);
  const table = cluster.client.table('warm');
  await table.write(rowsOf('older'));
  await waitFor('the logs to be trimmed', async () => {
    await cluster.sql('CALL sys.maintain()');
    return readdirSync(snapshots, { recursive: true }).filter((name) => name.split('/').length === 4).length === 4;
  });
  await table.write(rowsOf('followed'));
  const hasFollowed = (path) => existsSync(path) && readFileSync(path).includes('followed');
  await waitFor('the standby to catch up', () => shardsOf(cluster.nodes[0]).filter(hasFollowed).length >= 2);

  for (const name of readdirSync(snapshots)) rmSync(join(snapshots, name), { recursive: true });
  await table.write(rowsOf('newest'));
  await doomed.stop('SIGKILL');
  assert.deepEqual(await sorted(table), rowsOf('newest'));
});

test('a node has the shards of its share before it serves them, and gets the same ones back after a restart', async (t) => {
  const cluster = await startTestCluster({ nodes: 2 });
  t.after(() => cluster.stop());
  await cluster.sql("CREATE TABLE moved (id INT PRIMARY KEY, text STRING) WITH ('bucket.num' = '12')");
  await cluster.client.table('moved').write(rowsOf('a'));
  const newcomer = await cluster.addNode({ id: 'new' });
  const share = shardsOf(newcomer);
  assert.equal(share.length, 4);
  await cluster.removeNode(newcomer);
  await cluster.client.table('moved').write(rowsOf('b'));
  assert.deepEqual(shardsOf(await cluster.addNode({ id: 'new', dataDir: newcomer.dataDir })), share);
  assert.deepEqual(await sorted(cluster.client.table('moved')), rowsOf('b'));
  assert.deepEqual(
    cluster.log.filter(({ place }) => place),
    [],
  );
});
