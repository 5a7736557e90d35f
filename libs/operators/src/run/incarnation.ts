/*
 * One incarnation of an actor: from a start until it fails or stops. A step takes what has arrived, and commits its
 * state, its output and how far it has read as one checkpoint. The output is delivered while the next step is computed,
 * and that one commits only afterwards.
 */

import { logOffsets } from '@millrace/access';
import type { Logger } from '@millrace/actor';
import { mapConcurrently } from '@millrace/async';
import { emptyRowBytes, type MillraceError, present, qualifiedName, rowCodec } from '@millrace/model';
import { gather, metrics, startStep, type Traces } from '@millrace/telemetry';
import { FillerWaits } from '../fillers/waits.js';
import { Changes } from '../flow/changes.js';
import { router } from '../flow/router.js';
import { remoteEvaluator } from '../flow/user-calls.js';
import { exprsOfStage } from '../job-plan.js';
import { latestOf } from '../jobs/record.js';
import { type Arrival, type Operator, type OperatorContext, rowCountOf } from '../operator.js';
import { pack } from '../state/entries.js';
import { State } from '../state/state.js';
import { Store } from '../state/store.js';
import { TtlSweep } from '../state/ttl.js';
import { readsWatermark, type Watermarks } from '../time/watermarks.js';
import { assemble, sentTypes } from './assemble.js';
import { Exchange } from './exchange.js';
import { type FeedCursor, FeedFollower, firstCursor } from './feed-follower.js';
import { type Feed, Inbox, type Intake, senderOf, watermarksIn } from './inbox.js';
import {
  type Batch,
  decodeChanges,
  emptied,
  type Failure,
  failureOf,
  Outbox,
  type Page,
  storedPage,
} from './outbox.js';
import type { Counts, DatedError, PagePart } from './protocol.js';
import { withoutReplaced } from './sink-writes.js';
import type { StageContext } from './stage-context.js';
import { Timekeeper } from './timekeeper.js';

/** What an actor commits with each step. */
export interface Checkpoint extends Batch, Counts {
  readonly rowsRead: number;
  readonly feeds: readonly FeedCursor[];
  /** The position of the last part from each sender. */
  readonly senders: Readonly<Record<string, number>>;
  /** Why it last rejected a row, or went on without a filler. */
  readonly lastRejection: DatedError | undefined;
  /** Set if the stage has a watermark. */
  readonly time?: Watermarks | undefined;
}

/** The holds on the sources' logs move this often, and delivered output is let go after this long without input. */
const tidyEveryMs = 2000;
const bucketsAtOnceMax = 16;
const messageCharsMax = 1000;

export class Incarnation {
  readonly inbox: Inbox;
  readonly fillers: FillerWaits;
  readonly time: Timekeeper;
  /** Undefined until the first step has been committed. */
  committed: Checkpoint | undefined;
  /** The last checkpoint whose output has all arrived. */
  delivered: Checkpoint | undefined;
  /** The rows of that output which the sink refused. The next step counts them. */
  refused: Rejections = noRejections;
  isStepping = false;
  /** Set once it has had a while with nothing to do and nothing left to deliver. */
  hasRested = false;

  readonly #store: Store<Checkpoint>;
  readonly #state: State;
  readonly #outbox: Outbox;
  readonly #exchange: Exchange;
  readonly #sweep: TtlSweep | undefined;
  #operator: Operator | undefined;
  #delivery: Promise<void> = Promise.resolve();
  #rejections = noRejections;
  #rowsOut = 0;
  readonly #held: number[] = [];
  #heldAt = performance.now();
  /** Of the step under way, and the last that was logged. */
  #warning: DatedError | undefined;
  #loggedWarning: string | undefined;

