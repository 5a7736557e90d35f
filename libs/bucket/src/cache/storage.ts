import { serialQueue } from '@millrace/async';
import type { Key, TableCodec } from '@millrace/model';
import { ShardPage } from '../shard/entries.js';
import { Ledger } from '../shard/ledger.js';
import type { KeyRange, Shard } from '../shard/shard.js';
import { RowStore } from './row-store.js';
import { TombstoneStore } from './tombstone-store.js';

/** Entries that one step of a sweep looks at. */
const sweepStepEntries = 4096;

/** The committed state of one bucket, and the writes that bring its shard up to date, one at a time. */
export class Storage {
  readonly ledger: Ledger;
  readonly rows: RowStore;
  readonly tombstones: TombstoneStore;
  readonly #exclusively = serialQueue();

  constructor(
    readonly shard: Shard,
    codec: TableCodec,
  ) {
    this.ledger = new Ledger(shard);
    this.rows = new RowStore(shard, codec);
    this.tombstones = new TombstoneStore(shard);
  }

  /** About the memory of what the shard does not have yet, apart from bookkeeping. */
  get bytes(): number {
    return this.rows.bytes + this.tombstones.bytes;
  }

  /** Writes what is committed to the shard, and last of all the progress that it reflects. */
  flush(): Promise<void> {
    return this.#exclusively(() => this.#flush());
  }

  /** Flushes, and calls `use` with the shard's sequence before anything else is written to it. */
  withFlushed<T>(use: (sequence: number) => Promise<T>): Promise<T> {
    return this.#exclusively(async () => {
      const { sequence } = this.ledger.progress;
      await this.#flush();
      return use(sequence);
    });
  }

  /**
   * Removes the shard's entries in `range` that are lapsed, step by step. A newer value for such a key is either in the
   * cache or already seen here, because no flush runs during a step.
   */
  async sweep(range: KeyRange, isLapsed: (value: Buffer) => boolean, signal: AbortSignal): Promise<void> {
    for (let start: Key | undefined = range.start; start !== undefined && !signal.aborted; ) {
      const step: KeyRange = { start, end: range.end };
      start = await this.#exclusively(() => this.#sweepStep(step, isLapsed));
      await new Promise(setImmediate);
    }
  }

  async close(): Promise<void> {
    await this.#exclusively(() => this.shard.close());
  }

  async #flush(): Promise<void> {
    if (this.ledger.isStored) return;
    const bookkeeping = this.ledger.capture();
    const captures = [this.rows.capture(), this.tombstones.capture()];
    // Each page is written with the next in hand, so that the last can share a transaction with the progress.
    let held = new ShardPage();
    for (const capture of captures) {
      for await (const page of capture.pages()) {
        if (held.count > 0) await this.shard.write(held.add(bookkeeping.intent));
        held = page;
      }
    }
    await this.shard.write(held.add(bookkeeping.entries));
    for (const capture of captures) capture.stored();
    bookkeeping.stored();
  }

  async #sweepStep(range: KeyRange, isLapsed: (value: Buffer) => boolean): Promise<Key | undefined> {
    const lapsed: Key[] = [];
    let next: Key | undefined;
    let seen = 0;
    for (const { key, value } of this.shard.range(range)) {
      if (++seen > sweepStepEntries) {
        next = key;
        break;
      }
      if (isLapsed(value)) lapsed.push(key);
    }
    if (lapsed.length > 0) await this.shard.write(new ShardPage().add(lapsed.map((key) => [key, null])));
    return next;
  }
}
