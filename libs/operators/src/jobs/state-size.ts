import type { TableRef } from '@millrace/access';
import { mapConcurrently } from '@millrace/async';
import type { ClusterContext } from '@millrace/cluster';
import { metrics } from '@millrace/telemetry';
import { pinnedRef, type StageContext } from '../run/stage-context.js';
import type { Job } from './record.js';

const sizeDeadlineMs = 3000;

/** What a job's state takes in shards and write-back caches; undefined when a bucket of it does not answer in time. */
export async function jobStateBytes(
  cluster: ClusterContext,
  job: Job,
  signal: AbortSignal,
): Promise<number | undefined> {
  try {
    const state = pinnedRef(cluster, { ...cluster.link, signal, deadlineMs: sizeDeadlineMs }, job.value.state);
    const sizes = await mapConcurrently(state.buckets, 16, (bucket) => bucketBytes(state, bucket));
    return sizes.reduce((sum, size) => sum + size, 0);
  } catch {
    return undefined;
  }
}

/** The actors of one number share a bucket, so only that of the first stage which has the number reports it. */
export function observeStateBytes({ job, stageIndex, index, table, link }: StageContext): void {
  if (job.value.plan.stages.findIndex(({ actors }) => actors > index) !== stageIndex) return;
  metrics.jobStateBytes.observe(() => bucketBytes(table(job.value.state), index), link.signal, job.name);
}

async function bucketBytes(state: TableRef, bucket: number): Promise<number> {
  const { shardBytes, cacheBytes = 0 } = await state.ask(bucket, 'stats', null);
  return shardBytes + cacheBytes;
}
