// Starting, pausing and stopping jobs.

import { randomBytes } from 'node:crypto';
import { type ClusterContext, changeCatalog } from '@millrace/cluster';
import { checkName, MillraceError, type TableDescriptor, type TableName } from '@millrace/model';
import type { TableSpec } from '@millrace/schema';
import { type JobPlan, readsOf, tableIdOf } from '../job-plan.js';
import { stateTableSpec } from '../state/store.js';
import { checkNoCycle } from './cycles.js';
import { releaseHistory, withHistory } from './history.js';
import { type Job, type JobOrigin, type JobRecord, jobsOf, latestOf, recordFormatVersion, usesOf } from './record.js';
import { awaitStart, drainJob } from './sync.js';

const stagesMax = 64;
/** How long STOP JOB waits for the rows that the job has read to reach its sink. */
const drainMsMax = 10_000;

/** A hidden table that goes with the job `owner`. */
export async function createJobTable(
  { link, catalog }: ClusterContext,
  owner: TableName,
  spec: TableSpec,
  firstSlot?: number,
): Promise<TableDescriptor> {
  const table = { database: owner.database, name: `__job_${randomBytes(8).toString('hex')}` };
  const internal = { owner: owner.name, ...(firstSlot !== undefined && { firstSlot }) };
  await changeCatalog(link, { kind: 'create-table', table, spec, ifNotExists: true, internal });
  return catalog.load(table);
}

/** Resolves once every actor has fixed where it starts. Throws ALREADY_EXISTS if the name is taken. */
export async function startJob(
  cluster: ClusterContext,
  name: TableName,
  origin: JobOrigin,
  plan: JobPlan,
  signal: AbortSignal,
): Promise<Job> {
  checkName('job', name.name);
  if (plan.stages.length > stagesMax) {
    throw new MillraceError(
      'LIMIT_EXCEEDED',
      `the job would have ${plan.stages.length} stages; the limit is ${stagesMax}`,
    );
  }
  // With its state beside the buckets of its widest source, most of a job's work stays on one node.
  const widest = plan.stages.toSorted((left, right) => right.actors - left.actors);
  const source = widest.flatMap(readsOf)[0]?.read.table;
  const firstSlot = source && cluster.catalog.tableById(source.id)?.firstSlot;
  const state = tableIdOf(await createJobTable(cluster, name, stateTableSpec(widest[0]?.actors ?? 1), firstSlot));
  const value: JobRecord = {
    version: recordFormatVersion,
    origin,
    plan: await withHistory(cluster, plan, state.id),
    state,
    startedAt: cluster.clock.now(),
    isPaused: false,
  };
  const job: Job = { kind: 'job', database: name.database, name: name.name, value, uses: usesOf(value) };
  try {
    await changeCatalog(cluster.link, { kind: 'put-object', object: job, ifExists: 'fail' });
    // Another node may have started the rest of a cycle meanwhile.
    checkNoCycle([plan], jobsOf(cluster.catalog));
    await awaitStart(cluster, job, signal);
  } catch (error) {
    await removeJob(cluster, job).catch(() => undefined);
    throw error;
  }
  return job;
}

/** A paused job reads no more. This resolves once what it has read is in its sink, or has had some time to get there. */
export async function setPaused(cluster: ClusterContext, job: Job, isPaused: boolean): Promise<void> {
  const object = { ...job, value: { ...job.value, isPaused } };
  if (job.value.isPaused !== isPaused)
    await changeCatalog(cluster.link, { kind: 'put-object', object, ifExists: 'update' });
  if (isPaused) await drainJob(cluster, job, AbortSignal.timeout(drainMsMax)).catch(() => undefined);
}

export async function stopJob(cluster: ClusterContext, job: Job): Promise<void> {
  await setPaused(cluster, job, true);
  await removeJob(cluster, job);
}

/** Ends a job at once, and drops its tables. Its holds on its sources go with them. */
export async function removeJob(cluster: ClusterContext, job: Job): Promise<void> {
  const { link, catalog } = cluster;
  const { database, name, value } = job;
  await catalog.sync();
  if (latestOf(catalog, job))
    await changeCatalog(link, { kind: 'drop-object', object: { kind: 'job', database, name }, ifExists: true });
  await releaseHistory(cluster, value.plan).catch(() => undefined);
  const { sink } = value.plan;
  for (const table of sink.kind === 'result' ? [value.state, sink.table] : [value.state]) {
    await changeCatalog(link, { kind: 'drop-table', table, ifExists: true });
  }
}
