import {
  indexesByBucket,
  inEveryPartition,
  mapBuckets,
  prefixPages,
  presenterOf,
  type TableRef,
} from '@millrace/access';
import type { PartialRow, PlainObject, Row, TableCodec } from '@millrace/model';
import { type Batch, TurnBatcher } from './turn-batcher.js';

/**
 * Sends the prefix lookups of one turn of the event loop together. Each bucket has its own batches, so that the callers
 * of one go on while another is still being answered.
 */
export class PrefixBatcher {
  /** By the count of key columns in the prefix, and by bucket. */
  readonly #batchers: TurnBatcher<PlainObject[]>[][] = [];

  /** The rows under a prefix, in every partition that agrees with it. */
  async find(ref: TableRef, codec: TableCodec, prefix: PartialRow, parts: number): Promise<PlainObject[]> {
    this.#batchers[parts] ??= [];
    const [byBucket, bucket] = [this.#batchers[parts], codec.bucketOf(prefix)];
    byBucket[bucket] ??= new TurnBatcher((batch) => rowsUnderEach(batch, parts));
    const found = await byBucket[bucket].ask(ref, codec, inEveryPartition(codec, prefix));
    return found.length === 1 ? (found[0] as PlainObject[]) : found.flat();
  }
}

async function rowsUnderEach(batch: Batch, parts: number): Promise<PlainObject[][]> {
  const { codec, keys } = batch;
  const ref = batch.ref.current();
  const found = keys.map((): PlainObject[] => []);
  const byBucket = indexesByBucket(codec, keys, ref.table.settings.buckets);
  await mapBuckets(byBucket, async ([bucket, indexes]) => {
    const prefixes = indexes.map((at) => keys[at] as PartialRow);
    for await (const { columns, rows, first, counts } of prefixPages(ref, codec, bucket, prefixes, parts)) {
      const present = presenterOf(columns);
      let next = 0;
      counts.forEach((count, index) => {
        const under = found[indexes[first + index] as number] as PlainObject[];
        for (const end = next + count; next < end; next++) under.push(present(rows[next] as Row));
      });
    }
  });
  // Buckets that were retired meanwhile may have answered with old rows.
  return ref.current() === ref ? found : rowsUnderEach(batch, parts);
}
