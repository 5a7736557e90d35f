import { readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { mapConcurrently } from '@millrace/async';
import { qualifiedName } from '@millrace/model';
import { metrics } from '@millrace/telemetry';
import type { CacheBudget } from '../cache/cache-budget.js';
import type { BucketEnvironment } from '../environment.js';

/** The unit of `Stats.blocks`. */
const blockBytes = 512;

/** Reports a node's caches and shards until `signal` aborts. */
export function observeStorage(environment: BucketEnvironment, budget: CacheBudget, signal: AbortSignal): void {
  metrics.cacheBytes.observe(() => budget.bytes, signal);
  metrics.cacheLimitBytes.observe(() => environment.cacheBytesMax, signal);
  metrics.shardBytes.observe(() => shardBytes(environment), signal);
}

/** Goes by the files, so that passive shards count and none is opened. Files that vanish meanwhile count as nothing. */
async function shardBytes({ directory, tables }: BucketEnvironment): Promise<[string, number | undefined][]> {
  return mapConcurrently(await readdir(directory), 1, async (id): Promise<[string, number | undefined]> => {
    const table = tables.tableById(id);
    return [table ? qualifiedName(table) : '', await directoryBytes(join(directory, id)).catch(() => undefined)];
  });
}

async function directoryBytes(directory: string): Promise<number> {
  const files = (await readdir(directory).catch(unlessGone)) ?? [];
  const stats = await mapConcurrently(files, 8, (file) => stat(join(directory, file)).catch(unlessGone));
  return stats.reduce((sum, file) => sum + (file?.blocks ?? 0) * blockBytes, 0);
}

function unlessGone(error: NodeJS.ErrnoException): undefined {
  if (error.code !== 'ENOENT' && error.code !== 'ENOTDIR') throw error;
}
