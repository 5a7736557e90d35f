import { asObjects, indexesByBucket, inEveryPartition, mapBuckets, prefixPages, type TableRef } from '@millrace/access';
import type { PartialRow, PlainObject, TableCodec } from '@millrace/model';
import { type Batch, TurnBatcher } from './turn-batcher.js';

/**
 * Sends the prefix lookups of one turn of the event loop together. Each bucket has its own batches, so that the callers
 * of one go on while another is still being answered.
 */
export class PrefixBatcher {
  /** By the count of key columns in the prefix, and by bucket. */
  readonly #batchers: TurnBatcher<PlainObject[]>[][] = [];

  /** The rows under a prefix, in every partition that agrees with it. */
  find(ref: TableRef, codec: TableCodec, prefix: PartialRow, parts: number): Promise<PlainObject[]> {
    this.#batchers[parts] ??= [];
    const [byBucket, bucket] = [this.#batchers[parts], codec.bucketOf(prefix)];
    byBucket[bucket] ??= new TurnBatcher((batch) => rowsUnderEach(batch, parts));
    if (codec.partitionIndexes.length === 0) return byBucket[bucket].askOne(ref, codec, prefix);
    return byBucket[bucket].ask(ref, codec, inEveryPartition(codec, prefix)).then((found) => found.flat());
  }
}

async function rowsUnderEach(batch: Batch, parts: number): Promise<PlainObject[][]> {
  const { codec, keys } = batch;
  const ref = batch.ref.current();
  const found = new Array<PlainObject[]>(keys.length);
  const byBucket = indexesByBucket(codec, keys, ref.table.settings.buckets);
  await mapBuckets(byBucket, async ([bucket, indexes]) => {
    const prefixes = indexes.map((at) => keys[at] as PartialRow);
    for await (const { rows, first, counts } of prefixPages(ref, codec, bucket, prefixes, parts, { form: asObjects })) {
      let next = 0;
      counts.forEach((count, index) => {
        const [at, under] = [indexes[first + index] as number, rows.slice(next, next + count)];
        if (found[at]) for (const row of under) found[at].push(row);
        else found[at] = under;
        next += count;
      });
    }
  });
  // Buckets that were retired meanwhile may have answered with old rows.
  return ref.current() === ref ? found : rowsUnderEach(batch, parts);
}
