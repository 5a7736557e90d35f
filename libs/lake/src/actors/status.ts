import { ask } from '@millrace/access';
import { mapConcurrently } from '@millrace/async';
import type { ClusterStatus, TableStatus } from '@millrace/bus';
import { type ClusterContext, clusterStatus } from '@millrace/cluster';
import { limits } from '@millrace/model';
import { tieringAddress } from '../commands.js';

/** The lake files that suit one bucket of one partition. */
const bucketBytes = 2 * 1024 ** 3;
const askMsMax = 1000;

export function advisedBuckets(largestPartitionBytes: number): number {
  return Math.min(limits.bucketsMax, Math.max(1, Math.round(largestPartitionBytes / bucketBytes)));
}

/** The cluster's status, with what each tiering actor knows. One that does not answer at once is left out. */
export async function statusWithLake(cluster: ClusterContext): Promise<ClusterStatus> {
  const status = await clusterStatus(cluster);
  const link = { ...cluster.link, deadlineMs: askMsMax };
  const withLake = async (table: TableStatus): Promise<TableStatus> => {
    const state = cluster.catalog.peek(table)?.lake;
    if (!state) return table;
    const lake = await ask(link, tieringAddress(table), 'status', { name: table.name }).catch(() => null);
    if (state.gap !== undefined)
      return { ...table, lake: { bytes: 0, files: 0, advisedBuckets: 1, ...lake, error: state.gap } };
    return lake ? { ...table, lake } : table;
  };
  return { ...status, tables: await mapConcurrently(status.tables, 32, withLake) };
}