  constructor(
    private readonly context: StageContext,
    private readonly logger: Logger,
    /** Called whenever `committed` or `delivered` has changed. */
    private readonly progressed: () => void,
  ) {
    const { cluster, job, stage, stageIndex, index, link } = context;
    const { plan, state } = job.value;
    const types = sentTypes(plan, stage);
    const parts = (stage.next && plan.stages[stage.next.stage]?.actors) ?? 1;
    this.inbox = new Inbox(link.signal, () => latestOf(cluster.catalog, job)?.value.isPaused ?? true);
    this.fillers = new FillerWaits(cluster, {
      id: state.id,
      stages: plan.stages,
      signal: link.signal,
      gaveUp: (error) => this.#warn(error),
    });
    this.#store = new Store(context.table(state), index, stageIndex);
    this.#state = new State(this.#store);
    this.#sweep = stage.stateTtlMs ? new TtlSweep(this.#store, cluster.clock, stage.stateTtlMs) : undefined;
    this.time = new Timekeeper(plan.stages, stageIndex, cluster.clock);
    this.#exchange = new Exchange(context);
    this.#outbox = new Outbox({
      types,
      parts,
      partOf: stage.next ? router(types, stage.next.route, parts) : () => 0,
      spreads: !stage.next,
      expandedRowBytes: stage.next ? 0 : emptyRowBytes(context.table(plan.sink.table).codec.schema),
      prewrite: (put) => this.#store.prewrite([put]),
    });
  }

  /** Ends only by throwing, at the latest when the context's signal aborts. */
  async run(): Promise<never> {
    const { feeds, table } = this.context;
    const stored = await this.#store.open();
    const start = stored ?? (await this.#origin());
    if (start.time) this.time.marks = start.time;
    const operator = await this.#assemble(start);
    if (stored) this.#deliver(stored, []);
    else await this.#step(start, { pages: [], parts: [], raised: [] }, async () => operator.start?.());
    feeds.forEach((feed, feedIndex) => {
      const { bucket, read } = feed;
      this.inbox.follow(
        feedIndex,
        feed,
        new FeedFollower(
          table(read.table),
          bucket,
          present(start.feeds[feedIndex], 'a cursor'),
          read,
          this.context.history,
        ),
      );
    });
    for (const startedAt = performance.now(); ; ) {
      const waitMs = this.#sweep?.isUnderWay ? 0 : Math.min(tidyEveryMs, this.time.msUntilStep(operator));
      const { pages, parts: posted, raised } = await this.inbox.next(waitMs, () => this.delivered !== this.committed);
      const expired = (await this.#sweep?.expired()) ?? [];
      const hasWaited = performance.now() - startedAt >= tidyEveryMs;
      const checkpoint = present(this.committed, 'the checkpoint');
      const parts = posted.filter((part) => !this.hasTaken(part));
      const hasWork =
        pages.length + parts.length + raised.length + expired.length > 0 || this.time.msUntilStep(operator) === 0;
      if (hasWork || (checkpoint.pages > 0 && posted.length === 0)) {
        await this.#step(checkpoint, { pages, parts, raised }, async (arrivals) => {
          await this.#state.remove(expired);
          await operator.process(arrivals);
        });
      }
      if (performance.now() - this.#heldAt > tidyEveryMs) await this.#hold(checkpoint.feeds);
      this.hasRested ||= hasWaited && pages.length + posted.length === 0 && this.delivered === checkpoint;
    }
  }

  hasTaken(part: PagePart): boolean {
    return (this.committed?.senders[senderOf(part)] ?? 0) >= part.position;
  }

  async close(): Promise<void> {
    await this.#delivery.catch(() => undefined);
    await this.#operator?.close?.();
  }

  async #origin(): Promise<Checkpoint> {
    const { feeds, table } = this.context;
    const cursors = await mapConcurrently(feeds, bucketsAtOnceMax, ({ read, bucket }) =>
      firstCursor(table(read.table), bucket, read),
    );
    await this.#hold(cursors);
    const counts = { rowsRead: 0, rowsIn: 0, rowsOut: 0, rejected: 0 };
    const timed = readsWatermark(this.context.stage) ? feeds : [];
    const ends = await mapConcurrently(timed, bucketsAtOnceMax, ({ read, bucket }) =>
      logOffsets(table(read.table), bucket),
    );
    const time = this.context.stage.time && { ...this.time.marks, backfillEnds: ends.map(({ head }) => head) };
    return { step: 0, position: 0, pages: 0, ...counts, feeds: cursors, senders: {}, lastRejection: undefined, time };
  }

  /** Keeps each source's log from the cursor on, whatever its TTL. */
  async #hold(cursors: readonly FeedCursor[]): Promise<void> {
    const { feeds, table, job, stageIndex } = this.context;
    const owner = job.value.state.id;
    this.#heldAt = performance.now();
    await mapConcurrently(cursors, bucketsAtOnceMax, async ({ offset }, feedIndex) => {
      const { read, bucket, input } = feeds[feedIndex] as Feed;
      if (this.#held[feedIndex] === offset) return;
      const name = `job:${owner}:${stageIndex}:${input}`;
      await table(read.table).ask(bucket, 'setMark', { name, value: pack(null), hold: offset, owner });
      this.#held[feedIndex] = offset;
    });
  }

  async #assemble({ feeds }: Checkpoint): Promise<Operator> {
    const { cluster, functions, pacer, stage, index, table } = this.context;
    const { clock } = cluster;
    const operatorContext: OperatorContext = {
      evaluation: { clock: this.time.clock, watermark: this.time.eventWatermark },
      watermark: () => this.time.marks,
      evaluateRemotely: await remoteEvaluator(functions, exprsOfStage(stage), clock, this.context.link.signal),
      clock,
      history: this.context.history,
      pacer,
      fillers: this.fillers,
      table,
      state: this.#state,
      index,
      actors: stage.actors,
      reject: (fields, row, weight, error) => {
        if (weight <= 0) return;
        const failure = failureOf(fields, row, error);
        this.#outbox.reject(failure);
        this.#rejections = this.#counted(this.#rejections, [failure]);
      },
    };
    const { sink } = this.context.job.value.plan;
    this.#operator = assemble(this.context, feeds, operatorContext, (changes) => {
      this.#rowsOut += changes.length;
      if (stage.next || sink.kind !== 'table') return this.#outbox.add(changes);
      return this.#outbox.add(sink.discards ? new Changes() : withoutReplaced(sink, changes));
    });
    return this.#operator;
  }

  async #step(
    previous: Checkpoint,
    { pages, parts, raised }: Intake,
    process: (arrivals: readonly Arrival[]) => Promise<void>,
  ): Promise<void> {
    const { job, stage, stageIndex } = this.context;
    this.isStepping = true;
    const arrivals = [...pages, ...parts.map((part) => this.#opened(part))];
    const rowsIn = rowsOf(arrivals);
    const parents = [...pages, ...parts].reduce<Traces | undefined>(
      (all, { traces }) => gather(all, traces),
      undefined,
    );
    const span =
      parents &&
      startStep('job.step', parents, {
        'millrace.job': job.name,
        'millrace.stage': stageIndex,
        'millrace.rows': rowsIn,
      });
    const commit = async (): Promise<void> => {
      [this.#rowsOut, this.#rejections, this.#warning] = [0, noRejections, undefined];
      this.#outbox.begin(previous, span?.traces);
      this.fillers.beginStep();
      await process(arrivals);
      const feeds = [...previous.feeds];
      for (const { feedIndex, cursor } of pages) feeds[feedIndex] = cursor;
      const time =
        stage.time &&
        (await this.time.advanced(watermarksIn({ pages, parts, raised }), feeds, (to) =>
          this.#operator?.advance?.(to),
        ));
      await this.#delivery;
      const hasNews = time && stage.time?.isSent && time.output > this.time.marks.output;
      const { batch, puts, kept } = this.#outbox.end(hasNews ? time.output : undefined);
      const checkpoint: Checkpoint = {
        ...batch,
        feeds,
        senders: {
          ...previous.senders,
          ...Object.fromEntries(parts.map((part) => [senderOf(part), part.position])),
        },
        rowsRead: previous.rowsRead + rowsOf(pages),
        rowsIn: previous.rowsIn + rowsIn,
        rowsOut: previous.rowsOut + this.#rowsOut,
        rejected: previous.rejected + this.refused.count + this.#rejections.count,
        lastRejection: this.#warning ?? this.#rejections.last ?? this.refused.last ?? previous.lastRejection,
        ...(time && { time }),
      };
      await this.#store.commit([...this.#state.takePuts(), ...puts, ...emptied(previous)], checkpoint);
      this.#exchange.confirm(previous.position);
      if (time) this.time.marks = time;
      this.isStepping = false;
      this.#deliver(checkpoint, kept);
    };
    const done = commit();
    span?.endAfter(done);
    await done;
    metrics.jobRowsIn.add(rowsOf(pages), job.name);
    if (!stage.next) metrics.jobRowsOut.add(this.#rowsOut, job.name);
  }

  /** The warning is committed with the step, so it outlasts the actor. It hides the rejections that it causes. */
  #warn(error: MillraceError): void {
    const { cluster, job } = this.context;
    this.#warning = { ...error.toBody(), time: cluster.clock.now() };
    if (error.message !== this.#loggedWarning) this.logger.warn(error.message, { job: qualifiedName(job) });
    this.#loggedWarning = error.message;
  }

  #opened(part: PagePart): Arrival {
    const { plan } = this.context.job.value;
    const sender = present(plan.stages[part.stage], 'the stage of a part');
    const changes = decodeChanges(rowCodec(sentTypes(plan, sender)), part);
    return { input: present(sender.next, 'the receiver of a part').input, changes };
  }

  #deliver(checkpoint: Checkpoint, kept: readonly Page[]): void {
    this.committed = checkpoint;
    this.refused = noRejections;
    this.#delivery = this.#send(checkpoint, kept);
    this.#delivery.catch((error: unknown) => this.inbox.fail(error));
    this.progressed();
  }

  async #send(checkpoint: Checkpoint, kept: readonly Page[]): Promise<void> {
    let refused = noRejections;
    const sending: Promise<Failure[]>[] = [];
    const settle = async (left: number): Promise<void> => {
      while (sending.length > left) refused = this.#counted(refused, await (sending.shift() as Promise<Failure[]>));
    };
    for (let index = 0; index < checkpoint.pages; index++) {
      const sent = this.#exchange.send(kept[index] ?? (await storedPage(this.#store, checkpoint, index)));
      sent.catch(() => undefined);
      sending.push(sent);
      await settle(this.#exchange.isPipelined ? 1 : 0);
    }
    await settle(0);
    [this.refused, this.delivered] = [refused, checkpoint];
    this.inbox.wake();
    this.progressed();
  }

  #counted(before: Rejections, failures: readonly Failure[]): Rejections {
    const error = failures.at(-1)?.error;
    if (!error) return before;
    const last = {
      ...error,
      message: error.message.slice(0, messageCharsMax).toWellFormed(),
      time: this.context.cluster.clock.now(),
    };
    return { count: before.count + failures.length, last };
  }
}

interface Rejections {
  readonly count: number;
  readonly last: DatedError | undefined;
}

const noRejections: Rejections = { count: 0, last: undefined };

function rowsOf(arrivals: readonly Arrival[]): number {
  return arrivals.reduce((rows, arrival) => rows + rowCountOf(arrival), 0);
}
