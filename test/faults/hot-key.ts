import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startTestCluster } from '../support/cluster.js';
import { range } from '../support/load.js';
import { spawnNode } from '../support/process.js';

test('a key with 100,000 matches passes through a node with a small heap', async (t) => {
  const cluster = await startTestCluster({ nodes: 0 });
  const node = await spawnNode(cluster.nats.url, {
    nodeArgs: ['--max-old-space-size=160'],
    args: ['--cache-bytes', '16mb', '--lease-ms', '30000'],
  });
  t.after(() => node.stop().finally(() => cluster.stop()));
  await cluster.sql(`
    CREATE TABLE fans (star INT, fan INT, PRIMARY KEY (star, fan) NOT ENFORCED) WITH ('bucket.key' = 'star');
    CREATE TABLE posts (star INT, post INT, PRIMARY KEY (star, post) NOT ENFORCED) WITH ('bucket.key' = 'star');
    CREATE TABLE alerts (fan INT, post INT)`);
  for (const part of range(10)) {
    await cluster.client.table('fans').write(range(10_000).map((fan) => ({ star: 1, fan: 10_000 * part + fan })));
  }
  const pairs = 'FROM posts p LEFT JOIN fans f ON p.star = f.star';
  await cluster.sql(`CREATE MATERIALIZED VIEW reach AS SELECT COUNT(*) AS pairs, SUM(fan) AS fans ${pairs};
    INSERT INTO alerts /*+ OPTIONS('sink.ignore-delete' = 'true') */ SELECT fan, post ${pairs} WHERE post = 0`);
  const totals = async (query) => (await cluster.client.sql(`CALL sys.sync(); ${query}`)).rows[0].map(Number);
  const fanSum = (100_000 * 99_999) / 2;

  // One step, whose 2 million joined rows would not fit.
  await cluster.client.table('posts').write(range(20).map((post) => ({ star: 1, post })));
  assert.deepEqual(await totals('SELECT * FROM reach'), [2_000_000, 20 * fanSum]);
  assert.deepEqual(await totals('SELECT COUNT(*), SUM(fan) FROM alerts'), [100_000, fanSum]);
  await cluster.sql('DELETE FROM posts WHERE post = 1');
  assert.deepEqual(await totals('SELECT * FROM reach'), [1_900_000, 19 * fanSum]);
});
