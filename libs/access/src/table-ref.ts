import { mapConcurrently } from '@millrace/async';
import { type BucketProtocol, bucketAddress, type PartitionFilter, tableAddress } from '@millrace/bus';
import {
  currentGeneration,
  generationOf,
  type Key,
  lineageOf,
  MillraceError,
  type PartialRow,
  partitionIdentity,
  qualifiedName,
  sequenceColumns,
  TableCodec,
  type TableDescriptor,
} from '@millrace/model';
import { ask, type Link } from './link.js';

const requestsInFlightMax = 32;
const bucketsAtOnceMax = 8;

/** Makes a request for each of some buckets, a bounded number at a time. */
export function mapBuckets<T, R>(buckets: Iterable<T>, ask: (bucket: T, index: number) => Promise<R>): Promise<R[]> {
  return mapConcurrently(buckets, requestsInFlightMax, ask);
}

/**
 * One generation of a table's buckets, followed through schema changes. Once the table is dropped, everything throws
 * TABLE_NOT_FOUND. After the bucket count has changed its offsets still hold, and `current` leads to the new buckets.
 */
export class TableRef {
  #codec: TableCodec;
  /** The newest descriptor known, of whichever generation. */
  #newest: TableDescriptor;
  #successor: TableRef | undefined;
  #loading: Promise<TableDescriptor> | undefined;

  constructor(
    readonly link: Link,
    table: TableDescriptor,
  ) {
    this.#codec = TableCodec.of(table);
    this.#newest = table;
  }

  /** The codec of the newest descriptor known. */
  get codec(): TableCodec {
    this.#peek();
    return this.#codec;
  }

  get revision(): number {
    this.#peek();
    return this.#newest.revision;
  }

  /** The generation that takes writes, as far as is known. That is this one unless it has been retired. */
  current(): TableRef {
    this.#peek();
    const current = currentGeneration(this.#newest);
    if (current.id === this.#codec.table.id) return this;
    if (this.#successor?.table.id !== current.id) this.#successor = new TableRef(this.link, current);
    this.#successor.adopt(current);
    return this.#successor.current();
  }

  /** For a reader that follows offsets on behalf of no job, and so would wait for ever on retired buckets. */
  checkCurrent(): void {
    if (this.current() === this) return;
    const change = `the bucket count of ${qualifiedName(this.table)} has changed, and its offsets with it`;
    throw new MillraceError('OFFSET_OUT_OF_RANGE', `${change}; start again from a snapshot`);
  }

  get table(): TableDescriptor {
    return this.codec.table;
  }

  /** Every bucket number. */
  get buckets(): number[] {
    return Array.from({ length: this.#codec.table.settings.buckets }, (_, bucket) => bucket);
  }

  /** Catches up with a revision that a reply named. */
  async reach(revision: number): Promise<TableCodec> {
    // A load that was already under way may be too old, so a second one can be needed.
    for (let loads = 0; this.revision < revision; loads++) {
      if (loads === 2) throw new MillraceError('UNAVAILABLE', `the catalog is behind on ${qualifiedName(this.table)}`);
      this.#loading ??= this.link.directory.load(this.table).finally(() => {
        this.#loading = undefined;
      });
      this.#adoptOwn(await this.#loading);
    }
    return this.codec;
  }

  /** Asks one bucket, with retries. `extraMs` is time that the bucket may take on purpose. */
  ask<Verb extends keyof BucketProtocol>(
    bucket: number,
    verb: Verb,
    request: BucketProtocol[Verb]['request'],
    extraMs = 0,
  ): Promise<BucketProtocol[Verb]['reply']> {
    return ask(this.link, bucketAddress(this.#codec.table, bucket), verb, request, extraMs);
  }

  /** The partitions, as far as is known, that rows of `codec` would create. */
  missingPartitions(codec: TableCodec, rows: readonly PartialRow[]): string[][] {
    const missing = new Map<string, string[]>();
    for (const row of codec.partitionIndexes.length === 0 ? [] : rows) {
      if (codec.partitionOf(row) !== undefined) continue;
      const values = codec.partitionValues(row);
      missing.set(partitionIdentity(values), values);
    }
    return [...missing.values()];
  }

  /** Creates all of the partitions or none. Buckets create partitions too, but each for its own rows alone. */
  async createPartitions(partitions: readonly string[][]): Promise<void> {
    this.#adoptOwn(await ask(this.link, tableAddress(this.table), 'partitions', { partitions }));
  }

  /** Makes the table, or some of its partitions, take writes as if no key had been deleted. */
  async forgetTombstones(
    only: { readonly partitions?: PartitionFilter | undefined; readonly seal?: string } = {},
  ): Promise<void> {
    if (sequenceColumns(this.table).length === 0) return;
    const ref = this.current();
    await mapConcurrently(ref.buckets, bucketsAtOnceMax, async (bucket) => {
      for (let after: Key | undefined | null; after !== null; ) {
        const request = { revision: ref.table.revision, ...only, after };
        const reply: BucketProtocol['forgetTombstones']['reply'] = await ref.ask(bucket, 'forgetTombstones', request);
        await ref.reach(reply.revision);
        after = reply.last;
      }
    });
    if (ref.current() !== ref) await ref.forgetTombstones(only);
  }

  #adoptOwn(table: TableDescriptor): void {
    if (lineageOf(table) !== lineageOf(this.#newest)) {
      throw new MillraceError('TABLE_NOT_FOUND', `table ${qualifiedName(table)} has been dropped`);
    }
    this.adopt(table);
  }

  /** Takes a descriptor if it is a newer one of this table. */
  adopt(table: TableDescriptor): void {
    if (table.revision <= this.#newest.revision || lineageOf(table) !== lineageOf(this.#newest)) return;
    this.#newest = table;
    const own = generationOf(table, this.#codec.table.id);
    if (own) this.#codec = TableCodec.of(own);
  }

  #peek(): void {
    const known = this.link.directory.peek(this.#newest);
    if (known) this.adopt(known);
  }
}
