import type { Clock } from '@millrace/model';
import { LRUCache } from 'lru-cache';

export interface CacheOptions {
  /** The least recently used row goes when there are more. */
  readonly maxRows: number;
  readonly expireAfterWriteMs?: number | undefined;
  readonly expireAfterAccessMs?: number | undefined;
  /** Whether to remember that a key has no row. */
  readonly cacheMissingKeys?: boolean | undefined;
}

interface Cached<T> {
  readonly value: T | null;
  readonly writtenAt: number;
  readAt: number;
}

/** Remembers the results of lookups. It knows nothing of later writes, so a row may be as old as its expiry allows. */
export class RowCache<T> {
  readonly #entries: LRUCache<string, Cached<T>>;

  constructor(
    private readonly options: CacheOptions,
    private readonly clock: Clock,
  ) {
    // The library's `max` would allocate room for that many rows at once. Its `maxSize` must be a positive integer.
    const maxSize = options.maxRows < 2 ** 32 ? Math.max(Math.floor(options.maxRows), 1) : 2 ** 32;
    this.#entries = new LRUCache({ maxSize, sizeCalculation: () => 1 });
  }

  /** Null for a key that is known to have no row; undefined when nothing is known. */
  get(key: string): T | null | undefined {
    const cached = this.#entries.get(key);
    if (!cached) return undefined;
    const { expireAfterWriteMs = Number.POSITIVE_INFINITY, expireAfterAccessMs = Number.POSITIVE_INFINITY } =
      this.options;
    const now = this.clock.now();
    if (now - cached.writtenAt >= expireAfterWriteMs || now - cached.readAt >= expireAfterAccessMs) {
      this.delete(key);
      return undefined;
    }
    cached.readAt = now;
    return cached.value;
  }

  set(key: string, value: T | null): void {
    const now = this.clock.now();
    if ((value === null && !this.options.cacheMissingKeys) || this.options.maxRows < 1) this.delete(key);
    else this.#entries.set(key, { value, writtenAt: now, readAt: now });
  }

  delete(key: string): void {
    this.#entries.delete(key);
  }
}
