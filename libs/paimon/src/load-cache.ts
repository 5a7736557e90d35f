/** Keeps what was loaded under names that are never reused, and forgets the least recently used. */
export class LoadCache {
  readonly #entries = new Map<string, { value: unknown; weight: number }>();
  #weight = 0;

  constructor(private readonly weightMax: number) {}

  async get<T>(name: string, load: () => Promise<{ value: T; weight: number }>): Promise<T> {
    const entry = this.#entries.get(name) ?? (await load());
    if (!this.#entries.delete(name)) this.#weight += entry.weight;
    this.#entries.set(name, entry);
    for (const [oldest, { weight }] of this.#entries) {
      if (this.#weight <= this.weightMax) break;
      this.#entries.delete(oldest);
      this.#weight -= weight;
    }
    return entry.value as T;
  }
}
