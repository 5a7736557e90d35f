// A block holds the entries from its lower bound, which is its key in LMDB, up to the next block's. It has their count, the
// offsets of its fence, of each entry and of its end, all in 16 bits, and then the fence and the entries. The fence is an
// entry whose key is the upper bound, and whose checksum also covers the lower one.
import { type Bytes, ByteWriter, type Key, viewOf } from '@millrace/model';
import { checksumBytes, verify } from './checksum.js';
import { compareEntries, endEntry, headBytes, keyAt, keyLengthAt, writeKey } from './entries.js';

/** With a usual fence, a block of this size fills one page of LMDB. */
export const blockBytesMax = 4000;
const offsetBytes = 2;
const fence = -1;

/** A view of one block after another. Nothing in it is trusted before its checksum has passed. */
export class Block implements Bytes {
  buffer: Buffer = Buffer.alloc(0);
  view = viewOf(this.buffer);
  bound: Key = '';
  count = 0;

  show(bound: Key, stored: Buffer): void {
    if (stored !== this.buffer) [this.buffer, this.view] = [stored, viewOf(stored)];
    this.bound = bound;
    this.count = this.view.getUint16(0, true);
    if (this.startOf(fence) !== offsetBytes * (this.count + 3) || this.startOf(this.count) !== stored.length)
      throw new Error('a block is malformed');
    verify(bound, this, this.startOf(fence), this.startOf(0));
  }

  get upperBound(): Key {
    return keyAt(this, this.startOf(fence));
  }

  /** Whether the key of another entry lies below the upper bound. */
  reaches(probe: Bytes, entry: number): boolean {
    return compareEntries(probe, entry, this, this.startOf(fence)) < 0;
  }

  startOf(index: number): number {
    return this.view.getUint16(offsetBytes * (index + 2), true);
  }

  valueStartOf(index: number): number {
    const start = this.startOf(index);
    return start + headBytes + keyLengthAt(this, start);
  }

  valueEndOf(index: number): number {
    return this.startOf(index + 1) - checksumBytes;
  }

  verify(index: number): void {
    verify('', this, this.startOf(index), this.startOf(index + 1));
  }

  /** The index, from `from` on, of the entry with the key of another. If there is none, `~` that of the next entry. */
  search(probe: Bytes, entry: number, from = 0): number {
    let low = from;
    let high = this.count;
    while (low < high) {
      const middle = (low + high) >> 1;
      const order = compareEntries(this, this.startOf(middle), probe, entry);
      if (order === 0) {
        this.verify(middle);
        return middle;
      }
      if (order < 0) low = middle + 1;
      else high = middle;
    }
    // A damaged key that has misled the search is one of these two.
    if (low > from) this.verify(low - 1);
    if (low < this.count) this.verify(low);
    return ~low;
  }
}

/** Entries in key order, which are to become one block or more. */
export class BlockRun {
  readonly #entries = new ByteWriter(2 * blockBytesMax);
  /** Where each entry starts, and where the last ends. */
  #starts = [0];

  get bytes(): number {
    return this.#bytesOf(0, this.#starts.length - 1);
  }

  add(source: Bytes, start: number, end: number): void {
    this.#entries.copyFrom(source, start, end);
    this.#starts.push(this.#entries.length);
  }

  addFrom(block: Block, from: number, to: number): void {
    if (from === to) return;
    const shift = this.#entries.length - block.startOf(from);
    for (let index = from + 1; index <= to; index++) this.#starts.push(block.startOf(index) + shift);
    this.#entries.copyFrom(block, block.startOf(from), block.startOf(to));
  }

  /** Makes blocks of about equal size that cover the keys between two bounds, and starts afresh. */
  cut(lowerBound: Key, upperBound: Key, take: (bound: Key, block: Buffer) => void): void {
    const count = this.#starts.length - 1;
    const target = this.bytes / Math.ceil(this.bytes / blockBytesMax);
    for (let from = 0, bound = lowerBound; bound !== upperBound; ) {
      let to = this.#bytesOf(from, count) <= blockBytesMax ? count : from + 1;
      while (to < count && this.#bytesOf(from, to) < target && this.#bytesOf(from, to + 1) <= blockBytesMax) to++;
      const next = to === count ? upperBound : this.#boundBefore(to);
      take(bound, this.#block(bound, next, from, to));
      [from, bound] = [to, next];
    }
    this.#entries.length = 0;
    this.#starts = [0];
  }

  #startOf(index: number): number {
    return this.#starts[index] as number;
  }

  #bytesOf(from: number, to: number): number {
    return this.#startOf(to) - this.#startOf(from) + offsetBytes * (to - from);
  }

  /** The shortest key that tells an entry from the one before it. */
  #boundBefore(index: number): Key {
    const [before, key] = [index - 1, index].map((at) => {
      verify('', this.#entries, this.#startOf(at), this.#startOf(at + 1));
      return keyAt(this.#entries, this.#startOf(at));
    }) as [Key, Key];
    let length = 0;
    while (length < before.length && before[length] === key[length]) length++;
    return key.slice(0, length + 1);
  }

  #block(bound: Key, upperBound: Key, from: number, to: number): Buffer {
    const fenceStart = offsetBytes * (to - from + 3);
    const out = new ByteWriter(
      3 * offsetBytes + headBytes + upperBound.length + checksumBytes + this.#bytesOf(from, to),
    );
    out.length = fenceStart;
    writeKey(out, upperBound);
    endEntry(out, fenceStart, bound);
    const { view } = out;
    const shift = out.length - this.#startOf(from);
    view.setUint16(0, to - from, true);
    view.setUint16(offsetBytes, fenceStart, true);
    for (let index = from; index <= to; index++)
      view.setUint16(offsetBytes * (index - from + 2), this.#startOf(index) + shift, true);
    out.copyFrom(this.#entries, this.#startOf(from), this.#startOf(to));
    return out.buffer;
  }
}
