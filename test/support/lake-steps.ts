import { once } from 'node:events';
import { createServer } from 'node:net';
import { createInterface } from 'node:readline';

/**
 * From now on, the lake processes that this process starts wait at each step for `onStep(step, { table, pid, scratchDir })`.
 * A test may look at the cluster there, kill the process, or hold it for good. A step is named after what has just been done:
 * - those of a commit, which commit-steps.js lists, and 'marks' when the buckets have been told of it;
 * - 'locked', 'settled', 'replaced' when the lake has the new rows, and 'restored' when the buckets have them too;
 * - 'branched' between the lake's part and the catalog's part of making or deleting a branch;
 * - 'accepted' when the lake has taken a loss, and the catalog and the buckets do not know yet.
 */
export async function watchLakeSteps(onStep): Promise<void> {
  const server = createServer((socket) => {
    const lines = createInterface({ input: socket.unref() }).on('error', () => undefined);
    socket.on('error', () => undefined);
    lines.once('line', async (line) => {
      const { step, ...at } = JSON.parse(line);
      await onStep(step, at);
      socket.end();
    });
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  const preload = new URL(`lake-steps-preload.js?port=${server.address().port}`, import.meta.url);
  const loader = `if (/lake.dist.process/.test(process.argv[1])) await import(${JSON.stringify(preload)})`;
  process.env.NODE_OPTIONS = `${process.env.NODE_OPTIONS ?? ''} --import=data:text/javascript,${encodeURIComponent(loader)}`;
}
