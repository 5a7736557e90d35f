import type { Clock } from '@millrace/model';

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
  /** Least recently used first. */
  readonly #entries = new Map<string, Cached<T>>();

  constructor(
    private readonly options: CacheOptions,
    private readonly clock: Clock,
  ) {}

  /** Null for a key that is known to have no row; undefined when nothing is known. */
  get(key: string): T | null | undefined {
    const cached = this.#entries.get(key);
    if (!cached) return undefined;
    const { expireAfterWriteMs = Number.POSITIVE_INFINITY, expireAfterAccessMs = Number.POSITIVE_INFINITY } =
      this.options;
    const now = this.clock.now();
    this.#entries.delete(key);
    if (now - cached.writtenAt >= expireAfterWriteMs || now - cached.readAt >= expireAfterAccessMs) return undefined;
    cached.readAt = now;
    this.#entries.set(key, cached);
    return cached.value;
  }

  set(key: string, value: T | null): void {
    this.#entries.delete(key);
    if (value === null && !this.options.cacheMissingKeys) return;
    const now = this.clock.now();
    this.#entries.set(key, { value, writtenAt: now, readAt: now });
    if (this.#entries.size > this.options.maxRows) this.#evict();
  }

  /** Finding a Map's oldest key steps over every slot that was emptied before it, so rows go a few at a time. */
  #evict(): void {
    const { maxRows } = this.options;
    for (const key of this.#entries.keys()) {
      if (this.#entries.size <= maxRows - Math.floor(maxRows / 64)) return;
      this.#entries.delete(key);
    }
  }

  delete(key: string): void {
    this.#entries.delete(key);
  }
}
