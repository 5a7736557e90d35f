import type { TableRef } from '@millrace/access';
import { mapConcurrently } from '@millrace/async';
import type { BucketProtocol } from '@millrace/bus';
import { type Key, sequenceColumns } from '@millrace/model';

const bucketsAtOnceMax = 8;

/**
 * Copies the tombstones of one bucket that have changed since `changedFrom` into the next generation. Returns the time
 * from which a later call must copy.
 */
export async function copyTombstones(
  source: TableRef,
  bucket: number,
  target: TableRef,
  changedFrom: number,
): Promise<number> {
  if (sequenceColumns(source.table).length === 0) return changedFrom;
  const { buckets } = target.table.settings;
  const pageAfter = (after?: Key): Promise<BucketProtocol['tombstones']['reply']> =>
    source.ask(bucket, 'tombstones', { revision: source.table.revision, after, changedFrom, buckets });
  const first = await pageAfter();
  for (let page = first; ; page = await pageAfter(page.last)) {
    const { copies, revision } = page;
    await mapConcurrently([...new Set(copies.map((copy) => copy.bucket))], bucketsAtOnceMax, (to) =>
      target.ask(to, 'copyTombstones', { revision, copies: copies.filter((copy) => copy.bucket === to) }),
    );
    if (page.last === null) return first.time;
  }
}
