import { randomInt } from 'node:crypto';
import { type ByteReader, ByteWriter, copyInto, type EncodedRow, type Key, sliceText } from '@millrace/model';
import type { ShardPage } from '../shard/entries.js';
import type { KeyRange } from '../shard/shard.js';
import { SortedRuns } from './sorted-runs.js';

// A record is its offset in the arena, where these 32-bit fields stand. Its key follows, padded with zeros to a word.
const keyLengthField = 0;
const valueStartField = 4;
const valueLengthField = 8;
const valueRoomField = 12;
const headerBytes = 16;

/** The arena starts with a spare word, so no record is at 0. */
export const noRecord = 0;

/** Unknown to users, so that their keys cannot be made to collide. */
const seed = randomInt(2 ** 31);

/**
 * A map from keys to bytes, with range reads. It lies in a few flat buffers, so the garbage collector has nothing to
 * trace however many keys it holds. Nothing is ever removed.
 */
export class Memtable {
  readonly #arena = new ByteWriter(1024);
  /** Pairs of a hash and a record, by open addressing. */
  #slots = new Int32Array(2 * 16);
  #count = 0;
  readonly #order = new SortedRuns({
    compare: (left, right) => this.#compare(left, right),
    ranker: (records) => this.#ranker(records),
  });

  constructor() {
    this.#arena.zeros(4);
  }

  get bytes(): number {
    return this.#arena.length + this.#slots.byteLength + 4 * this.#count;
  }

  find(key: Key, hash = hashOf(key)): number {
    return this.#slots[this.#slotOf(key, hash) + 1] as number;
  }

  /** Finds the record of a key, or adds one with an empty value. */
  claim(key: Key, hash = hashOf(key)): number {
    const slot = this.#slotOf(key, hash);
    if (this.#slots[slot + 1] !== noRecord) return this.#slots[slot + 1] as number;
    const record = this.#append(key);
    this.#slots[slot] = hash;
    this.#slots[slot + 1] = record;
    this.#order.add(record);
    if (3 * ++this.#count > this.#slots.length) this.#growSlots();
    return record;
  }

  /** The value is what `lead` holds, followed by `rest`. */
  setValue(record: number, lead: ByteWriter, rest?: EncodedRow): void {
    const arena = this.#arena;
    const length = lead.length + (rest?.length ?? 0);
    if (length > this.#field(record, valueRoomField)) {
      // A value that has grown once will probably grow again.
      const room = length + (this.#field(record, valueRoomField) === 0 ? 2 : length >> 1);
      arena.reserve(room);
      arena.view.setInt32(record + valueStartField, arena.length, true);
      arena.view.setInt32(record + valueRoomField, room, true);
      arena.length += room;
    }
    const start = this.#field(record, valueStartField);
    copyInto(arena, start, lead, 0, lead.length);
    if (rest) copyInto(arena, start + lead.length, rest, rest.start, rest.end);
    arena.view.setInt32(record + valueLengthField, length, true);
  }

  /** Points `input` at a record's value, which stays there until the next change. */
  readValue(record: number, input: ByteReader): void {
    const start = this.#field(record, valueStartField);
    input.reset(this.#arena, start, start + this.#field(record, valueLengthField));
  }

  keyOf(record: number): Key {
    const start = record + headerBytes;
    return sliceText(this.#arena.buffer, start, start + this.#field(record, keyLengthField), 'latin1');
  }

  /** Starts the entry of a record's key in a page. */
  openIn(page: ShardPage, record: number): ByteWriter {
    const start = record + headerBytes;
    return page.open(this.#arena, start, start + this.#field(record, keyLengthField));
  }

  /** The first `limit` records of a range, in key order. */
  range({ start, end }: KeyRange, limit: number): Uint32Array {
    const { length } = this.#arena;
    const records = this.#order.range(this.#append(start), this.#append(end), limit);
    this.#arena.length = length;
    return records;
  }

  /** Every record, in key order. None may be added until it resolves. */
  all(): Promise<Uint32Array> {
    return this.#order.all();
  }

  #field(record: number, field: number): number {
    return this.#arena.view.getInt32(record + field, true);
  }

  #append(key: Key): number {
    const arena = this.#arena;
    const record = arena.length;
    const bytes = headerBytes + ((key.length + 3) & ~3);
    arena.reserve(bytes);
    arena.length += bytes;
    const { buffer, view } = arena;
    view.setInt32(record + bytes - 4, 0, true);
    view.setInt32(record + keyLengthField, key.length, true);
    for (let field = valueStartField; field < headerBytes; field += 4) view.setInt32(record + field, 0, true);
    for (let at = 0; at < key.length; at++) buffer[record + headerBytes + at] = key.charCodeAt(at);
    return record;
  }

  /** The slot that holds a key, or the free one where it belongs. */
  #slotOf(key: Key, hash: number): number {
    const slots = this.#slots;
    const mask = slots.length - 2;
    for (let slot = hash & mask; ; slot = (slot + 2) & mask) {
      const record = slots[slot + 1] as number;
      if (record === noRecord || (slots[slot] === hash && this.#hasKey(record, key))) return slot;
    }
  }

  #hasKey(record: number, key: Key): boolean {
    if (this.#field(record, keyLengthField) !== key.length) return false;
    const { buffer } = this.#arena;
    for (let at = 0; at < key.length; at++) if (buffer[record + headerBytes + at] !== key.charCodeAt(at)) return false;
    return true;
  }

  #compare(left: number, right: number): number {
    const { view } = this.#arena;
    const leftLength = view.getInt32(left + keyLengthField, true);
    const rightLength = view.getInt32(right + keyLengthField, true);
    const end = headerBytes + Math.min(leftLength, rightLength);
    for (let at = headerBytes; at < end; at += 4) {
      const leftWord = view.getUint32(left + at);
      const rightWord = view.getUint32(right + at);
      if (leftWord !== rightWord) return leftWord < rightWord ? -1 : 1;
    }
    return leftLength - rightLength;
  }

  /** A key's rank is its four bytes after those that all of the keys share. */
  #ranker(records: readonly number[]): (record: number) => number {
    const { buffer } = this.#arena;
    const first = (records[0] as number) + headerBytes;
    let shared = Number.POSITIVE_INFINITY;
    for (const record of records) {
      const most = Math.min(shared, this.#field(record, keyLengthField));
      for (shared = 0; shared < most && buffer[record + headerBytes + shared] === buffer[first + shared]; ) shared++;
    }
    return (record) => {
      const length = this.#field(record, keyLengthField);
      let rank = 0;
      for (let at = shared; at < shared + 4; at++)
        rank = 256 * rank + (at < length ? (buffer[record + headerBytes + at] as number) : 0);
      return rank;
    };
  }

  #growSlots(): void {
    const old = this.#slots;
    const slots = new Int32Array(2 * old.length);
    const mask = slots.length - 2;
    for (let from = 0; from < old.length; from += 2) {
      if (old[from + 1] === noRecord) continue;
      let slot = (old[from] as number) & mask;
      while (slots[slot + 1] !== noRecord) slot = (slot + 2) & mask;
      slots[slot] = old[from] as number;
      slots[slot + 1] = old[from + 1] as number;
    }
    this.#slots = slots;
  }
}

export function hashOf(key: Key): number {
  let hash = seed;
  for (let at = 0; at < key.length; at++) {
    hash = Math.imul(hash ^ key.charCodeAt(at), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  return hash;
}
