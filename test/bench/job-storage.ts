import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { open } from 'lmdb';
import { sum } from './measure.js';
import type { startMillrace } from './millrace.js';
import type { JobStorage } from './store.js';
import { diskBytes } from './usage.js';

type Cluster = Awaited<ReturnType<typeof startMillrace>>;

/** An idle actor lets go of its last output after 2 s, and the log of that is trimmed after 1 s more. */
const settleMs = 4000;

/** By table id, the bytes of its logs. */
async function logBytes({ client }: Cluster): Promise<Map<string, number>> {
  const bytes = new Map<string, number>();
  for await (const { config, state } of (await client.bus.connection.jetstreamManager()).streams.list()) {
    const table = /__log_(.+)_\d+$/.exec(config.name)?.[1];
    if (table) bytes.set(table, (bytes.get(table) ?? 0) + state.bytes);
  }
  return bytes;
}

function filesOf({ node }: Cluster, matches: (path: string) => boolean): string[] {
  const paths = readdirSync(node.dataDir, { recursive: true, encoding: 'utf8' });
  return paths.filter(matches).map((path) => join(node.dataDir, path));
}

async function usedBytes(path: string): Promise<number> {
  const database = open({ path, noSubdir: true, readOnly: true });
  const { pageSize, treeBranchPageCount, treeLeafPageCount, overflowPages } = database.getStats();
  await database.close();
  return pageSize * (treeBranchPageCount + treeLeafPageCount + overflowPages);
}

/** Call it just before a job starts. Every table that appears from then on counts as the job's own. */
export async function watchJobStorage(cluster: Cluster): Promise<() => Promise<JobStorage>> {
  const others = await logBytes(cluster);
  const stored = async () => {
    const own = new Map([...(await logBytes(cluster))].filter(([table]) => !others.has(table)));
    const paths = filesOf(cluster, (path) => own.has(basename(dirname(path))));
    const logs = sum(own.values());
    return { logs, files: logs + sum(paths.map(diskBytes)), shards: paths.filter((path) => path.endsWith('.mdb')) };
  };
  return async () => {
    const { files: untrimmed } = await stored();
    await sleep(settleMs);
    await cluster.client.sql('CALL sys.maintain()');
    const { logs, files, shards } = await stored();
    assert.ok(shards.length > 0, "the job's shards were not found");
    const state = logs + sum(await Promise.all(shards.map(usedBytes)));
    return {
      untrimmed,
      files,
      state,
      scratch: sum(filesOf(cluster, (path) => basename(path) === 'joins.mdb').map(diskBytes)),
    };
  };
}
