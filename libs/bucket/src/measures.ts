import { readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { mapConcurrently } from '@millrace/bus';
import { qualifiedName } from '@millrace/model';
import { metrics } from '@millrace/telemetry';
import type { CacheBudget } from './cache-budget.js';
import type { BucketEnvironment } from './environment.js';

/** The unit of `Stats.blocks`. */
const blockBytes = 512;

/** Reports a node's caches and shards until `signal` aborts. */
export function observeStorage(environment: BucketEnvironment, budget: CacheBudget, signal: AbortSignal): void {
  metrics.cacheBytes.observe(() => budget.bytes, signal);
  metrics.cacheLimitBytes.observe(() => environment.cacheBytesMax, signal);
  metrics.shardBytes.observe(() => shardBytes(environment), signal);
}

/** Goes by the files, so that passive shards count and none is opened. Files that vanish meanwhile count as nothing. */
async function shardBytes({ directory, tables }: BucketEnvironment): Promise<[string, number][]> {
  return mapConcurrently(await readdir(directory), 1, async (id): Promise<[string, number]> => {
    const files = await readdir(join(directory, id)).catch(() => []);
    const stats = await mapConcurrently(files, 8, (file) => stat(join(directory, id, file)).catch(() => undefined));
    const table = tables.tableById(id);
    return [table ? qualifiedName(table) : '', stats.reduce((sum, file) => sum + (file?.blocks ?? 0) * blockBytes, 0)];
  });
}
