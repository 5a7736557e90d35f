import { mapConcurrently } from '@millrace/async';
import type { ClusterStatus, Problem } from '@millrace/bus';
import type { ClusterContext } from '@millrace/cluster';
import { statusWithLake } from '@millrace/lake';
import { qualifiedName } from '@millrace/model';
import { jobStatus, jobsOf, latestOf } from '@millrace/operators';

const problemsMax = 100;

/** The reply to `status`, with all that is wrong beside the nodes' own problems. Ongoing ones come first. */
export async function fullStatus(cluster: ClusterContext): Promise<ClusterStatus> {
  const [status, jobs] = await Promise.all([statusWithLake(cluster), failingJobs(cluster)]);
  const tiering = status.tables.flatMap(({ lake, ...table }): Problem[] => {
    if (lake?.error === undefined) return [];
    return [
      { time: cluster.clock.now(), place: `tiering of ${qualifiedName(table)}`, message: lake.error, isOngoing: true },
    ];
  });
  const problems = [...(status.problems ?? []), ...jobs, ...tiering];
  problems.sort((left, right) => Number(right.isOngoing) - Number(left.isOngoing));
  return { ...status, problems: problems.slice(0, problemsMax) };
}

async function failingJobs(cluster: ClusterContext): Promise<Problem[]> {
  const { catalog, link, clock } = cluster;
  // A streaming query tells its own client.
  const jobs = jobsOf(catalog).filter(({ value }) => value.plan.sink.kind === 'table' && !value.isPaused);
  const problems = await mapConcurrently(jobs, 64, async (job): Promise<Problem[]> => {
    const status = await jobStatus(cluster, job, link.signal).catch((error: unknown) => {
      if (latestOf(catalog, job)) throw error;
    });
    if (status?.state !== 'FAILING' || !latestOf(catalog, job)) return [];
    const { time = clock.now(), message = 'a stage is trying again' } = status.lastError ?? {};
    return [{ time, place: `job ${qualifiedName(job)}`, message, isOngoing: true }];
  });
  return problems.flat();
}
