import { throwIfStopped } from '@millrace/async';
import type { ClusterContext } from '@millrace/cluster';
import { MillraceError, qualifiedName } from '@millrace/model';
import { type ReadOptions, readOptions } from '@millrace/schema';
import type { Fillers } from '../flow/changes.js';
import type { LookupStep, Stage } from '../job-plan.js';
import { type Filling, type RunningJobs, runningJobs } from '../jobs/graph.js';
import type { Job } from '../jobs/record.js';
import { type LookupWait, pollMs } from '../run/protocol.js';
import { pinnedRef } from '../run/stage-context.js';
import { FillerPoller } from './poller.js';

export interface LookupOwner {
  /** The id of the job's state; undefined for a query that runs as no job. */
  readonly id: string | undefined;
  readonly stages: readonly Stage[];
  readonly signal: AbortSignal;
  /** Called each time that a wait is found to last. It may end the wait by throwing. */
  waiting?(wait: LookupWait): void;
  /** Called when rows are looked up although a filler has not come to them. */
  gaveUp(error: MillraceError): void;
}

/** Holds the lookups of one actor back until their tables' fillers have dealt with the rows that the actor has read. */
export class FillerWaits implements Fillers {
  #known: { readonly running: RunningJobs; readonly fillings: Map<LookupStep, Filling | undefined> } | undefined;
  /** The jobs that are past the rows of this step. */
  readonly #passed = new Set<string>();
  #describeWait: (() => LookupWait | undefined) | undefined;

  constructor(
    private readonly cluster: ClusterContext,
    private readonly owner: LookupOwner,
  ) {}

  /** Set while a wait lasts longer than a filler that keeps up would need. */
  get wait(): LookupWait | undefined {
    return this.#describeWait?.();
  }

  /** To be called once the rows of a step have been read, and before they are looked up. */
  beginStep(): void {
    this.#passed.clear();
  }

  of(step: LookupStep): Filling | undefined {
    const running = runningJobs(this.cluster.catalog);
    if (this.#known?.running !== running) this.#known = { running, fillings: new Map() };
    const { fillings } = this.#known;
    if (!fillings.has(step)) fillings.set(step, running.graph.fillingOf(this.owner.id, this.owner.stages, step));
    return fillings.get(step);
  }

  async catchUp(step: LookupStep): Promise<boolean> {
    const before = this.#passed.size;
    for (let id = this.#nextOf(step); id !== undefined; id = this.#nextOf(step)) {
      await this.#await(step, runningJobs(this.cluster.catalog).jobs.get(id) as Job).finally(() => {
        this.#describeWait = undefined;
      });
      this.#passed.add(id);
    }
    return this.#passed.size > before;
  }

  #nextOf(step: LookupStep): string | undefined {
    return this.of(step)?.awaited.find((id) => !this.#passed.has(id));
  }

  /** A plan from before the option existed takes its table's. */
  #timeoutOf({ table, options }: LookupStep): number {
    const planned: Partial<ReadOptions> = options;
    const { link } = this.cluster;
    return planned.lookupWaitMs ?? readOptions(pinnedRef(this.cluster, link, table).table, []).options.lookupWaitMs;
  }

  async #await(step: LookupStep, filler: Job): Promise<void> {
    const { cluster, owner } = this;
    const lookupWaitMs = this.#timeoutOf(step);
    const [poller, round] = FillerPoller.join(cluster, filler);
    const [time, startedAt] = [cluster.clock.now(), performance.now()];
    const [lookup, job] = [`a lookup in ${qualifiedName(step.table)}`, `job ${qualifiedName(filler)}`];
    this.#describeWait = () => {
      const cause = poller.stall?.cause;
      if (!cause && performance.now() - startedAt < pollMs) return undefined;
      const message = `${lookup} waits for ${job}, which feeds that table and is ${cause ?? 'behind'}`;
      return { error: { ...new MillraceError('UNAVAILABLE', message).toBody(), time }, isHeld: cause === 'paused' };
    };
    // The jobs may change meanwhile, so that this one is stopped, or comes to wait for the lookup's own.
    while (!poller.hasEnded(round) && this.of(step)?.awaited.includes(filler.value.state.id)) {
      const { stall } = poller;
      if (stall && lookupWaitMs > 0 && cluster.clock.now() - stall.since >= lookupWaitMs) {
        const reason = `which has been ${stall.cause} for longer than 'lookup.wait-timeout'`;
        return owner.gaveUp(
          new MillraceError('TIMEOUT', `${lookup} no longer waits for ${job}, ${reason}, so it may miss rows`),
        );
      }
      const { wait } = this;
      if (wait) owner.waiting?.(wait);
      await poller.changed.wait(pollMs, owner.signal);
      throwIfStopped(owner.signal);
    }
  }
}
