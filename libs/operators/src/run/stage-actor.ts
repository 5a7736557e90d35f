import { setMaxListeners } from 'node:events';
import { logOffsets } from '@millrace/access';
import type { Actor, ActorContext, Handlers } from '@millrace/actor';
import { mapConcurrently, Notifier, pause, throwIfStopped } from '@millrace/async';
import { MillraceError, qualifiedName } from '@millrace/model';
import { metrics } from '@millrace/telemetry';
import { watchEventTime } from '../jobs/event-time.js';
import { type Job, latestOf } from '../jobs/record.js';
import { observeStateBytes } from '../jobs/state-size.js';
import { beforeAll } from '../time/due.js';
import type { FeedReport } from '../time/idleness.js';
import { awaitSwap } from '../views/swap.js';
import { isBackfilled } from './feed-follower.js';
import { type Checkpoint, Incarnation } from './incarnation.js';
import { type ActorStatus, type DatedError, pollMs, type StageProtocol } from './protocol.js';
import { type JobServices, type StageContext, stageContextOf } from './stage-context.js';

const restartDelayMsMax = 2000;
/** Failures in a row, of kinds that time does not mend, after which an actor counts as stuck. It still tries on. */
const stuckAfterFailures = 3;

/** One actor of one stage. It outlasts the failures of its incarnations, so that it can say what they were. */
export class StageActor implements Actor<StageProtocol> {
  readonly #stageContext: StageContext;
  readonly #progress = new Notifier();
  readonly #loop: Promise<void>;
  readonly #stopWatching: () => void;
  #incarnation: Incarnation | undefined;
  /** The last that any incarnation has known. */
  #known: Checkpoint | undefined;
  #lastFailure: DatedError | undefined;
  /** Since the last progress. `after` is the step at which they began. */
  #failures = { all: 0, lasting: 0, after: 0 };

