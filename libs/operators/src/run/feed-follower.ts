import {
  type BucketCursor,
  BucketFollower,
  type FeedPage,
  logOffsets,
  startCursor,
  type TableRef,
} from '@millrace/access';
import type { HistoryCursor, LakeHistory } from '@millrace/lake';
import { ChangeKind, present } from '@millrace/model';
import type { TableRead } from '../job-plan.js';

/** How far an actor has read one bucket. */
export interface FeedCursor extends BucketCursor {
  /** Set until the bucket's share of the lake's history has been read. */
  readonly history?: HistoryCursor | undefined;
}

export function isBackfilled({ scanned, history }: FeedCursor): boolean {
  return scanned === null && !history;
}

export async function firstCursor(ref: TableRef, bucket: number, { start, history }: TableRead): Promise<FeedCursor> {
  const { offset, scanned } = await startCursor(ref, bucket, start);
  const own = { offset: scanned === null ? offset : (await logOffsets(ref, bucket)).head, scanned };
  return history ? { ...own, offset: history.offsets?.[bucket] ?? own.offset, history: [0, 0] } : own;
}

/** Follows one bucket: a key table's rows, then what the lake alone has, then the log. */
export class FeedFollower {
  readonly #bucket: BucketFollower;

  constructor(
    private readonly ref: TableRef,
    bucket: number,
    public cursor: FeedCursor,
    private readonly read: TableRead,
    private readonly lake: LakeHistory,
  ) {
    this.#bucket = new BucketFollower(ref, bucket, { offset: cursor.offset, scanned: cursor.scanned }, read);
  }

  async next(waitMs: number): Promise<Pick<FeedPage, 'rows' | 'kinds' | 'log' | 'traces' | 'blocks'>> {
    const { history, scanned } = this.cursor;
    if (!history || scanned !== null) {
      const page = await this.#bucket.next(waitMs);
      this.cursor = history ? { ...page.cursor, history } : page.cursor;
      return page;
    }
    const { table, link } = this.ref;
    const { columns, partitions } = this.read;
    const { tag, except } = present(this.read.history, 'the history of a read');
    const query = {
      tag,
      columns,
      bucket: this.#bucket.bucket,
      buckets: table.settings.buckets,
      partitions,
      except,
      cursor: history,
    };
    const { rows, next } = await this.lake.page(table, query, link.signal);
    this.cursor = next ? { ...this.#bucket.cursor, history: next } : this.#bucket.cursor;
    return { rows, kinds: rows.map(() => ChangeKind.insert), log: null };
  }
}
