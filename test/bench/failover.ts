import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '@millrace/client';
import { startTestNatsCluster } from '../support/index.js';
import { spawnNode } from '../support/process.js';
import { type Benchmark, inMillions, pipelined, range, scaled } from './measure.js';

const [rowsInAll, buckets, probes] = [1_000_000, 12, 64];

/** Three NATS servers and three nodes with default settings, and a filled table. */
async function withCluster<T>(rows: number, standbys: number, use: (cluster) => Promise<T>): Promise<T> {
  const nats = await startTestNatsCluster();
  const client = await connect({ servers: nats.url });
  const nodes = [];
  const start = async (index: number, dataDir?: string) => {
    nodes[index] = await spawnNode(nats.url, { dataDir, args: ['--id', `n${index}`, '--replicas', '3'] });
  };
  try {
    for (const index of range(0, 3)) await start(index);
    await client.sql(`CREATE TABLE t (id INT PRIMARY KEY, n BIGINT, text STRING) WITH ('bucket.num' = '${buckets}',
      'table.standby.replicas' = '${standbys}', 'table.merge-engine' = 'aggregation', 'fields.n.agg' = 'sum')`);
    const table = client.table('t');
    await pipelined(rows, 1000, 4, (from, to) => table.write(range(from, to).map((id) => ({ id, text: `row ${id}` }))));
    // A standby catches up every two seconds.
    await sleep(5000);
    return await use({ table, nodes, start });
  } finally {
    await client.close();
    await Promise.all(nodes.map((node) => node.stop('SIGKILL')));
    await nats.stop();
  }
}

/** Writes to every bucket and reads back, again and again, during `fault` and once after it. */
async function probing(table, fault: () => Promise<unknown>) {
  const keys = range(0, probes).map((id) => ({ id }));
  const count = async () => (await table.lookupMany(keys)).map((row) => Number(row?.n ?? 0));
  let [expected, isOver, longestMs, failed] = [await count(), false, 0, 0];
  const faulting = fault().finally(() => {
    isOver = true;
  });
  faulting.catch(() => undefined);
  for (let isLast = false; !isLast; await sleep(10)) {
    isLast = isOver;
    const start = performance.now();
    const counts = await table
      .write(keys.map(({ id }) => ({ id, n: 1 })))
      .then(count)
      .catch(() => undefined);
    longestMs = Math.max(longestMs, performance.now() - start);
    if (counts)
      assert.deepEqual(
        counts,
        expected.map((n) => n + 1),
        'a write was lost or doubled',
      );
    else failed++;
    expected = counts ?? (await count());
  }
  await faulting;
  return { seconds: longestMs / 1000, failed };
}

/** How long a write to every bucket and its read-back can take when a node is killed, and under a rolling restart. */
export const failover: Benchmark = {
  name: 'failover',
  async *run({ size, rounds }) {
    const rows = scaled(rowsInAll, size);
    for (const standbys of [0, 1]) {
      const kills = [];
      const restarts = [];
      await withCluster(rows, standbys, async ({ table, nodes, start }) => {
        for (const round of range(0, rounds)) {
          const node = nodes[round % nodes.length];
          kills.push(await probing(table, () => node.stop('SIGKILL')));
          await start(round % nodes.length, node.dataDir);
        }
        const restartAll = async () => {
          for (const [index, node] of nodes.entries()) await node.stop().then(() => start(index, node.dataDir));
        };
        if (standbys === 0) for (const _ of range(0, rounds)) restarts.push(await probing(table, restartAll));
      });
      const name = `Serving again after kill -9, ${inMillions(rows)} rows${standbys ? ', with standbys' : ''}`;
      yield { name, unit: 's', samples: kills.map(({ seconds }) => seconds), now: { atMost: 5 } };
      if (restarts.length === 0) continue;
      const failed = restarts.reduce((sum, each) => sum + each.failed, 0);
      yield { name: 'SDK calls failed in all rolling restarts', unit: 'calls', samples: [failed], now: { atMost: 0 } };
      yield { name: 'Longest call in a rolling restart', unit: 's', samples: restarts.map(({ seconds }) => seconds) };
    }
  },
};
