// Waiting for jobs.
import { ask } from '@millrace/access';
import type { Address } from '@millrace/bus';
import { awaitMirror, type ClusterContext } from '@millrace/cluster';
import { hasCode, lineageOf, MillraceError, qualifiedName } from '@millrace/model';
import type { TableId } from '../job-plan.js';
import { type Milestone, pollMs, type StageProtocol, stageAddresses } from '../run/protocol.js';
import { type Job, jobsOf, latestOf, sourcesOf } from './record.js';
import { jobStatus } from './status.js';

/** Resolves once every write that was acknowledged before the call has passed through every running job. */
export async function syncJobs(cluster: ClusterContext, signal: AbortSignal): Promise<void> {
  const { catalog } = cluster;
  const lineage = ({ id }: TableId): string => {
    const table = catalog.tableById(id);
    return table ? lineageOf(table) : id;
  };
  // A streaming query feeds nothing, and its client may be slow.
  const jobs = jobsOf(catalog).filter(({ value }) => !value.isPaused && value.plan.sink.kind === 'table');
  const synced = new Map<Job, Promise<void> | undefined>();
  const sync = (job: Job): Promise<void> | undefined => {
    // A job that is met again before it has its promise is part of a cycle of lookups, which is passed once.
    if (synced.has(job)) return synced.get(job);
    synced.set(job, undefined);
    const sources = sourcesOf(job.value.plan).map(({ table }) => table);
    const read = new Set(sources.map(lineage));
    const feeders = jobs.filter((other) => read.has(lineage(other.value.plan.sink.table))).map(sync);
    const done = Promise.all(feeders).then(async () => {
      await Promise.all(sources.map(({ id }) => awaitMirror(cluster, id, signal)));
      await drainJob(cluster, job, signal);
    });
    synced.set(job, done);
    return done;
  };
  await Promise.all(jobs.map(sync));
}

/** Resolves once all that the job's sources hold, or all that it has read if it is paused, has reached its sink. */
export async function drainJob(cluster: ClusterContext, job: Job, signal: AbortSignal): Promise<void> {
  const link = { ...cluster.link, signal };
  const drain = async (address: Address<StageProtocol>): Promise<void> => {
    const milestone = await horizonOf(cluster, job, address, signal);
    while (!(await ask(link, address, 'reach', milestone, pollMs))) await checkHealth(cluster, job, signal);
  };
  try {
    for (const addresses of stageAddresses(cluster.catalog, job)) await Promise.all(addresses.map(drain));
  } catch (error) {
    if (hasCode(error, 'JOB_NOT_FOUND', 'TABLE_NOT_FOUND')) await cluster.catalog.sync();
    if (latestOf(cluster.catalog, job)) throw error;
  }
}

export async function awaitStart(cluster: ClusterContext, job: Job, signal: AbortSignal): Promise<void> {
  const addresses = stageAddresses(cluster.catalog, job).flat();
  await Promise.all(addresses.map((address) => horizonOf(cluster, job, address, signal)));
}

async function horizonOf(
  cluster: ClusterContext,
  job: Job,
  address: Address<StageProtocol>,
  signal: AbortSignal,
): Promise<Milestone> {
  for (;;) {
    const milestone = await ask({ ...cluster.link, signal }, address, 'horizon', null, pollMs);
    if (milestone) return milestone;
    await checkHealth(cluster, job, signal);
  }
}

/** Nobody should wait for a job that cannot go on. */
async function checkHealth(cluster: ClusterContext, job: Job, signal: AbortSignal): Promise<void> {
  const { stuckOn } = await jobStatus(cluster, job, signal);
  if (stuckOn) throw new MillraceError(stuckOn.code, `job ${qualifiedName(job)} keeps failing: ${stuckOn.message}`);
}
