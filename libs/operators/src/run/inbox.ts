import { Notifier, throwIfStopped } from '@millrace/async';
import { type Row, weightOf } from '@millrace/model';
import type { Traces } from '@millrace/telemetry';
import { Changes } from '../flow/changes.js';
import { changesOf, Inserts } from '../flow/source.js';
import type { TableRead } from '../job-plan.js';
import { type Arrival, rowCountOf } from '../operator.js';
import { beforeAll } from '../time/due.js';
import { watermarkReader } from '../time/watermarks.js';
import type { FeedCursor, FeedFollower } from './feed-follower.js';
import type { PagePart } from './protocol.js';

/** One bucket that an actor follows. */
export interface Feed {
  readonly input: number;
  readonly bucket: number;
  readonly read: TableRead;
  /** Its stage passes each row on as it comes, and keeps none. */
  readonly isStreamed: boolean;
}

export interface FeedArrival extends Arrival {
  /** The index of its feed among the actor's feeds. */
  readonly feedIndex: number;
  readonly cursor: FeedCursor;
  readonly traces: Traces | undefined;
  readonly weight: number;
  /** The greatest that its rows give. */
  readonly watermark: number;
}

/** The input of one step. */
export interface Intake {
  readonly pages: readonly FeedArrival[];
  readonly parts: readonly PagePart[];
  /** Watermarks that come without rows: for a feed that is idle, or under any other name to have the clock read. */
  readonly raised: readonly (readonly [name: string | number, watermark: number])[];
}

/** By sender or by feed, once the step has taken the rows. */
export function watermarksIn({ pages, parts, raised }: Intake): Intake['raised'] {
  return [
    ...pages.map(({ feedIndex, watermark, inserts }) => [feedIndex, inserts?.watermark ?? watermark] as const),
    ...parts.map((part) => [senderOf(part), part.watermark ?? beforeAll] as const),
    ...raised,
  ];
}

/** Buckets are read ahead until this much waits, and a step takes about as much. */
const aheadBytesMax = 2 * 1024 * 1024;
const aheadRowsMax = 16_384;
/** Short, so that a request to a node that has died is soon repeated. */
const followWaitMs = 2000;

/** What waits for an actor's next step: pages of its buckets, and a part from each actor that sends to it. */
export class Inbox {
  readonly #pages: FeedArrival[] = [];
  readonly #parts = new Map<string, PagePart>();
  readonly #raised = new Map<string | number, number>();
  /** When each feed last gave a page, or else began. */
  readonly #heardAt: number[] = [];
  readonly #changed = new Notifier();
  #ahead = { rows: 0, bytes: 0 };
  #failure: { error: unknown } | undefined;

  constructor(
    private readonly signal: AbortSignal,
    private readonly isPaused: () => boolean,
  ) {}

  follow(feedIndex: number, feed: Feed, follower: FeedFollower): void {
    this.#heardAt[feedIndex] = performance.now();
    this.#follow(feedIndex, feed, follower).catch((error: unknown) => this.fail(error));
  }

