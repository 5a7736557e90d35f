import { readdirSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { startMillrace } from './millrace.js';
import type { JobStorage } from './store.js';

type Cluster = Awaited<ReturnType<typeof startMillrace>>;

const stateLogTtlMs = 1000;

/** By table id, the bytes of its logs. */
async function logBytes({ client }: Cluster): Promise<Map<string, number>> {
  const bytes = new Map<string, number>();
  for await (const { config, state } of (await client.bus.connection.jetstreamManager()).streams.list()) {
    const table = /__log_(.+)_\d+$/.exec(config.name)?.[1];
    if (table) bytes.set(table, (bytes.get(table) ?? 0) + state.bytes);
  }
  return bytes;
}

function diskBytes({ node }: Cluster, matches: (path: string) => boolean): number {
  const paths = readdirSync(node.dataDir, { recursive: true, encoding: 'utf8' }).filter(matches);
  const blocksOf = (path: string) => statSync(join(node.dataDir, path), { throwIfNoEntry: false })?.blocks ?? 0;
  return paths.reduce((sum, path) => sum + 512 * blocksOf(path), 0);
}

/** Call it just before a job starts. Every table that appears from then on counts as the job's own. */
export async function watchJobStorage(cluster: Cluster): Promise<() => Promise<JobStorage>> {
  const others = await logBytes(cluster);
  const stored = async () => {
    const own = new Map([...(await logBytes(cluster))].filter(([table]) => !others.has(table)));
    const shards = diskBytes(cluster, (path) => own.has(basename(dirname(path))));
    return [...own.values()].reduce((sum, bytes) => sum + bytes, shards);
  };
  return async () => {
    const untrimmed = await stored();
    await sleep(stateLogTtlMs);
    await cluster.client.sql('CALL sys.maintain()');
    return { untrimmed, state: await stored(), scratch: diskBytes(cluster, (path) => basename(path) === 'joins.mdb') };
  };
}
