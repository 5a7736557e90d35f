import {
  asObjects,
  asValues,
  type CacheOptions,
  lookupRows,
  presenterOf,
  RowCache,
  type TableRef,
} from '@millrace/access';
import { type Clock, identityOf, type PartialRow, type PlainObject, type Row, type TableCodec } from '@millrace/model';
import { type Batch, TurnBatcher } from './turn-batcher.js';

type Found = PlainObject | null;

/** Sends the lookups of one turn of the event loop together, after the cache has answered what it can. */
export class LookupBatcher {
  readonly #cache: RowCache<() => PlainObject> | undefined;
  readonly #lookups = new TurnBatcher((batch) => this.#send(batch, false));
  readonly #resolves = new TurnBatcher((batch) => this.#send(batch, true));
  /** Rises with each write of this client, so that a reply which may be older than one is not cached. */
  #writes = 0;

  constructor(cache: CacheOptions | undefined, clock: Clock) {
    this.#cache = cache && new RowCache(cache, clock);
  }

  find(ref: TableRef, codec: TableCodec, keys: readonly PartialRow[], resolve: boolean): Promise<Found[]> {
    const cache = this.#cache;
    if (!cache) return this.#fetch(ref, codec, keys, resolve);
    const found = keys.map((key): Found | undefined => {
      const cached = cache.get(cacheKey(codec, key));
      return cached === null && !resolve ? null : cached?.();
    });
    const missing = keys.filter((_, index) => found[index] === undefined);
    if (missing.length === 0) return Promise.resolve(found as Found[]);
    return this.#fetch(ref, codec, missing, resolve).then((fetched) => {
      let next = 0;
      return found.map((row) => (row === undefined ? (fetched[next++] as Found) : row));
    });
  }

  /** This client has written these keys, so it must not answer for them from its cache. */
  forget(codec: TableCodec, writes: readonly { readonly row: PartialRow }[]): void {
    if (!this.#cache) return;
    this.#writes++;
    for (const { row } of writes) this.#cache.delete(cacheKey(codec, row));
  }

  get isCaching(): boolean {
    return this.#cache !== undefined;
  }

  #fetch(ref: TableRef, codec: TableCodec, keys: readonly PartialRow[], resolve: boolean): Promise<Found[]> {
    return (resolve ? this.#resolves : this.#lookups).ask(ref, codec, keys);
  }

  async #send({ ref, codec, keys }: Batch, resolve: boolean): Promise<Found[]> {
    if (!this.#cache) return (await lookupRows(ref, codec, keys, asObjects, { resolve })).rows as Found[];
    const writes = this.#writes;
    const { columns, rows } = await lookupRows(ref, codec, keys, asValues, { resolve });
    const present = presenterOf(columns);
    if (writes === this.#writes) {
      // Each hit gets an object of its own, since callers may change what they get.
      const presenter = (row: Row) => (): PlainObject => present(row);
      for (const [index, row] of rows.entries())
        this.#cache.set(cacheKey(codec, keys[index] as PartialRow), row && presenter(row));
    }
    return rows.map((row) => row && present(row));
  }
}

function cacheKey({ primaryIndexes, table }: TableCodec, key: PartialRow): string {
  return table.id + identityOf(primaryIndexes.map((index) => key[index] ?? null));
}
