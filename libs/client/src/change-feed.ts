import { setMaxListeners } from 'node:events';
import {
  type BucketCursor,
  BucketFollower,
  type FeedPage,
  type FeedStart,
  fanIn,
  mapBuckets,
  type PageSource,
  presenterOf,
  startCursor,
  TableRef,
} from '@millrace/access';
import { ChangeKind, type ChangeSymbol, changeSymbols, hasCode, MillraceError, type Row } from '@millrace/model';
import { ConsumerCursors } from './consumer.js';
import { type ReadOptions, selectionOf } from './selection.js';

export interface ChangesOptions extends ReadOptions {
  /**
   * `snapshot`, the default, gives the current rows as inserts and then their changes, with no gap or overlap.
   * `offsets` has one for each bucket; `timestamp` is in milliseconds since 1970.
   */
  readonly from?:
    | 'snapshot'
    | 'earliest'
    | 'latest'
    | { readonly offsets: readonly number[] }
    | { readonly timestamp: number };
  /** Resumes where the consumer of this name left off; `from` applies only the first time. */
  readonly consumer?: string | undefined;
  /** Ends the feed. */
  readonly signal?: AbortSignal | undefined;
}

export interface RowChange<R> {
  readonly op: ChangeSymbol;
  readonly row: R;
  readonly bucket: number;
  /** The offset in the bucket's changelog, and the commit time. Both are null for a row of the snapshot. */
  readonly offset: number | null;
  readonly time: number | null;
}

interface Started {
  readonly ref: TableRef;
  readonly consumer: ConsumerCursors | undefined;
  /** By bucket: after the changes that the loop has finished with. */
  readonly cursors: BucketCursor[];
}

const saveEveryMs = 1000;

/**
 * A table's changes, for one `for await` loop. Each bucket's come in order. A named consumer moves past a change when
 * the loop asks for the next one, or at `commit`, so a change whose handling throws comes again.
 */
export class ChangeFeed<R> implements AsyncIterable<RowChange<R>> {
  /** Resolves once the starting point is fixed: with `latest`, every write from then on is in the feed. */
  readonly ready: Promise<void>;
  readonly #started: Promise<Started>;
  readonly #abort = new AbortController();
  /** The change that the loop holds now. */
  #current: { readonly bucket: number; cursor(): BucketCursor } | undefined;

  constructor(
    table: Promise<TableRef>,
    private readonly options: ChangesOptions,
  ) {
    setMaxListeners(0, this.#abort.signal);
    this.#started = table.then((ref) => this.#start(ref));
    this.ready = this.#started.then(() => undefined);
    this.ready.catch(() => undefined);
  }

  /** Saves the named consumer's cursor after every change that the loop has been given. */
  async commit(): Promise<void> {
    const { consumer, cursors } = await this.#started;
    if (!consumer) throw new MillraceError('BAD_REQUEST', 'only a feed with a consumer name can commit');
    this.#finishCurrent(cursors);
    await consumer.save([...cursors]);
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<RowChange<R>> {
    const { ref, consumer, cursors } = await this.#started;
    const { signal } = this.#abort;
    // Asking the signal at each change would cost a tenth of its time.
    let isStopped = signal.aborted;
    const stop = (): void => {
      isStopped = true;
      this.#abort.abort();
    };
    const endings = [ref.link.signal, ...(this.options.signal ? [this.options.signal] : [])];
    for (const ending of endings) ending.aborted ? stop() : ending.addEventListener('abort', stop);
    const reader = new TableRef({ ...ref.link, signal }, ref.table);
    let savedAt = performance.now();
    try {
      for await (const { bucket, page } of fanIn(
        cursors.map((at, bucket) => this.#source(reader, bucket, at)),
        signal,
      )) {
        for (const { count, changeAt, cursorAfter } of runsOf<R>(page, bucket)) {
          for (let index = 0; index < count; index++) {
            if (isStopped) return;
            if (consumer) this.#current = { bucket, cursor: () => cursorAfter(index) };
            yield changeAt(index);
            this.#finishCurrent(cursors);
          }
        }
        cursors[bucket] = page.cursor;
        if (!consumer || performance.now() - savedAt < saveEveryMs) continue;
        await consumer.save([...cursors]);
        savedAt = performance.now();
      }
    } finally {
      stop();
      for (const ending of endings) ending.removeEventListener('abort', stop);
      if (!ref.link.signal.aborted) await consumer?.save([...cursors]);
    }
  }

  #finishCurrent(cursors: BucketCursor[]): void {
    if (this.#current) cursors[this.#current.bucket] = this.#current.cursor();
    this.#current = undefined;
  }

  async #start(ref: TableRef): Promise<Started> {
    const { consumer: name } = this.options;
    selectionOf(ref.codec, this.options);
    const consumer = name === undefined ? undefined : new ConsumerCursors(ref, name);
    const startOf = async (bucket: number): Promise<BucketCursor> =>
      (await consumer?.load(bucket)) ?? startCursor(ref, bucket, this.#startOf(ref, bucket));
    const cursors = await mapBuckets(ref.buckets, startOf);
    await consumer?.save([...cursors]);
    return { ref, consumer, cursors };
  }

  #startOf({ table }: TableRef, bucket: number): FeedStart {
    const { from = 'snapshot' } = this.options;
    if (from === 'snapshot' || from === 'earliest' || from === 'latest') return from;
    if (typeof from === 'object' && 'timestamp' in from) return { time: from.timestamp };
    if (from.offsets?.length === table.settings.buckets) return { offset: from.offsets[bucket] as number };
    const choices = `'snapshot', 'earliest', 'latest', a timestamp, or ${table.settings.buckets} offsets, one for each bucket`;
    throw new MillraceError('BAD_REQUEST', `a feed starts from ${choices}`);
  }

  /** When a selected column is widened, the bucket is followed on with its new type. */
  #source(ref: TableRef, bucket: number, cursor: BucketCursor): PageSource {
    const follow = (from: BucketCursor): BucketFollower =>
      new BucketFollower(ref, bucket, from, selectionOf(ref.codec, this.options));
    let follower = follow(cursor);
    return async (waitMs) => {
      if (waitMs > 0) ref.checkCurrent();
      try {
        return await follower.next(waitMs);
      } catch (error) {
        if (!hasCode(error, 'VERSION_CONFLICT')) throw error;
        follower = follow(follower.cursor);
        return follower.next(waitMs);
      }
    };
  }
}

/** Changes that are each made when the loop asks for them. */
interface ChangeRun<R> {
  readonly count: number;
  changeAt(index: number): RowChange<R>;
  cursorAfter(index: number): BucketCursor;
}

function* runsOf<R>(page: FeedPage, bucket: number): Generator<ChangeRun<R>> {
  for (const { count, offset, time, kinds, objects } of page.blocks ?? []) {
    const objectAt = objects();
    const changeAt = (index: number): RowChange<R> => {
      const op = changeSymbols[kinds?.[index] ?? ChangeKind.insert];
      return { op, row: objectAt(index) as R, bucket, offset: offset + index, time };
    };
    yield { count, changeAt, cursorAfter: (index) => ({ offset: offset + index + 1, scanned: null }) };
  }
  if (page.blocks) return;
  const [{ rows, kinds, log, cursorAfter }, present] = [page, presenterOf(page.columns)];
  const changeAt = (index: number): RowChange<R> => {
    const [op, row] = [changeSymbols[kinds[index] as ChangeKind], present(rows[index] as Row) as R];
    return { op, row, bucket, offset: log?.offsets[index] ?? null, time: log?.times[index] ?? null };
  };
  yield { count: rows.length, changeAt, cursorAfter };
}
