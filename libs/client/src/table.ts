import {
  bucketRows,
  type CacheOptions,
  type Link,
  presenterOf,
  TableIo,
  WriteOrder,
  type WriteResult,
  withPartitions,
} from '@millrace/access';
import type { Bus } from '@millrace/bus';
import { type Clock, formatType, type PlainObject, qualifiedName, type TableName, type Write } from '@millrace/model';
import { type Step, startEntry } from '@millrace/telemetry';
import { Binding, type Bound } from './binding.js';
import { bulkLoad, type LoadBatch, type LoadOptions, type LoadResult } from './bulk-load.js';
import { ChangeFeed, type ChangesOptions } from './change-feed.js';
import { ConsumerCursors } from './consumer.js';
import { LookupBatcher } from './lookup-batcher.js';
import { PrefixBatcher } from './prefix-batcher.js';
import { Publisher } from './publisher.js';
import { type ReadOptions, selectionOf } from './selection.js';

export interface TableOptions {
  /** Caches lookups in this client. Its own writes clear their keys; others' show once a row expires. */
  readonly cache?: CacheOptions | undefined;
}

/** Some of a row's columns. A value may be in any form that its column accepts. */
export type RowInput<R> = { readonly [Column in keyof R]?: unknown };

export interface ColumnInfo {
  readonly name: string;
  /** As SQL spells it. */
  readonly type: string;
}

export interface TableInfo {
  readonly columns: readonly ColumnInfo[];
  readonly primaryKey: readonly string[];
  readonly partitionKey: readonly string[];
  readonly buckets: number;
  /** Whether the table is tiered to the lake. SQL may then find rows that `scan` does not reach. */
  readonly isTiered: boolean;
}

/**
 * One table. `R` is the type of its rows. Calls that are made close together share requests, writes to a key apply in
 * the order of their calls, and a retry never applies a write twice.
 */
export class Table<R extends object = PlainObject> {
  readonly #binding: Binding;
  readonly #order = new WriteOrder();
  readonly #lookups: LookupBatcher;
  readonly #publisher: Publisher;
  readonly #prefixes = new PrefixBatcher();

  constructor(
    bus: Bus,
    link: Link,
    readonly name: TableName,
    options: TableOptions,
    clock: Clock,
  ) {
    this.#binding = new Binding(link, name);
    this.#publisher = new Publisher(bus, link, name);
    this.#lookups = new LookupBatcher(options.cache, clock);
  }

  /** Writes the columns that each row has; on a log table, appends. Resolves once the rows are durable and visible. */
  async write(rows: RowInput<R> | readonly RowInput<R>[]): Promise<{ written: number }> {
    const list = listOf(rows);
    await this.#submit(this.#trace('write', list), (io) => io.upserts(list));
    return { written: list.length };
  }

  /** Removes rows. With `columns`, clears just those, and removes a row only if nothing else is left in it. */
  async delete(
    keys: RowInput<R> | readonly RowInput<R>[],
    options: { readonly columns?: readonly (keyof R & string)[] } = {},
  ): Promise<{ deleted: number }> {
    const list = listOf(keys);
    const { missed } = await this.#submit(this.#trace('delete', list), (io) => io.deletes(list, options.columns));
    return { deleted: list.length - missed };
  }

