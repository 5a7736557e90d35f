import type { Entry, Put, StateKey } from './entries.js';
import type { ScanOptions, StoreReader } from './store.js';

const removedAtOnceMax = 1024;

/** An actor's entries as the step under way sees them: what is stored, under the puts that it will commit. */
export class State {
  /** Most groups have only the entry whose `sub` is empty, which is not worth a Map of its own. */
  readonly #firsts = new Map<string, Uint8Array | null>();
  readonly #puts = new Map<string, Map<string, Uint8Array | null>>();

  constructor(private readonly store: StoreReader) {}

  /** An entry must be read before it is first put in a step. */
  async get(keys: readonly StateKey[]): Promise<(Uint8Array | null)[]> {
    const own = keys.map((key) => this.#own(key));
    const stored = await this.store.get(keys.filter((_, index) => own[index] === undefined));
    let next = 0;
    return own.map((value) => (value === undefined ? (stored[next++] ?? null) : value));
  }

  put({ group, sub }: StateKey, value: Uint8Array | null): void {
    if (sub === '') this.#firsts.set(group, value);
    else if (!this.#puts.get(group)?.set(sub, value)) this.#puts.set(group, new Map([[sub, value]]));
  }

  /** Removes entries that may not have been read. */
  async remove(keys: readonly StateKey[]): Promise<void> {
    for (let from = 0; from < keys.length; from += removedAtOnceMax) {
      const some = keys.slice(from, from + removedAtOnceMax);
      for (const [index, value] of (await this.get(some)).entries()) if (value) this.put(some[index] as StateKey, null);
    }
  }

  /** The entries that this step has put. */
  changed(group: string): Entry[] {
    const first = ['', this.#firsts.get(group)] as const;
    return [first, ...(this.#puts.get(group) ?? [])].flatMap(([sub, value]) => (value ? [{ group, sub, value }] : []));
  }

  /** The entries that this step has left alone, each group's in order. */
  async *unchanged(groups: readonly string[], options?: ScanOptions): AsyncGenerator<Entry[]> {
    for await (const page of this.store.scan(groups, options)) {
      yield page.filter((entry) => this.#own(entry) === undefined);
    }
  }

  /** All entries of the groups, in no order. */
  async *scan(groups: readonly string[], options?: ScanOptions): AsyncGenerator<Entry[]> {
    yield groups.flatMap((group) => this.changed(group));
    yield* this.unchanged(groups, options);
  }

  /** Ends the step. Nothing may be read until these are committed. */
  takePuts(): Put[] {
    const puts: Put[] = [];
    for (const [group, value] of this.#firsts) puts.push({ group, sub: '', value });
    for (const [group, subs] of this.#puts) for (const [sub, value] of subs) puts.push({ group, sub, value });
    this.#firsts.clear();
    this.#puts.clear();
    return puts;
  }

  #own({ group, sub }: StateKey): Uint8Array | null | undefined {
    return sub === '' ? this.#firsts.get(group) : this.#puts.get(group)?.get(sub);
  }
}
