import {
  BucketFollower,
  type FeedPage,
  type FeedPosition,
  logOffsets,
  startPosition,
  type TableRef,
} from '@millrace/access';
import type { HistoryCursor, LakeHistory } from '@millrace/lake';
import { ChangeKind, present } from '@millrace/model';
import type { TableRead } from '../job-plan.js';

export interface JobPosition extends FeedPosition {
  /** Set until the bucket's share of the lake's history has been read. */
  readonly history?: HistoryCursor | undefined;
}

export function isBackfilled({ scanned, history }: JobPosition): boolean {
  return scanned === null && !history;
}

export async function firstPosition(
  ref: TableRef,
  bucket: number,
  { start, history }: TableRead,
): Promise<JobPosition> {
  const { offset, scanned } = await startPosition(ref, bucket, start);
  const own = { offset: scanned === null ? offset : (await logOffsets(ref, bucket)).head, scanned };
  return history ? { ...own, offset: history.offsets?.[bucket] ?? own.offset, history: [0, 0] } : own;
}

/** Follows one bucket: a key table's rows, then what the lake alone has, then the log. */
export class FeedFollower {
  readonly #bucket: BucketFollower;

  constructor(
    private readonly ref: TableRef,
    bucket: number,
    public position: JobPosition,
    private readonly read: TableRead,
    private readonly lake: LakeHistory,
  ) {
    this.#bucket = new BucketFollower(ref, bucket, { offset: position.offset, scanned: position.scanned }, read);
  }

  async next(waitMs: number): Promise<Pick<FeedPage, 'rows' | 'kinds' | 'log' | 'traces'>> {
    const { history: cursor, scanned } = this.position;
    if (!cursor || scanned !== null) {
      const page = await this.#bucket.next(waitMs);
      this.position = cursor ? { ...page.position, history: cursor } : page.position;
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
      cursor,
    };
    const { rows, next } = await this.lake.page(table, query, link.signal);
    this.position = next ? { ...this.#bucket.position, history: next } : this.#bucket.position;
    return { rows, kinds: rows.map(() => ChangeKind.insert), log: null };
  }
}
