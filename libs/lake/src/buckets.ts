import { type Link, requestsInFlightMax, TableRef } from '@millrace/access';
import { mapConcurrently } from '@millrace/async';
import { generationOf, type TableDescriptor } from '@millrace/model';
import { generationChain } from './descriptors.js';

/** Asks each of some buckets something, a bounded number at a time. */
export function mapBuckets<T>(buckets: Iterable<number>, ask: (bucket: number) => Promise<T>): Promise<T[]> {
  return mapConcurrently(buckets, requestsInFlightMax, ask);
}

/** The buckets of each generation whose logs the lake may still need, oldest first. */
export function generationRefs(link: Link, table: TableDescriptor): TableRef[] {
  return generationChain(table).map((id) => new TableRef(link, generationOf(table, id) as TableDescriptor));
}
