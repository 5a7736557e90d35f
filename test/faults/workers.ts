import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { after, test } from 'node:test';
import { startTestCluster } from '../support/cluster.js';
import { waitFor } from '../support/index.js';
import { tallyLoad, tallyTable } from '../support/load.js';
import { isRunning, spawnNode } from '../support/process.js';

const cluster = await startTestCluster({ nodes: 0 });
const nodes = [];
after(async () => {
  await Promise.all(nodes.map((node) => node.stop('SIGKILL')));
  await cluster.stop();
});

async function spawn(id, dataDir) {
  const args = ['--id', id, '--workers', '2', '--lease-ms', '2000'];
  nodes.push(await spawnNode(cluster.nats.url, { dataDir, args }));
  return nodes.at(-1);
}

const workersOf = (node) =>
  node.output
    .split('\n')
    .filter((line) => line.includes('a worker is ready'))
    .map((line) => JSON.parse(line).pid);

const readiness = async (node) => (await fetch(`http://127.0.0.1:${node.httpPort}/readyz`)).status;
const serving = async () =>
  (await cluster.client.status()).nodes.flatMap(({ id, slots }) => (slots > 0 ? [id] : [])).sort();

test('workers share a node, are restarted, hand over on SIGTERM and die with their parent', async () => {
  const first = await spawn('a');
  assert.deepEqual(readdirSync(first.dataDir).sort(), ['worker-0', 'worker-1']);
  await waitFor('both workers to serve', async () => String(await serving()) === 'a-w0,a-w1');
  await cluster.sql(tallyTable('tally', "'bucket.num' = '8'"));
  const writers = tallyLoad(cluster.client.table('tally'), 16);
  await writers.advance();

  const victim = await waitFor('the workers to name themselves', () => workersOf(first)[1]);
  process.kill(victim, 'SIGKILL');
  await waitFor('the node to be unready', async () => (await readiness(first)) === 503);
  await waitFor('the node to be ready again', async () => (await readiness(first)) === 200);
  assert.match(first.output, /a worker ended, and is started again.*SIGKILL/);
  await writers.advance();

  const second = await spawn('b');
  await first.stop();
  assert.deepEqual(await first.exited, [0, null]);
  assert.deepEqual(workersOf(first).filter(isRunning), []);
  await writers.advance();
  await writers.finish();
  assert.deepEqual(await serving(), ['b-w0', 'b-w1']);
  assert.doesNotMatch(second.output, /lease ran out","node":"a-/);

  await second.stop('SIGKILL');
  assert.equal(workersOf(second).length, 2);
  await waitFor('the orphans to end', () => !workersOf(second).some(isRunning));
});