  constructor(
    services: JobServices,
    job: Job,
    stage: number,
    index: number,
    private readonly context: ActorContext,
  ) {
    const { catalog } = services.cluster;
    this.#stageContext = stageContextOf(services, job, stage, index, context.signal);
    this.#stopWatching = catalog.onChange(() => {
      if (!latestOf(catalog, job)) context.retire();
      this.#incarnation?.inbox.wake();
      this.#progress.notify();
    });
    // Until an incarnation has loaded its checkpoint, the lag of an actor that reads tables is unknown.
    const lag = async (): Promise<number | undefined> =>
      this.#known || this.#stageContext.feeds.length === 0 ? (await this.#status()).lag : undefined;
    metrics.jobLag.observe(lag, context.signal, job.name);
    observeStateBytes(this.#stageContext);
    watchEventTime(this.#stageContext);
    this.#loop = this.#supervise();
  }

  readonly handlers: Handlers<StageProtocol> = {
    take: (part) => {
      let posted: Incarnation | undefined;
      return this.#soon(() => {
        const incarnation = this.#incarnation;
        if (incarnation?.hasTaken(part)) return true;
        if (incarnation !== posted) incarnation?.inbox.post(part);
        posted = incarnation;
        return false;
      });
    },
    horizon: async () => {
      if (!(await this.#soon(() => this.#incarnation?.committed !== undefined))) return null;
      const step = this.#incarnation?.committed?.step;
      const watermark = this.#stageContext.stage.time && this.#incarnation?.time.latest;
      return step === undefined ? null : { step, watermark, offsets: await this.#heads() };
    },
    reach: (target) => {
      const [incarnation, { watermark = beforeAll }] = [this.#incarnation, target];
      if (incarnation?.time.followsClock && incarnation.time.marks.input < watermark)
        incarnation.inbox.raise('clock', 0);
      return this.#soon(() => this.#hasReached(target));
    },
    status: () => this.#status(),
    feeds: () => this.#feeds(),
    raise: ({ watermarks, quietMs }) => this.#raise(watermarks, quietMs),
  };

  isBusy(): boolean {
    return true;
  }

  stop(): Promise<void> {
    this.#stopWatching();
    return this.#loop;
  }

  async #supervise(): Promise<void> {
    const { signal, logger } = this.context;
    const { cluster, job, stageIndex, index } = this.#stageContext;
    while (!signal.aborted) {
      const ended = new AbortController();
      const end = (): void => ended.abort(signal.reason);
      setMaxListeners(0, ended.signal);
      signal.addEventListener('abort', end);
      try {
        if (job.value.origin.isView) await awaitSwap(cluster.catalog, this.#stageContext.link, job);
        this.#incarnation = new Incarnation(
          stageContextOf(this.#stageContext, job, stageIndex, index, ended.signal),
          logger,
          () => this.#progressed(),
        );
        await this.#incarnation.run();
      } catch (thrown) {
        if (!latestOf(cluster.catalog, job)) this.context.retire();
        if (!signal.aborted) {
          const error = MillraceError.from(thrown);
          const { all, lasting } = this.#failures;
          if (all === 0)
            logger.warn('a stage of a job failed, and starts again', {
              job: qualifiedName(job),
              stage: stageIndex,
              error,
            });
          const isLasting = !error.retryable && error.code !== 'VERSION_CONFLICT';
          this.#failures = { all: all + 1, lasting: isLasting ? lasting + 1 : 0, after: this.#known?.step ?? 0 };
          this.#lastFailure = { ...error.toBody(), time: cluster.clock.now() };
          metrics.jobErrors.add(1, job.name);
        }
      }
      signal.removeEventListener('abort', end);
      ended.abort(new MillraceError('UNAVAILABLE', 'the stage starts again'));
      const incarnation = this.#incarnation;
      this.#incarnation = undefined;
      await incarnation
        ?.close()
        .catch((error: unknown) => logger.warn("a stage's scratch space was not freed", { error }));
      await pause(Math.min(restartDelayMsMax, 10 * 2 ** this.#failures.all), signal);
    }
  }

  #progressed(): void {
    this.#known = this.#incarnation?.committed ?? this.#known;
    if ((this.#incarnation?.delivered?.step ?? 0) > this.#failures.after)
      this.#failures = { all: 0, lasting: 0, after: 0 };
    this.#progress.notify();
  }

  /** Waits up to `pollMs` for a condition that only progress makes true. */
  async #soon(holds: () => boolean): Promise<boolean> {
    const { signal } = this.context;
    for (const deadline = performance.now() + pollMs; !holds(); throwIfStopped(signal)) {
      if (performance.now() >= deadline) return false;
      await this.#progress.wait(deadline - performance.now() + 1, signal);
    }
    return true;
  }

  #hasReached({ step, offsets, watermark, isStrict }: StageProtocol['reach']['request']): boolean {
    const { cluster, job } = this.#stageContext;
    const incarnation = this.#incarnation;
    if (!incarnation?.delivered) return false;
    if (!isStrict && latestOf(cluster.catalog, job)?.value.isPaused && this.#stageContext.feeds.length > 0) {
      if (!incarnation.isStepping && incarnation.delivered === incarnation.committed) return true;
    }
    const { delivered } = incarnation;
    const isRead = delivered.feeds.every(
      (cursor, feed) => isBackfilled(cursor) && cursor.offset >= (offsets[feed] ?? 0),
    );
    const { input = beforeAll, output = input } = delivered.time ?? {};
    const isDone = incarnation.time.followsClock ? output >= (watermark ?? beforeAll) : output >= input;
    return isRead && isDone && delivered.step >= step;
  }

  #feeds(): FeedReport[] {
    const incarnation = this.#incarnation;
    const watermarks = incarnation?.time.ofFeeds(incarnation.committed?.feeds ?? []) ?? [];
    return this.#stageContext.feeds.map(({ read }, feed) => ({
      table: read.table.id,
      watermark: watermarks[feed] ?? beforeAll,
      quietMs: watermarks[feed] === undefined ? 0 : (incarnation?.inbox.quietMs(feed) ?? 0),
    }));
  }

  async #raise(watermarks: readonly number[], quietMs: number): Promise<null> {
    const heads = await this.#heads();
    const incarnation = this.#incarnation;
    const idle = [...this.#feeds().entries()].flatMap(([feed, report]) => {
      const isRead = incarnation?.committed?.feeds[feed]?.offset === heads[feed];
      return isRead && report.quietMs >= quietMs && report.watermark < (watermarks[feed] as number) ? feed : [];
    });
    for (const feed of idle) incarnation?.inbox.raise(feed, watermarks[feed] as number);
    await this.#soon(() =>
      idle.every((feed) => (this.#known?.time?.known[feed] ?? beforeAll) >= (watermarks[feed] as number)),
    );
    return null;
  }

  #heads(): Promise<number[]> {
    const { feeds, table } = this.#stageContext;
    return mapConcurrently(feeds, 16, async ({ read, bucket }) => (await logOffsets(table(read.table), bucket)).head);
  }

  async #status(): Promise<ActorStatus> {
    const heads = await this.#heads();
    const { rowsRead = 0, rowsIn = 0, rowsOut = 0, rejected = 0, feeds = [], lastRejection } = this.#known ?? {};
    const refused = this.#incarnation?.refused;
    const lag = feeds.reduce((sum, { offset }, feed) => sum + Math.max(0, (heads[feed] ?? 0) - offset), 0);
    const isBackfilling = !this.#known || !feeds.every(isBackfilled);
    // An idle job takes no further step to show that its fault has passed.
    if (this.#incarnation?.hasRested && lag === 0 && !isBackfilling) this.#failures = { all: 0, lasting: 0, after: 0 };
    const { all, lasting } = this.#failures;
    const rejection = refused?.last ?? lastRejection;
    const isRejectionLast = all === 0 && (rejection?.time ?? 0) > (this.#lastFailure?.time ?? 0);
    return {
      rowsRead,
      rowsIn,
      rowsOut,
      rejected: rejected + (refused?.count ?? 0),
      lag,
      isBackfilling,
      lastError: isRejectionLast ? rejection : this.#lastFailure,
      health: lasting >= stuckAfterFailures ? 'stuck' : all > 0 ? 'retrying' : 'well',
      wait: this.#incarnation?.fillers.wait,
      ...(this.#stageContext.stage.time?.domain === 'event' && { watermark: this.#known?.time?.output ?? beforeAll }),
    };
  }
}
