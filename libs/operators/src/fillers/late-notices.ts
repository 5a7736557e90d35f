import type { ClusterContext } from '@millrace/cluster';
import { qualifiedName } from '@millrace/model';
import { lookupsOf } from '../job-plan.js';
import { runningJobs } from '../jobs/graph.js';
import type { Job } from '../jobs/record.js';
import { jobStatus } from '../jobs/status.js';

/** A notice for each older job that has looked rows up before one of the `started` jobs began to fill that table. */
export async function lateFillerNotices(
  cluster: ClusterContext,
  started: readonly Job[],
  signal: AbortSignal,
): Promise<string[]> {
  const { jobs, graph } = runningJobs(cluster.catalog);
  const fresh = new Set(started.map(({ value }) => value.state.id));
  const noticesOf = async ([id, job]: [string, Job]): Promise<string[]> => {
    const { stages } = job.value.plan;
    const step = stages
      .flatMap(lookupsOf)
      .find((each) => graph.fillingOf(id, stages, each)?.awaited.some((other) => fresh.has(other)));
    if (!step || (await jobStatus(cluster, job, signal)).rowsIn === 0) return [];
    const fact = `job ${qualifiedName(job)} has looked rows up in ${qualifiedName(step.table)} before this job fed that table`;
    return [`${fact}, and does not look them up again; if it missed any, stop it and start it again`];
  };
  return (await Promise.all([...jobs].filter(([id]) => !fresh.has(id)).map(noticesOf))).flat();
}
