import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startTestCluster, take } from '../support/cluster.js';
import { waitFor } from '../support/index.js';
import { Link } from '../support/link.js';
import { range } from '../support/load.js';

test('streaming queries and dropped tables leave no tombstones, and a node that was away misses no drop', async (t) => {
  const cluster = await startTestCluster();
  const link = await Link.to([cluster.nats.port]);
  t.after(() => cluster.stop().then(() => link.close()));
  const manager = await cluster.connection.jetstreamManager();
  const keys = async () => {
    const { state } = await manager.streams.info('KV_millrace__catalog', { subjects_filter: '>' });
    return Object.keys(state.subjects).map((subject) => subject.split('.').slice(3).join('.'));
  };
  await cluster.addNode({ servers: link.url });
  await cluster.sql('CREATE TABLE boats (id INT PRIMARY KEY, port INT); CREATE TABLE gone (id INT)');
  await cluster.sql('INSERT INTO boats VALUES (1, 1)');
  link.cut();
  await waitFor('the drop', () => cluster.sql('DROP TABLE IF EXISTS gone'));
  const query = 'SELECT port, COUNT(*) FROM boats GROUP BY port';
  for (const _ of range(3)) await take(cluster.client.session().pages(query, { mode: 'streaming' }), 1);
  await waitFor('the jobs to go', async () => (await cluster.sql('SHOW JOBS')).length === 0);
  await cluster.sql('CREATE TABLE newest (id INT)');
  const live = ['table.default.boats', 'table.default.newest'];
  // The newest message always stays.
  const isSwept = async () => (await keys()).filter((key) => !live.includes(key) && key !== 'transaction').length === 0;
  await waitFor('the sweep', isSwept, 150_000);

  link.heal();
  await waitFor('the node to join again', async () => (await cluster.client.status()).nodes.length === 2);
  await cluster.removeNode();
  assert.deepEqual((await cluster.client.sql('SHOW TABLES')).rows.flat(), ['boats', 'newest']);
  await cluster.client.sql(
    'CREATE TABLE gone (id INT PRIMARY KEY); CREATE MATERIALIZED VIEW ports AS SELECT DISTINCT port FROM boats',
  );
  await cluster.client.sql('CALL sys.sync()');
  assert.deepEqual((await cluster.client.sql('SELECT * FROM ports')).rows, [[1]]);
});
