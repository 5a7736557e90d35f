import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { startTestCluster } from '../support/cluster.js';
import { watchLakeSteps } from '../support/lake-steps.js';
import { range } from '../support/load.js';
import { waitFor } from '../support/wait-for.js';
import { sqlOf, tiered } from './support.js';

const cluster = await startTestCluster({ nodes: 0 });
after(() => cluster.stop());
const { sql, expect, write } = sqlOf(cluster);

test('one of two nodes tiers the buckets of both, and the other goes on when it leaves', async () => {
  const committers = [];
  const nodes = [await cluster.addNode(), await cluster.addNode()];
  await watchLakeSteps((step, { scratchDir }) => {
    if (step === 'snapshot') committers.push(nodes.findIndex(({ dataDir }) => scratchDir.startsWith(`${dataDir}/`)));
  });
  await waitFor('an even spread', async () =>
    (await cluster.client.status()).nodes.every(({ slots }) => slots === 512),
  );
  await sql(`CREATE TABLE buoys (id INT PRIMARY KEY, round INT) WITH ('bucket.num' = '4', ${tiered})`);
  const model = new Map();
  const change = async (round) => {
    const rows = range(40, 20 * round).map((id) => ({ id, round }));
    await write('buoys', rows);
    for (const { id } of rows) model.set(id, [id, round]);
    await cluster.request('delete.default.buoys', { id: round });
    model.delete(round);
  };

  await change(0);
  await sql("CALL sys.tier('buoys')");
  const tieredRows = [...model.values()];
  await change(1);
  await expect('SELECT * FROM `buoys$lake`', tieredRows);
  await expect('SELECT * FROM buoys', [...model.values()]);

  const [first, ...others] = new Set(committers.splice(0));
  assert.deepEqual(others, []);
  await cluster.removeNode(cluster.nodes[first]);
  await change(2);
  await expect('SELECT * FROM buoys', [...model.values()]);
  await expect("CALL sys.tier('buoys'); SELECT * FROM `buoys$lake`", [...model.values()]);
  assert.deepEqual([...new Set(committers)], [1 - first]);
});
