import { Notifier } from '@millrace/async';
import type { FeedPage } from './follower.js';

export interface BucketPage {
  readonly bucket: number;
  readonly page: FeedPage;
}

/** Reads one bucket's next page, waiting up to `waitMs` at the end of its log. */
export type PageSource = (waitMs: number) => Promise<FeedPage>;

/** Buckets with a backlog are read at most this many pages ahead. Each of the others holds at most one reply. */
const backlogPagesMax = 8;
/** Short, so that a request to a node that has died is soon repeated. */
const pollMs = 2000;

/** The pages of many buckets as they come, each bucket's in order, until `signal` aborts. Pages may be empty. */
export async function* fanIn(sources: readonly PageSource[], signal: AbortSignal): AsyncGenerator<BucketPage> {
  const arrival = new Notifier();
  const ready: (BucketPage & { readonly fromBacklog: boolean })[] = [];
  const behind = sources.map((_, bucket) => bucket);
  const failures: unknown[] = [];
  let backlogPages = 0;
  const fetch = (bucket: number, fromBacklog: boolean): void => {
    void (sources[bucket] as PageSource)(fromBacklog ? 0 : pollMs)
      .then(
        (page) => ready.push({ bucket, page, fromBacklog }),
        (error: unknown) => failures.push(error),
      )
      .then(() => arrival.notify());
  };
  while (!signal.aborted) {
    for (; backlogPages < backlogPagesMax && behind.length > 0; backlogPages++) fetch(behind.shift() as number, true);
    const next = ready.shift();
    if (!next) {
      if (failures.length > 0) throw failures[0];
      await arrival.wait(10 * pollMs, signal);
      continue;
    }
    const { bucket, page, fromBacklog } = next;
    if (fromBacklog) backlogPages--;
    if (page.cursor.scanned !== null || page.cursor.offset < page.head) behind.push(bucket);
    else fetch(bucket, false);
    yield { bucket, page };
  }
}
