import type { Clock } from '@millrace/model';
import type { Watermark } from '../flow/changes.js';
import type { Stage } from '../job-plan.js';
import type { Operator } from '../operator.js';
import { beforeAll, never } from '../time/due.js';
import { feedWatermarks, least, noWatermark, type Watermarks, watermarkSenders, withNews } from '../time/watermarks.js';
import { type FeedCursor, isBackfilled } from './feed-follower.js';

/** How often a stage that takes its watermark from the clock sends it on. */
const tickMs = 1000;
/** Timers that are due close together share a step. */
const stepGapMsMin = 50;

/** Where an actor stands in time, as of its last commit, and how a step moves that on. */
export class Timekeeper {
  marks: Watermarks = { ...noWatermark, known: {}, backfillEnds: [] };
  /** It never gives a processing time that the stage's watermark has passed, though this node's clock may be behind. */
  readonly clock: Clock;
  /** Its watermark is the time on the clock. */
  readonly followsClock: boolean;
  readonly #senders: readonly string[];
  readonly #isEventTime: boolean;
  readonly #isSent: boolean;

  constructor(
    stages: readonly Stage[],
    stage: number,
    private readonly wall: Clock,
  ) {
    const domain = stages[stage]?.time?.domain;
    this.#senders = watermarkSenders(stages, stage);
    this.#isSent = stages[stage]?.time?.isSent ?? false;
    this.#isEventTime = domain === 'event';
    this.followsClock = domain === 'processing' && this.#senders.length === 0;
    this.clock = domain === 'processing' ? { now: () => Math.max(wall.now(), this.marks.output + 1) } : wall;
  }

  /** For CURRENT_WATERMARK. */
  readonly eventWatermark = (): number => (this.#isEventTime ? this.marks.output : beforeAll);

  /** The watermark that a step would be given now, if nothing arrived. */
  get latest(): number {
    return this.followsClock ? Math.max(this.marks.input, Math.floor(this.wall.now()) - 1) : this.marks.input;
  }

  /** Until time alone calls for a step: the operator is behind its watermark, or the clock has moved on. */
  msUntilStep(operator: Operator): number {
    const { marks, latest } = this;
    if (marks.output < marks.input) return 0;
    if (!this.followsClock) return never;
    const tick = this.#isSent ? (Math.floor((marks.output + 1) / tickMs) + 1) * tickMs - 1 : never;
    const due = Math.min(tick, operator.nextDue?.() ?? never);
    return due <= latest ? 0 : Math.max(due - latest, stepGapMsMin);
  }

  ofFeeds(cursors: readonly FeedCursor[], marks = this.marks): (number | undefined)[] {
    return feedWatermarks(
      marks,
      cursors.map((cursor) => ({ offset: cursor.offset, isBackfilled: isBackfilled(cursor) })),
    );
  }

  /** The marks to commit with a step. `news` are the watermarks that it has taken, by sender or by feed. */
  async advanced(
    news: Parameters<typeof withNews>[1],
    cursors: readonly FeedCursor[],
    advance: (watermark: Watermark['input']) => Promise<number> | undefined,
  ): Promise<Watermarks> {
    const marks = withNews(this.marks, news);
    const own =
      this.#senders.length > 0 ? this.#senders.map((name) => marks.known[name]) : this.ofFeeds(cursors, marks);
    const input = this.followsClock ? this.latest : Math.max(marks.input, least(own));
    const output = Math.max(marks.output, (await advance(input)) ?? input);
    return { ...marks, input: Math.max(input, output), output };
  }
}
