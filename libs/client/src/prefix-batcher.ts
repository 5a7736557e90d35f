import { inEveryPartition, placesByBucket, prefixPages, presenterOf, type TableRef } from '@millrace/access';
import { mapConcurrently } from '@millrace/bus';
import type { PartialRow, PlainObject, Row, TableCodec } from '@millrace/model';
import { type Batch, TurnBatcher } from './turn-batcher.js';

const bucketsAtOnceMax = 32;

/** Sends the prefix lookups of one turn of the event loop together. */
export class PrefixBatcher {
  /** By the count of key columns in the prefix. */
  readonly #batchers: TurnBatcher<PlainObject[]>[] = [];

  /** The rows under a prefix, in every partition that agrees with it. */
  async find(ref: TableRef, codec: TableCodec, prefix: PartialRow, parts: number): Promise<PlainObject[]> {
    this.#batchers[parts] ??= new TurnBatcher((batch) => rowsUnderEach(batch, parts));
    const found = await this.#batchers[parts].ask(ref, codec, inEveryPartition(codec, prefix));
    return found.length === 1 ? (found[0] as PlainObject[]) : found.flat();
  }
}

async function rowsUnderEach(batch: Batch, parts: number): Promise<PlainObject[][]> {
  const { codec, keys } = batch;
  const ref = batch.ref.current();
  const found = keys.map((): PlainObject[] => []);
  const byBucket = [...placesByBucket(codec, keys, ref.table.settings.buckets)];
  await mapConcurrently(byBucket, bucketsAtOnceMax, async ([bucket, places]) => {
    const prefixes = places.map((place) => keys[place] as PartialRow);
    for await (const { columns, rows, first, counts } of prefixPages(ref, codec, bucket, prefixes, parts)) {
      const present = presenterOf(columns);
      let next = 0;
      counts.forEach((count, index) => {
        const under = found[places[first + index] as number] as PlainObject[];
        for (const end = next + count; next < end; next++) under.push(present(rows[next] as Row));
      });
    }
  });
  // Buckets that were retired meanwhile may have answered with old rows.
  return ref.current() === ref ? found : rowsUnderEach(batch, parts);
}
