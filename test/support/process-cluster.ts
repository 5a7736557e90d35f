import { connect } from '@millrace/client';
import { startTestCluster } from './cluster.js';
import { type NodeProcess, spawnNode } from './process.js';

/**
 * A cluster whose nodes are processes, for a test to kill. It has none at first, and ends with the test. `client` is
 * patient enough for a failover, and the other options go to `spawnNode`.
 */
export async function startProcessCluster(t, { nats = {}, leaseMs = 1500, ...options } = {}) {
  const cluster = await startTestCluster({ nodes: 0, nats });
  const client = await connect({ servers: cluster.nats.url, timeoutMs: 120_000 });
  const nodes: NodeProcess[] = [];
  t.after(async () => {
    await client.close();
    await Promise.all(nodes.map((node) => node.stop('SIGKILL')));
    await cluster.stop();
  });
  const spawn = async (dataDir?: string) => {
    const node = await spawnNode(cluster.nats.url, { ...options, dataDir, args: ['--lease-ms', String(leaseMs)] });
    nodes.push(node);
    return node;
  };
  return { cluster, client, nodes, spawn };
}
