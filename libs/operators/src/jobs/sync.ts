// Waiting for jobs.
import { ask, type Link } from '@millrace/access';
import type { Address } from '@millrace/bus';
import { awaitMirror, type ClusterContext } from '@millrace/cluster';
import { hasCode, MillraceError, qualifiedName } from '@millrace/model';
import { pollMs, type StageProtocol, type SyncTarget, stageAddresses } from '../run/protocol.js';
import { awaitSwap } from '../views/swap.js';
import { levelBuckets } from './event-time.js';
import { runningJobs } from './graph.js';
import { type Job, latestOf, sourcesOf } from './record.js';
import { type JobStatus, jobStatus } from './status.js';

/** Resolves once every write that was acknowledged before the call has passed through every running job. */
export async function syncJobs(cluster: ClusterContext, signal: AbortSignal): Promise<void> {
  // Queries already see a swap's rows, and its view may have no running job to wait for.
  const link = { ...cluster.link, signal };
  await Promise.all(cluster.catalog.objects('swap').map((swap) => awaitSwap(cluster.catalog, link, swap)));
  const { jobs, graph } = runningJobs(cluster.catalog);
  const feeders = graph.feeders();
  const synced = new Map<string, Promise<void>>();
  const pass = async (id: string): Promise<void> => {
    const job = jobs.get(id) as Job;
    // A streaming query feeds nothing, and its client may be slow.
    if (job.value.isPaused || job.value.plan.sink.kind !== 'table') return;
    await Promise.all((feeders.get(id) ?? []).map(sync));
    await awaitMirrors(cluster, job, signal);
    await drainJob(cluster, job, signal);
    const isLevelled = await levelBuckets(cluster, job, signal).catch((error: unknown) =>
      unlessStopped(cluster, job, error),
    );
    if (isLevelled) await drainJob(cluster, job, signal);
  };
  const sync = (id: string): Promise<void> => {
    const done = synced.get(id) ?? pass(id);
    synced.set(id, done);
    return done;
  };
  await Promise.all([...jobs.keys()].map(sync));
  // A view that was replaced meanwhile has another job, which those downstream must now follow.
  const isReplaced = (job: Job): boolean => job.value.origin.isView === true && !latestOf(cluster.catalog, job);
  if ([...jobs.values()].some(isReplaced)) await syncJobs(cluster, signal);
}

/** Resolves once the retired buckets that a job reads have what their tables held at the call. */
export async function awaitMirrors(cluster: ClusterContext, job: Job, signal: AbortSignal): Promise<void> {
  await Promise.all(sourcesOf(job.value.plan).map(({ table }) => awaitMirror(cluster, table.id, signal)));
}

/** Resolves once all that the job's sources hold, or all that it has read if it is paused, has reached its sink. */
export function drainJob(cluster: ClusterContext, job: Job, signal: AbortSignal): Promise<void> {
  const whileWaiting = async (): Promise<void> => {
    const { heldBy } = await checkedStatus(cluster, job, signal);
    if (!heldBy) return;
    const remedy = 'resume or stop that job';
    throw new MillraceError(heldBy.code, `job ${qualifiedName(job)} cannot go on: ${heldBy.message}; ${remedy}`);
  };
  return passJob(cluster, job, signal, { waivesPause: true, whileWaiting });
}

export interface WaitOptions {
  /** Of a paused job, only what it has read is waited for. */
  readonly waivesPause: boolean;
  /** Called about once a second for each actor that is slow. It may end the wait by throwing. */
  whileWaiting(): Promise<unknown>;
}

/** Resolves once all that the job's sources hold has reached its sink, or the job has been stopped. */
export async function passJob(
  cluster: ClusterContext,
  job: Job,
  signal: AbortSignal,
  { waivesPause, whileWaiting }: WaitOptions,
): Promise<void> {
  const link = { ...cluster.link, signal };
  const drain = async (address: Address<StageProtocol>): Promise<void> => {
    const target = { ...(await horizonOf(link, address, whileWaiting)), isStrict: !waivesPause };
    while (!(await ask(link, address, 'reach', target, pollMs))) await whileWaiting();
  };
  try {
    for (const addresses of stageAddresses(cluster.catalog, job)) await Promise.all(addresses.map(drain));
  } catch (error) {
    await unlessStopped(cluster, job, error);
  }
}

async function unlessStopped({ catalog }: ClusterContext, job: Job, error: unknown): Promise<void> {
  if (hasCode(error, 'JOB_NOT_FOUND', 'TABLE_NOT_FOUND')) await catalog.sync();
  if (latestOf(catalog, job)) throw error;
}

export async function awaitStart(cluster: ClusterContext, job: Job, signal: AbortSignal): Promise<void> {
  const addresses = stageAddresses(cluster.catalog, job).flat();
  const link = { ...cluster.link, signal };
  await Promise.all(addresses.map((address) => horizonOf(link, address, () => checkedStatus(cluster, job, signal))));
}

async function horizonOf(
  link: Link,
  address: Address<StageProtocol>,
  whileWaiting: WaitOptions['whileWaiting'],
): Promise<SyncTarget> {
  for (;;) {
    const target = await ask(link, address, 'horizon', null, pollMs);
    if (target) return target;
    await whileWaiting();
  }
}

/** Nobody should wait for a job that cannot go on. */
async function checkedStatus(cluster: ClusterContext, job: Job, signal: AbortSignal): Promise<JobStatus> {
  const status = await jobStatus(cluster, job, signal);
  const { stuckOn } = status;
  if (stuckOn) throw new MillraceError(stuckOn.code, `job ${qualifiedName(job)} keeps failing: ${stuckOn.message}`);
  return status;
}
