import type { Column, PartialRow, Row, TableCodec } from '@millrace/model';
import type { TableRef } from '../table-ref.js';
import { indexesByBucket, lookupRows } from './lookups.js';
import { prefixPages } from './prefixes.js';
import { asValues } from './projection.js';

/** Keys of one batch of lookups, whose rows are all held at once. */
const lookupKeysMax = 512;

export interface Probing {
  readonly ref: TableRef;
  /** Lays out the probes. */
  readonly codec: TableCodec;
  /** How many of the codec's sort columns each probe has, besides the partition columns. */
  readonly parts: number;
  readonly columns: readonly Column[];
  /** Inserts the keys that are missing. */
  readonly resolve?: boolean;
}

/** A row, and the index of the probe that found it. */
export type Hit = readonly [probe: number, row: Row];

/** The rows under keys or prefixes, page by page. */
export async function* probe(probing: Probing, probes: readonly PartialRow[]): AsyncGenerator<Hit[]> {
  const { ref, codec, parts, columns, resolve = false } = probing;
  if (parts === codec.sortIndexes.length) {
    for (let from = 0; from < probes.length; from += lookupKeysMax) {
      const { rows } = await lookupRows(ref, codec, probes.slice(from, from + lookupKeysMax), asValues, {
        columns,
        resolve,
      });
      yield rows.flatMap((row, index): Hit[] => (row ? [[from + index, row]] : []));
    }
    return;
  }
  for (const [bucket, places] of indexesByBucket(codec, probes)) {
    const prefixes = places.map((place) => probes[place] as PartialRow);
    for await (const { rows, first, counts } of prefixPages(ref, codec, bucket, prefixes, parts, { columns })) {
      const owners = counts.flatMap((count, index) => new Array<number>(count).fill(places[first + index] as number));
      yield rows.map((row, index) => [owners[index] as number, row]);
    }
  }
}
