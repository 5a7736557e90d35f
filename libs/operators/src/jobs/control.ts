// Starting, pausing and stopping jobs. Each change is one transaction of the catalog, however many jobs it concerns.

import { randomBytes } from 'node:crypto';
import type { CatalogCommand } from '@millrace/bus';
import { areNodesUpgraded, type ClusterContext, changeCatalog, type NewTable, newTable } from '@millrace/cluster';
import { checkName, MillraceError, type TableName } from '@millrace/model';
import type { TableSpec } from '@millrace/schema';
import { lateFillerNotices } from '../fillers/late-notices.js';
import { type JobPlan, readsOf, tableIdOf } from '../job-plan.js';
import { stateTableSpec } from '../state/store.js';
import { checkNoCycle } from './cycles.js';
import { releaseHistory, withHistory } from './history.js';
import { type Job, type JobOrigin, type JobRecord, jobOf, jobsOf, latestOf, recordVersionOf } from './record.js';
import { awaitStart, drainJob } from './sync.js';

const stagesMax = 64;
/** How long STOP JOB waits for the rows that the job has read to reach its sink. */
const drainMsMax = 10_000;

export interface JobRequest {
  readonly name: TableName;
  readonly origin: JobOrigin;
  readonly plan: JobPlan;
  /** Its sink, if that is created with it. */
  readonly sink?: NewTable;
}

/** A table that users do not see. It is removed once no job uses it, unless `owner` is a process that still runs. */
export function hiddenTable(database: string, owner: string, spec: TableSpec, firstSlot?: number): NewTable {
  const name = `__job_${randomBytes(8).toString('hex')}`;
  return newTable({ database, name }, spec, { owner, ...(firstSlot !== undefined && { firstSlot }) });
}

/**
 * Starts all of the jobs or none, and resolves once every actor has fixed where it starts. Throws ALREADY_EXISTS if a
 * name is taken.
 */
export async function startJobs(
  cluster: ClusterContext,
  requests: readonly JobRequest[],
  signal: AbortSignal,
): Promise<{ jobs: Job[]; notices: readonly string[] }> {
  const jobs: Job[] = [];
  const commands: CatalogCommand[] = [];
  const sinks = requests.flatMap(({ sink }) => sink ?? []);
  try {
    for (const request of requests) {
      const { job, state } = await prepared(cluster, request);
      jobs.push(job);
      commands.push(state.command, { kind: 'put-object', object: job, ifExists: 'fail' });
    }
    const isStored = (): boolean => jobs.every((job) => latestOf(cluster.catalog, job));
    const notices = await transact(cluster, [...sinks.map(({ command }) => command), ...commands], isStored);
    // Another node may have started the rest of a cycle meanwhile.
    checkNoCycle(
      requests.map(({ plan }) => plan),
      jobsOf(cluster.catalog),
    );
    await Promise.all(jobs.map((job) => awaitStart(cluster, job, signal)));
    return { jobs, notices: [...notices, ...(await lateFillerNotices(cluster, jobs, signal))] };
  } catch (error) {
    const drops = sinks.map(
      ({ table }): CatalogCommand => ({
        kind: 'drop-table',
        table: tableIdOf(table),
        lineage: table.id,
        ifExists: true,
      }),
    );
    await removeJobs(cluster, jobs, ...drops).catch(() => undefined);
    throw error;
  }
}

async function prepared(
  cluster: ClusterContext,
  { name, origin, plan }: JobRequest,
): Promise<{ job: Job; state: NewTable }> {
  checkName('job', name.name);
  if (plan.stages.length > stagesMax) {
    throw new MillraceError(
      'LIMIT_EXCEEDED',
      `the job would have ${plan.stages.length} stages; the limit is ${stagesMax}`,
    );
  }
  const version = recordVersionOf(plan);
  if (version > 1 && !(await areNodesUpgraded(cluster)))
    throw new MillraceError('UNAVAILABLE', 'this job can start only once every node has been upgraded');
  // With its state beside the buckets of its widest source, most of a job's work stays on one node.
  const widest = plan.stages.toSorted((left, right) => right.actors - left.actors);
  const source = widest.flatMap(readsOf)[0]?.read.table;
  const firstSlot = source && cluster.catalog.tableById(source.id)?.firstSlot;
  const spec = stateTableSpec(widest[0]?.actors ?? 1);
  const state = hiddenTable(name.database, origin.replaces ?? name.name, spec, firstSlot);
  const value: JobRecord = {
    version,
    origin,
    plan: await withHistory(cluster, plan, state.table.id),
    state: tableIdOf(state.table),
    startedAt: cluster.clock.now(),
    isPaused: false,
  };
  return { job: jobOf(name, value), state };
}

/** A change may be stored although its call fails, as when its time runs out. `isStored` tells that case. */
export async function transact(
  { link, catalog }: ClusterContext,
  commands: readonly CatalogCommand[],
  isStored: () => boolean,
): Promise<readonly string[]> {
  try {
    return await changeCatalog(link, ...commands);
  } catch (error) {
    await catalog.sync();
    if (isStored()) return [];
    throw error;
  }
}

/** A paused job reads no more. This resolves once what it has read is in its sink, or has had some time to get there. */
export async function pauseJobs(cluster: ClusterContext, jobs: readonly Job[], isStopping = false): Promise<void> {
  await update(cluster, jobs, { isPaused: true, isStopping });
  await Promise.all(jobs.map((job) => drainJob(cluster, job, AbortSignal.timeout(drainMsMax)).catch(() => undefined)));
}

export function resumeJobs(cluster: ClusterContext, jobs: readonly Job[]): Promise<void> {
  return update(cluster, jobs, { isPaused: false, isStopping: false });
}

/** If this is cut short after the pause, the sweeper removes the jobs. */
export async function stopJobs(cluster: ClusterContext, jobs: readonly Job[]): Promise<void> {
  await pauseJobs(cluster, jobs, true);
  await removeJobs(cluster, jobs);
}

async function update(
  { link }: ClusterContext,
  jobs: readonly Job[],
  change: Required<Pick<JobRecord, 'isPaused' | 'isStopping'>>,
): Promise<void> {
  const commands = jobs
    .filter(({ value }) => value.isPaused !== change.isPaused || (value.isStopping ?? false) !== change.isStopping)
    .map(
      (job): CatalogCommand => ({
        kind: 'put-object',
        object: jobOf(job, { ...job.value, ...change }),
        ifExists: 'update',
      }),
    );
  await changeCatalog(link, ...commands);
}

/** Ends jobs at once, in one transaction with `more`. Their holds on their sources go with their tables. */
export async function removeJobs(
  cluster: ClusterContext,
  jobs: readonly Job[],
  ...more: readonly CatalogCommand[]
): Promise<void> {
  await changeCatalog(cluster.link, ...jobs.flatMap((job) => removalOf(job, true)), ...more);
  for (const { value } of jobs) await releaseHistory(cluster, value.plan).catch(() => undefined);
}

/** Drops a job, but no later one of its name, and its hidden tables. */
export function removalOf(job: Job, ifExists: boolean): CatalogCommand[] {
  const { state, plan, origin } = job.value;
  const tables = origin.reader === undefined ? [state] : [state, plan.sink.table];
  return [
    { kind: 'drop-object', object: { kind: 'job', database: job.database, name: job.name }, using: state.id, ifExists },
    ...tables.map((table): CatalogCommand => ({ kind: 'drop-table', table, ifExists: true })),
  ];
}
