import { ByteReader, ByteWriter, type Key } from '@millrace/model';
import { ShardPage } from '../shard/entries.js';
import { type KeyRange, rangeUnder, type Shard, type ShardEntry } from '../shard/shard.js';
import { Memtable, noRecord } from './memtable.js';
import type { RowsCapture } from './row-store.js';

/** A record lies under this and the key of its row, among the bookkeeping, where no read of rows comes by. */
export const tombstonePrefix: Key = '\xffd';

const pageRecordsMax = 4096;
const scratch = new ByteWriter();

/** The encoded tombstone records of a bucket, by the keys of their rows: a write-back cache over the shard. */
export class TombstoneStore {
  /** Oldest first. All but `#active` have been taken by a flush. */
  #layers: Memtable[] = [];
  #active: Memtable | undefined;
  /** Spares the writes to a bucket without deletes a second read. */
  #isEmpty: boolean | undefined;
  readonly #input = new ByteReader(Buffer.alloc(0));

  constructor(private readonly shard: Shard) {}

  /** About the memory of the records that the shard does not have yet. */
  get bytes(): number {
    let bytes = 0;
    for (const layer of this.#layers) bytes += layer.bytes;
    return bytes;
  }

  /** The committed record of a key. It is valid until the next commit. */
  get(key: Key): Uint8Array | undefined {
    this.#isEmpty ??= this.shard.keys(rangeUnder(tombstonePrefix), 1).length === 0;
    if (this.#isEmpty) return undefined;
    const layer = this.#layers.findLast((each) => each.find(key) !== noRecord);
    return layer ? this.#valueAt(layer, layer.find(key)) : this.shard.getCopy(tombstonePrefix + key);
  }

  commit(records: Iterable<readonly [Key, Uint8Array]>): void {
    for (const [key, record] of records) {
      if (!this.#active) {
        this.#active = new Memtable();
        this.#layers.push(this.#active);
      }
      scratch.length = 0;
      scratch.raw(record);
      this.#active.setValue(this.#active.claim(key), scratch);
      this.#isEmpty = false;
    }
  }

  /** The flushed records after the key `after`, in order. The caller must finish with them before it awaits. */
  *flushed(after: Key | undefined): Generator<ShardEntry> {
    const all = rangeUnder(tombstonePrefix);
    const range: KeyRange = after === undefined ? all : { start: `${tombstonePrefix}${after}\0`, end: all.end };
    for (const { key, value } of this.shard.range(range)) yield { key: key.slice(tombstonePrefix.length), value };
  }

  /** As `RowStore.capture`. */
  capture(): RowsCapture {
    const taken = [...this.#layers];
    this.#active = undefined;
    return {
      pages: () => this.#pagesOf(taken),
      stored: () => {
        this.#layers = this.#layers.slice(taken.length);
      },
    };
  }

  async *#pagesOf(layers: readonly Memtable[]): AsyncGenerator<ShardPage> {
    for (const layer of layers) {
      const records = await layer.all();
      for (let from = 0; from < records.length; from += pageRecordsMax) {
        const page = [...records.subarray(from, from + pageRecordsMax)];
        yield new ShardPage().add(
          page.map((record) => [tombstonePrefix + layer.keyOf(record), this.#valueAt(layer, record)]),
        );
      }
    }
  }

  #valueAt(layer: Memtable, record: number): Buffer {
    const input = this.#input;
    layer.readValue(record, input);
    return input.buffer.subarray(input.at, input.end);
  }
}
