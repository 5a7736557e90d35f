import { ask } from '@millrace/access';
import { defineKind, type HostedKind, Pacer } from '@millrace/actor';
import { type ClusterContext, changeCatalog, choreKind, perRevision } from '@millrace/cluster';
import type { LakeHistory } from '@millrace/lake';
import { hasCode, MillraceError, qualifiedName } from '@millrace/model';
import type { FunctionRunner } from '@millrace/udf';
import { Scratch } from '../join/scratch.js';
import { operatorSliceMs } from '../operator.js';
import { jobGone, type StageProtocol, stageAddress, stageAddresses } from '../run/protocol.js';
import { StageActor } from '../run/stage-actor.js';
import type { JobServices } from '../run/stage-context.js';
import { swapKind } from '../views/swap-actor.js';
import { removeJobs } from './control.js';
import { historyReads, releaseHistory, releaseOrphanedHistory } from './history.js';
import { type Job, jobNamed, jobsOf } from './record.js';

const sweepEveryMs = 30_000;
const orphansEveryMs = 6 * 3_600_000;

/** The operator actors of one node. */
export class JobHost {
  readonly kinds: readonly HostedKind[];
  readonly #services: JobServices;

  /** `directory` is emptied, and holds what joins can rebuild. */
  constructor(cluster: ClusterContext, functions: FunctionRunner, history: LakeHistory, directory: string) {
    const { catalog } = cluster;
    this.#services = {
      cluster,
      functions,
      history,
      pacer: new Pacer(operatorSliceMs),
      scratch: new Scratch(directory),
    };
    const stages = defineKind<StageProtocol>({
      name: 'stage',
      concurrent: ['take', 'horizon', 'reach', 'status'],
      residents: perRevision(catalog, () => jobsOf(catalog).flatMap((job) => stageAddresses(catalog, job).flat())),
      slotOf: async (path) => stageAddress(catalog, ...(await this.#find(path))).slot,
      activate: async (context) => new StageActor(this.#services, ...(await this.#find(context.path)), context),
    });
    const sweeper = choreKind('job-sweeper', () => [
      { what: 'removing what jobs left behind', everyMs: sweepEveryMs, run: sweep(cluster) },
      { what: 'releasing the lake after backfills', everyMs: sweepEveryMs, run: release(cluster) },
      { what: 'removing the tags of jobs that are gone', everyMs: orphansEveryMs, run: () => releaseOrphans(cluster) },
    ]);
    this.kinds = [stages, sweeper, swapKind(cluster)];
  }

  /** To be called once the actors have stopped. */
  close(): Promise<void> {
    return this.#services.scratch.close();
  }

  async #find([database = '', name = '', id, ...numbers]: readonly string[]): Promise<[Job, number, number]> {
    const { catalog } = this.#services.cluster;
    if (jobNamed(catalog, { database, name })?.value.state.id !== id) await catalog.sync();
    const job = jobNamed(catalog, { database, name });
    if (!job || job.value.state.id !== id) throw jobGone({ database, name });
    const [stage = -1, actor = -1] = numbers.map(Number);
    const exists = Number.isInteger(actor) && actor >= 0 && actor < (job.value.plan.stages[stage]?.actors ?? 0);
    if (exists && numbers.join() === [stage, actor].join()) return [job, stage, actor];
    throw new MillraceError('BAD_REQUEST', `job ${name} has no such actor`);
  }
}

/** Removes the jobs and the hidden tables of statements that were cut short. */
function sweep(cluster: ClusterContext): () => Promise<void> {
  const { catalog, peers, link } = cluster;
  // A node may be newer than the placement, and STOP JOB takes a while, so each must be seen twice.
  let candidates = new Set<string>();
  return async () => {
    await catalog.sync();
    const isGone = (process: string | undefined): boolean =>
      process !== undefined && !peers.members().includes(process);
    const abandoned = jobsOf(catalog).filter(({ value }) => value.isStopping || isGone(value.origin.reader));
    const used = new Set(catalog.objects().flatMap(({ uses }) => uses.map(({ tableId }) => tableId)));
    const unused = catalog.tables().filter(({ id, owner }) => isGone(owner) && !used.has(id));
    for (const job of abandoned.filter(({ value }) => candidates.has(value.state.id))) {
      // A staging table that another abandoned job reads goes in a later sweep.
      await removeJobs(cluster, [job]).catch((error: unknown) => {
        if (!hasCode(error, 'IN_USE')) throw error;
      });
    }
    for (const { id, database, name } of unused) {
      if (candidates.has(id))
        await changeCatalog(link, { kind: 'drop-table', table: { database, name }, ifExists: true });
    }
    candidates = new Set([...abandoned.map(({ value }) => value.state.id), ...unused.map(({ id }) => id)]);
  };
}

/** Removes the tags of jobs that have read their history. */
function release(cluster: ClusterContext): () => Promise<void> {
  const released = new Set<string>();
  return async () => {
    const jobs = jobsOf(cluster.catalog).filter(({ value }) => historyReads(value.plan).length > 0);
    for (const id of released) if (!jobs.some(({ value }) => value.state.id === id)) released.delete(id);
    for (const job of jobs.filter(({ value }) => !released.has(value.state.id))) {
      if (!(await isBackfillOver(cluster, job))) continue;
      await releaseHistory(cluster, job.value.plan);
      released.add(job.value.state.id);
    }
  };
}

async function releaseOrphans(cluster: ClusterContext): Promise<void> {
  for (const table of cluster.catalog.tables()) {
    await releaseOrphanedHistory(cluster, table).catch((error: unknown) =>
      cluster.logger.warn('the tags of jobs that are gone were not removed', { table: qualifiedName(table), error }),
    );
  }
}

async function isBackfillOver({ catalog, link }: ClusterContext, job: Job): Promise<boolean> {
  const statuses = await Promise.all(
    stageAddresses(catalog, job)
      .flat()
      .map((address) => ask(link, address, 'status', null)),
  );
  return statuses.every(({ isBackfilling }) => !isBackfilling);
}
