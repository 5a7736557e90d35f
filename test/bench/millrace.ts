import { connect } from '@millrace/client';
import { startTestNats } from '../support/nats.js';
import { type NodeProcess, spawnNode } from '../support/process.js';
import { profileArgs } from './profile.js';

/**
 * `lazy` leaves syncing to the background, as Fluss does. `second` has NATS sync once a second, as Redis does with
 * `appendfsync everysec`. `always` syncs before each ack.
 */
export type Durability = 'lazy' | 'second' | 'always';

const natsOptions = { lazy: {}, second: { config: 'jetstream { sync_interval: "1s" }' }, always: { sync: true } };

/** As `npm start` and the image have it. */
const youngHeap = '--max-semi-space-size=32';

export const connectSdk = (servers: string) => connect({ servers, timeoutMs: 120_000 });

/** One nats-server and one node, each a process of its own, and the SDK in this one. */
export async function startMillrace(durability: Durability, nodeArgs: string[] = [], args: string[] = []) {
  const nats = await startTestNats(natsOptions[durability]);
  const extra = process.env.MILLRACE_BENCH_NODE_ARGS?.split(' ') ?? [];
  const node = await spawnNode(nats.url, { args, nodeArgs: [youngHeap, ...nodeArgs, ...profileArgs(), ...extra] });
  const client = await connectSdk(nats.url);
  const stop = async () => {
    await client.close();
    // Its data is thrown away, so there is no point in a last flush.
    await node.stop('SIGKILL');
    await nats.kill();
  };
  const processes = { servers: { node: node.pid, nats: nats.pid }, drivers: { sdk: process.pid } };
  return { nats, node, client, processes, stop };
}

/** The node needs `--trace-gc`. The heap peaks just before a collection, and each line of the trace has its size then. */
export async function peakHeapMegabytes(node: NodeProcess, run: () => Promise<unknown>): Promise<number> {
  let peak = 0;
  const read = () => {
    for (const [, used] of node.output.matchAll(/([\d.]+) \([\d.]+\) ->/g)) peak = Math.max(peak, Number(used));
    node.output = '';
  };
  const watch = setInterval(read, 200);
  await run().finally(() => clearInterval(watch));
  read();
  return peak * 1.048576;
}
