import { LRUCache } from 'lru-cache';

/** Every commit makes new manifests, so without this the old ones would fill the cache over hours. */
const unusedMsMax = 180_000;

/** Keeps what was loaded under names that are never reused, and forgets the least recently used. */
export class LoadCache {
  readonly #entries: LRUCache<string, { value: unknown; weight: number }>;

  constructor(weightMax: number) {
    this.#entries = new LRUCache({
      maxSize: weightMax,
      sizeCalculation: ({ weight }) => Math.max(weight, 1),
      ttl: unusedMsMax,
      ttlAutopurge: true,
    });
  }

  async get<T>(name: string, load: () => Promise<{ value: T; weight: number }>): Promise<T> {
    const entry = this.#entries.get(name) ?? (await load());
    this.#entries.set(name, entry);
    return entry.value as T;
  }
}