  /**
   * Writes any number of batches in bounded memory. A bad row is left out and reported. Called again with the same id
   * after any failure, it writes only what is missing. After a load has finished, the same id does nothing to a table
   * that appends or aggregates, and writes the rows anew to any other.
   */
  async load<Batch extends LoadBatch>(
    batches: AsyncIterable<Batch> | Iterable<Batch>,
    options: LoadOptions<Batch>,
  ): Promise<LoadResult> {
    return bulkLoad((await this.#binding.reload()).ref, batches, options);
  }

  /** Hands rows to NATS in one event, which waits out a node outage. Bad rows go to the table's rejected rows. */
  async publish(rows: RowInput<R> | readonly RowInput<R>[]): Promise<void> {
    const step = this.#trace('publish', listOf(rows));
    const stored = this.#publisher.publish(rows, step?.traces);
    step?.endAfter(stored);
    await stored;
  }

  async lookup(key: RowInput<R>): Promise<R | null> {
    return (await this.#find([key], false))[0] ?? null;
  }

  /** The row of each key, in order. */
  lookupMany(keys: readonly RowInput<R>[]): Promise<(R | null)[]> {
    return this.#find(keys, false);
  }

  /** Looks a key up, and inserts it first if it is missing. Racing callers get the same auto-increment id. */
  async resolve(key: RowInput<R>): Promise<R> {
    return (await this.#find([key], true))[0] as R;
  }

  resolveMany(keys: readonly RowInput<R>[]): Promise<R[]> {
    return this.#find(keys, true) as Promise<R[]>;
  }

  /** The rows whose leading key columns, which must cover the bucket key, have these values. */
  prefix(columns: RowInput<R>): Promise<R[]> {
    const find = ({ ref }: Bound, isFresh = false): Promise<PlainObject[]> => {
      const { codec } = ref;
      const { prefix, parts } = TableIo.of(codec).keyReader.prefix(columns);
      // Without its partition, a prefix is looked for in every partition that exists now.
      if (!isFresh && codec.partitionIndexes.some((index) => prefix[index] === undefined))
        return this.#binding.reload().then((bound) => find(bound, true));
      return this.#prefixes.find(ref, codec, prefix, parts);
    };
    return this.#binding.surviving(() => this.#binding.with(find)) as Promise<R[]>;
  }

  /** Every row, bucket by bucket. Each key comes once, as of some moment during the scan. */
  async *scan(options: ReadOptions = {}): AsyncGenerator<R> {
    const { ref } = await this.#binding.reload();
    const selection = selectionOf(ref.codec, options);
    for (const bucket of ref.buckets) {
      for await (const { columns, rows } of bucketRows(ref, bucket, selection)) {
        const present = presenterOf(columns);
        for (const row of rows) yield present(row) as R;
      }
    }
  }

  changes(options: ChangesOptions = {}): ChangeFeed<R> {
    return new ChangeFeed(
      this.#binding.reload().then(({ ref }) => ref),
      options,
    );
  }

  /** Forgets a named consumer, so that its next feed starts afresh. */
  async dropConsumer(name: string): Promise<void> {
    await new ConsumerCursors((await this.#binding.reload()).ref, name).remove();
  }

  async describe(): Promise<TableInfo> {
    const { codec } = (await this.#binding.reload()).ref;
    const names = (indexes: readonly number[]): string[] => indexes.map((index) => codec.column(index).name);
    return {
      columns: codec.columns.map(({ name, type }) => ({ name, type: formatType(type) })),
      primaryKey: names(codec.primaryIndexes),
      partitionKey: names(codec.partitionIndexes),
      buckets: codec.table.settings.buckets,
      isTiered: codec.table.lake !== undefined,
    };
  }

  #trace(verb: string, rows: readonly unknown[]): Step | undefined {
    const attributes = () => ({ 'millrace.table': qualifiedName(this.name), 'millrace.rows': rows.length });
    return startEntry(verb, 'client', undefined, attributes);
  }

  #submit(step: Step | undefined, read: (io: TableIo) => Write[]): Promise<WriteResult> {
    const lookups = this.#lookups;
    const result = this.#binding.surviving(() => {
      let forget: (() => void) | undefined;
      const written = this.#order.submit(
        () =>
          this.#binding.with(({ ref: { codec }, writer }) => {
            const writes = read(TableIo.of(codec));
            if (lookups.isCaching) forget = () => lookups.forget(codec, writes);
            return withPartitions({ writer, codec, writes });
          }),
        step,
      );
      return lookups.isCaching ? written.finally(() => forget?.()) : written;
    });
    step?.endAfter(result);
    return result;
  }

  #find(keys: readonly unknown[], resolve: boolean): Promise<(R | null)[]> {
    return this.#binding.surviving(() =>
      this.#binding.with(({ ref }) => {
        const { codec } = ref;
        return this.#lookups.find(ref, codec, TableIo.of(codec).keys(keys), resolve);
      }),
    ) as Promise<(R | null)[]>;
  }
}

function listOf(rows: unknown): readonly unknown[] {
  return Array.isArray(rows) ? rows : [rows];
}
