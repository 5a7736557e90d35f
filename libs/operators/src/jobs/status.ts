import { ask } from '@millrace/access';
import type { Address } from '@millrace/bus';
import type { ClusterContext } from '@millrace/cluster';
import { MillraceError, qualifiedName } from '@millrace/model';
import { lookupsOf, readsOf } from '../job-plan.js';
import { describeStage, type StageText } from '../plan/describe.js';
import { type ActorStatus, type Counts, type DatedError, type StageProtocol, stageAddresses } from '../run/protocol.js';
import { least } from '../time/watermarks.js';
import type { Job } from './record.js';

/** A node of a job's graph. Its edges come from `reads` and `lookups`, and go to `next`, or else to the sink. */
export interface StageStatus extends StageText, Counts {
  readonly actors: number;
  readonly reads: readonly string[];
  readonly lookups: readonly string[];
  readonly next: number | undefined;
  /** Changes of its tables that it has yet to read. */
  readonly lag: number;
}

export interface JobStatus extends Counts {
  readonly state: 'BACKFILLING' | 'RUNNING' | 'WAITING' | 'PAUSED' | 'FAILING';
  readonly lag: number;
  readonly lastError: DatedError | undefined;
  /** Set when it has failed several times in a way that time does not mend. */
  readonly stuckOn: DatedError | undefined;
  /** Set when a lookup waits for a job that is paused. */
  readonly heldBy: DatedError | undefined;
  /** The least of its actors', in milliseconds; undefined while it has none. */
  readonly watermark: number | undefined;
  readonly stages: readonly StageStatus[];
}

/** An actor that has not answered by then is reported as failing. */
const statusDeadlineMs = 3000;

export async function jobStatus(cluster: ClusterContext, job: Job, signal: AbortSignal): Promise<JobStatus> {
  const link = { ...cluster.link, signal, deadlineMs: statusDeadlineMs };
  const statusOf = (address: Address<StageProtocol>): Promise<ActorStatus> =>
    ask(link, address, 'status', null).catch((error: unknown) => {
      const lastError = { ...MillraceError.from(error).toBody(), time: cluster.clock.now() };
      return {
        rowsRead: 0,
        rowsIn: 0,
        rowsOut: 0,
        rejected: 0,
        lag: 0,
        isBackfilling: false,
        lastError,
        health: 'retrying',
      };
    });
  const byStage = await Promise.all(
    stageAddresses(cluster.catalog, job).map((addresses) => Promise.all(addresses.map(statusOf))),
  );
  const stages = job.value.plan.stages.map((stage, index): StageStatus => {
    const actors = byStage[index] ?? [];
    return {
      ...describeStage(stage),
      actors: stage.actors,
      reads: readsOf(stage).map(({ read }) => qualifiedName(read.table)),
      lookups: lookupsOf(stage).map(({ table }) => qualifiedName(table)),
      next: stage.next?.stage,
      rowsIn: total(actors, 'rowsIn'),
      rowsOut: total(actors, 'rowsOut'),
      rejected: total(actors, 'rejected'),
      lag: total(actors, 'lag'),
    };
  });
  const all = byStage.flat();
  const failing = all.filter(({ health }) => health !== 'well');
  const errors = (failing.length > 0 ? failing : all).flatMap(({ lastError }) => lastError ?? []);
  const waits = failing.length > 0 ? [] : all.flatMap(({ wait }) => wait ?? []);
  const working = all.some(({ isBackfilling }) => isBackfilling) ? 'BACKFILLING' : 'RUNNING';
  const running = failing.length > 0 ? 'FAILING' : waits.length > 0 ? 'WAITING' : working;
  const timed = byStage.filter((_, index) => job.value.plan.stages[index]?.time?.domain === 'event').flat();
  const watermark = least(timed.map((actor) => actor.watermark));
  return {
    state: job.value.isPaused ? 'PAUSED' : running,
    rowsIn: total(all, 'rowsRead'),
    rowsOut: total(
      stages.filter(({ next }) => next === undefined),
      'rowsOut',
    ),
    rejected: total(all, 'rejected'),
    lag: total(all, 'lag'),
    lastError: waits[0]?.error ?? errors.sort((left, right) => right.time - left.time)[0],
    stuckOn: failing.find(({ health }) => health === 'stuck')?.lastError,
    heldBy: waits.find(({ isHeld }) => isHeld)?.error,
    watermark: Number.isFinite(watermark) ? watermark : undefined,
    stages,
  };
}

function total<Name extends string>(items: readonly Readonly<Record<Name, number>>[], name: Name): number {
  return items.reduce((sum, item) => sum + item[name], 0);
}
