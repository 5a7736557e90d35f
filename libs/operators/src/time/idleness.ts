// Which quiet buckets follow the watermarks of others, so that they hold no window open.
import { beforeAll } from './due.js';

export interface FeedReport {
  /** Feeds with the same text here read one table. */
  readonly table: string;
  readonly watermark: number;
  /** How long it has had no row; 0 during its backfill. */
  readonly quietMs: number;
}

/** How long a bucket must be quiet to follow the rest of its table, and a table to follow the other tables. */
export interface Patience {
  readonly bucketMs: number;
  readonly tableMs: number;
}

export const defaultPatience: Patience = { bucketMs: 5000, tableMs: 60_000 };

/** The least of those that are active, or the greatest if all are idle. */
function levelOf(members: readonly Omit<FeedReport, 'table'>[], idleMs: number): number {
  const active = members.filter(({ quietMs }) => quietMs < idleMs);
  if (active.length > 0) return Math.min(...active.map(({ watermark }) => watermark));
  return members.reduce((greatest, { watermark }) => Math.max(greatest, watermark), beforeAll);
}

/** For each feed, the watermark that it may be given. That is its own unless it is idle. */
export function levelled(feeds: readonly FeedReport[], { bucketMs, tableMs }: Patience): number[] {
  const tables = new Map<string, Omit<FeedReport, 'table'>>();
  for (const table of new Set(feeds.map((feed) => feed.table))) {
    const own = feeds.filter((feed) => feed.table === table);
    tables.set(table, { watermark: levelOf(own, bucketMs), quietMs: Math.min(...own.map(({ quietMs }) => quietMs)) });
  }
  const ofAll = levelOf([...tables.values()], tableMs);
  return feeds.map(({ table, watermark, quietMs }) => {
    const own = tables.get(table) ?? { watermark, quietMs };
    const ofTable = quietMs >= bucketMs ? own.watermark : beforeAll;
    return Math.max(watermark, ofTable, own.quietMs >= tableMs ? ofAll : beforeAll);
  });
}