  quietMs(feedIndex: number): number {
    return performance.now() - (this.#heardAt[feedIndex] ?? performance.now());
  }

  raise(name: string | number, watermark: number): void {
    this.#raised.set(name, Math.max(watermark, this.#raised.get(name) ?? beforeAll));
    this.wake();
  }

  /** Makes `next` throw. */
  fail(error: unknown): void {
    this.#failure ??= { error };
    this.wake();
  }

  /** To be called when the job is paused or resumed, and when the actor's output has been delivered. */
  wake(): void {
    this.#changed.notify();
  }

  /** A repeat of the part that waits replaces it. */
  post(part: PagePart): void {
    if ((this.#parts.get(senderOf(part))?.position ?? 0) > part.position) return;
    this.#parts.set(senderOf(part), part);
    this.wake();
  }

  /**
   * Takes a step's worth, waiting up to `waitMs` for any. A step cannot commit while the actor `isDelivering`, so it
   * starts then only if it has much to do. Otherwise it waits, and takes what arrives meanwhile too.
   */
  async next(waitMs: number, isDelivering: () => boolean): Promise<Intake> {
    const deadline = performance.now() + waitMs;
    const hasPages = (): boolean => this.#pages.length > 0 && !this.isPaused();
    for (;;) {
      throwIfStopped(this.signal);
      if (this.#failure) throw this.#failure.error;
      const isReady = (hasPages() || this.#parts.size + this.#raised.size > 0) && (!isDelivering() || this.#hasMuch());
      if (isReady || performance.now() >= deadline) break;
      await this.#changed.wait(deadline - performance.now() + 1, this.signal);
    }
    const pages: FeedArrival[] = [];
    const parts: PagePart[] = [];
    let [rows, bytes] = [0, 0];
    const hasRoom = (): boolean => rows < 2 * aheadRowsMax && bytes < 2 * aheadBytesMax;
    while (hasPages() && hasRoom()) {
      const page = this.#pages.shift() as FeedArrival;
      pages.push(page);
      rows += rowCountOf(page);
      bytes += page.weight;
    }
    this.#ahead = { rows: this.#ahead.rows - rows, bytes: this.#ahead.bytes - bytes };
    [rows, bytes] = [0, 0];
    for (const [sender, part] of this.#parts) {
      if (!hasRoom()) break;
      this.#parts.delete(sender);
      parts.push(part);
      rows += part.weights.length;
      bytes += part.rows.length;
    }
    const raised = [...this.#raised];
    this.#raised.clear();
    this.wake();
    return { pages, parts, raised };
  }

  #hasMuch(): boolean {
    let { rows, bytes } = this.#ahead;
    for (const part of this.#parts.values()) [rows, bytes] = [rows + part.weights.length, bytes + part.rows.length];
    return 2 * rows >= aheadRowsMax || 2 * bytes >= aheadBytesMax;
  }

  async #follow(feedIndex: number, feed: Feed, follower: FeedFollower): Promise<void> {
    const watermarkOf = watermarkReader(feed.read);
    while (!this.signal.aborted) {
      if (
        this.#ahead.rows >= aheadRowsMax ||
        this.#ahead.bytes >= aheadBytesMax ||
        this.#pages.length >= aheadRowsMax
      ) {
        await this.#changed.wait(followWaitMs, this.signal);
        continue;
      }
      const before = follower.cursor;
      const arrival = arrivalOf(await follower.next(followWaitMs), follower.cursor, feed, watermarkOf);
      const { cursor } = follower;
      if (cursor.offset === before.offset && cursor.scanned === before.scanned && cursor.history === before.history)
        continue;
      this.#pages.push({ ...arrival, feedIndex, cursor });
      this.#heardAt[feedIndex] = performance.now();
      this.#ahead = { rows: this.#ahead.rows + rowCountOf(arrival), bytes: this.#ahead.bytes + arrival.weight };
      this.wake();
    }
  }
}

function arrivalOf(
  page: Awaited<ReturnType<FeedFollower['next']>>,
  cursor: FeedCursor,
  { input, bucket, read, isStreamed }: Feed,
  watermarkOf: (rows: readonly Row[]) => number,
): Omit<FeedArrival, 'feedIndex' | 'cursor'> {
  const { blocks, traces } = page;
  if (isStreamed && read.form === 'changes' && blocks?.every(({ kinds }) => kinds === null)) {
    const inserts = new Inserts(blocks, watermarkOf);
    return { input, changes: new Changes(), inserts, traces, weight: inserts.bytes, watermark: beforeAll };
  }
  const [changes, { log }] = [changesOf(page, read.form), page];
  const time = log?.offsets.at(-1) === cursor.offset - 1 ? log.times.at(-1) : undefined;
  const [weight, watermark] = [weightOf(changes.rows), watermarkOf(page.rows)];
  return { input, changes, feed: { bucket, cursor, time }, traces, weight, watermark };
}

export function senderOf({ stage, actor }: Pick<PagePart, 'stage' | 'actor'>): string {
  return `${stage}:${actor}`;
}
