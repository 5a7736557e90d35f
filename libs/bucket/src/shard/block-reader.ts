import { ByteReader, ByteWriter, type Key, viewOf } from '@millrace/model';
import type { Transaction } from 'lmdb';
import { Block } from './block.js';
import { checksumBytes, verify } from './checksum.js';
import { compareEntries, isApartAt, keyAt, writeKey } from './entries.js';
import type { KnownBounds } from './known-bounds.js';
import { apartKeyOf, type Database, endOfKeys, headerKey, startOfKeys } from './layout.js';

export interface KeyRange {
  /** Inclusive. */
  readonly start: Key;
  /** Exclusive. */
  readonly end: Key;
}

/** The entry that a walk stands at. */
export interface EntryView {
  key(): Key;
  /** Orders its key against another. */
  compareTo(key: Key): number;
  /** After this, only `key` may still be called. */
  value(): ByteReader;
}

/** lmdb has one buffer for every read, so one view of it serves all shards. */
const block = new Block();
const value = new ByteReader(Buffer.alloc(0));
const probe = new ByteWriter();

function probeOf(key: Key): ByteWriter {
  probe.length = 0;
  writeKey(probe, key);
  return probe;
}

/** Finds a shard's entries in its blocks. What it gives is valid until the next read of any shard. Damage throws. */
export class BlockReader implements EntryView {
  #index = 0;
  /** Set once the entry's value has been fetched, which has taken the place of its block. */
  #apartKey: Key | undefined;
  readonly #options: { transaction: Transaction } | undefined;

  constructor(
    private readonly database: Database,
    private readonly bounds: KnownBounds,
    transaction?: Transaction,
  ) {
    this.#options = transaction && { transaction };
  }

  get(key: Key): ByteReader | undefined {
    this.#index = this.blockOf(key)?.search(probe, 0) ?? -1;
    this.#apartKey = undefined;
    return this.#index < 0 ? undefined : this.value();
  }

  /** Visits a range in key order until `visit`, which must read no shard, returns false. It then returns false too. */
  walk({ start, end }: KeyRange, visit: (entry: EntryView) => boolean): boolean {
    if (start >= end || !this.blockOf(start)) return true;
    for (let from = placeOf(block.search(probe, 0)); ; from = 0) {
      const isLast = block.reaches(probeOf(end), 0);
      const to = isLast ? placeOf(block.search(probe, 0, from)) : block.count;
      for (let index = from; index < to; index++) {
        block.verify(index);
        this.#index = index;
        this.#apartKey = undefined;
        if (!visit(this)) return false;
        if (this.#apartKey !== undefined) this.blockAt(block.bound);
      }
      if (isLast) return true;
      const { upperBound } = block;
      if (upperBound >= end || upperBound === endOfKeys) return true;
      this.blockAt(upperBound);
    }
  }

  /** The last key of a range. */
  lastKey({ start, end }: KeyRange): Key | undefined {
    for (let bound = this.#seek(end, true); bound !== undefined; bound = this.#seek(bound, true)) {
      const index = placeOf(this.blockAt(bound).search(probeOf(end), 0)) - 1;
      if (index < 0 && bound > start) continue;
      if (index < 0) return undefined;
      block.verify(index);
      const key = keyAt(block, block.startOf(index));
      return key >= start ? key : undefined;
    }
    return undefined;
  }

  /** The block in which a key belongs; undefined if nothing has been written. */
  blockOf(key: Key): Block | undefined {
    probeOf(key);
    const known = this.bounds.floor(key);
    const isThere = known !== undefined && this.#load(known);
    if (isThere && block.reaches(probe, 0)) return block;
    if (known !== undefined && !isThere) this.bounds.remove(known);
    const bound = this.#seek(key < startOfKeys ? startOfKeys : key, false);
    if (bound === undefined && !this.database.getBinaryFast(headerKey, this.#options)) return undefined;
    if (bound === undefined || !this.blockAt(bound).reaches(probe, 0)) throw missing();
    this.bounds.add(bound);
    return block;
  }

  blockAt(bound: Key): Block {
    if (!this.#load(bound)) throw missing();
    return block;
  }

  key(): Key {
    return this.#apartKey ?? keyAt(block, block.startOf(this.#index));
  }

  compareTo(key: Key): number {
    return compareEntries(block, block.startOf(this.#index), probeOf(key), 0);
  }

  value(): ByteReader {
    const index = this.#index;
    if (!isApartAt(block, block.startOf(index))) {
      value.reset(block, block.valueStartOf(index), block.valueEndOf(index));
      return value;
    }
    this.#apartKey = this.key();
    const stored = this.database.getBinaryFast(apartKeyOf(this.#apartKey), this.#options);
    if (!stored) throw new Error('a value is missing');
    value.reset(
      stored === block.buffer ? block : { buffer: stored, view: viewOf(stored) },
      0,
      stored.length - checksumBytes,
    );
    verify(this.#apartKey, value, 0, stored.length);
    return value;
  }

  #load(bound: Key): boolean {
    const stored = this.database.getBinaryFast(bound, this.#options);
    if (stored) block.show(bound, stored);
    return stored !== undefined;
  }

  /** The greatest lower bound that is at most `key`, or below it. */
  #seek(key: Key, exclusiveStart: boolean): Key | undefined {
    const range = { start: key, end: startOfKeys, reverse: true, inclusiveEnd: true, exclusiveStart, limit: 1 };
    for (const bound of this.database.getKeys({ ...range, ...this.#options })) return bound;
    return undefined;
  }
}

/** Where a key that was searched for is, or would be. */
function placeOf(found: number): number {
  return found < 0 ? ~found : found;
}

function missing(): Error {
  return new Error('a block is missing');
}
