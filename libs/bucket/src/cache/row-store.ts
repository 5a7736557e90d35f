import { ByteReader, type Key, type TableCodec } from '@millrace/model';
import { ShardPage } from '../shard/entries.js';
import type { EntryView, KeyRange, Shard } from '../shard/shard.js';
import { arena, type HeldRow } from '../write/held-rows.js';
import { hashOf } from './memtable.js';
import { OpenRow, OpenRows } from './open-rows.js';
import { afterRows, RecentRows } from './recent-rows.js';
import { StoredRow } from './stored-row.js';

/** The rows that a flush writes, in key order, and what to do once they are all in the shard. */
export interface RowsCapture {
  pages(): AsyncGenerator<ShardPage>;
  stored(): void;
}

/** Gives the key of the row that is being visited. */
export type Place = Pick<EntryView, 'key'>;

interface Cursor {
  readonly rows: RecentRows;
  readonly records: Generator<number, undefined>;
  record: number | undefined;
  key: Key;
}

/** A page of a flush ends at either of these, so that no step of it holds up lookups for long. */
const pageRowsMax = 4096;
const pageBytesMax = 512 * 1024;

/**
 * The rows of a key table's bucket: a write-back cache over the shard. Methods that take `now` treat an expired row as
 * absent. A `StoredRow` is valid until the next call.
 */
export class RowStore {
  readonly #open = new OpenRows();
  /** The layer that takes commits, and the older one that a flush has taken. */
  #active: RecentRows | undefined;
  #captured: RecentRows | undefined;
  readonly #view: StoredRow;
  readonly #ttlMs: number;
  readonly #expiredUntil: number;

  constructor(
    private readonly shard: Shard,
    codec: TableCodec,
  ) {
    this.#ttlMs = codec.table.settings.rowTtlMs || Number.POSITIVE_INFINITY;
    this.#expiredUntil = codec.table.expiredUntil ?? Number.NEGATIVE_INFINITY;
    this.#view = new StoredRow(codec);
  }

  /** About the memory of the rows that the shard does not have yet. */
  get bytes(): number {
    return (this.#active?.bytes ?? 0) + (this.#captured?.bytes ?? 0);
  }

  /** The committed row of a key. */
  get(key: Key, now: number, hash = hashOf(key)): StoredRow | null {
    let found = this.#active?.get(key, hash);
    if (found === undefined) found = this.#captured?.get(key, hash);
    if (found !== undefined) return this.#unexpired(found, now);
    const stored = this.shard.get(key);
    return stored ? this.#unexpired(this.#view.showStored(stored), now) : null;
  }

  /** Whether the next write to a key finds a row. */
  has(key: Key, now: number): boolean {
    const hash = hashOf(key);
    const open = this.#open.get(key, hash);
    return (open ? open.latest : this.get(key, now, hash)) !== null;
  }

  /** A key that is about to be written. Unless it is held, it is valid only until the next await. */
  open(key: Key, now: number, wantsBytes: boolean): OpenRow {
    const hash = hashOf(key);
    const open = this.#open.get(key, hash);
    if (open) return open;
    const found = this.get(key, now, hash);
    if (found && wantsBytes) found.copyTo(arena.open());
    return new OpenRow(key, hash, found && (wantsBytes ? arena.close() : found.row()), this.#open);
  }

  /** Makes a change visible. */
  commit(key: Key, row: HeldRow | null, time: number, weight: number, hash?: number): void {
    this.#active ??= new RecentRows(this.#view);
    this.#active.set(key, row, time, weight, hash);
  }

  /**
   * Visits the committed rows of a range in key order until `visit` returns false, and then returns false too.
   * An expired or deleted row is visited as null, so that a caller can bound its work.
   */
  scan(range: KeyRange, now: number, visit: (place: Place, row: StoredRow | null) => boolean): boolean {
    const cursors: Cursor[] = [];
    for (const rows of [this.#active, this.#captured])
      if (rows) cursors.push(advance({ rows, records: rows.range(range), record: 0, key: '' }));
    let next = lowest(cursors);
    const visitNext = (): boolean => {
      const { key, rows, record } = next as Cursor;
      for (const cursor of cursors) if (cursor.key === key) advance(cursor);
      next = lowest(cursors);
      return visit({ key: () => key }, this.#unexpired(rows.rowAt(record as number), now));
    };
    const visitUpTo = (entry: EntryView): boolean => {
      while (next) {
        const order = entry.compareTo(next.key);
        if (order < 0) break;
        if (!visitNext()) return false;
        if (order === 0) return true;
      }
      return visit(entry, this.#unexpired(this.#view.showStored(entry.value()), now));
    };
    if (!this.shard.walk(range, visitUpTo)) return false;
    while (next) if (!visitNext()) return false;
    return true;
  }

  /** Whether a row of the shard has expired. */
  isExpired(value: Buffer, now: number): boolean {
    return this.#unexpired(this.#view.showStored(new ByteReader(value)), now) === null;
  }

  /** Takes every change as of this call. They are read from here until `stored`, so a flush may fail and be repeated. */
  capture(): RowsCapture {
    if (this.#active) this.#captured?.absorb(this.#active);
    const taken = this.#captured ?? this.#active;
    this.#open.shrink();
    this.#captured = taken;
    this.#active = undefined;
    return {
      pages: () => this.#pagesOf(taken),
      stored: () => {
        this.#captured = undefined;
      },
    };
  }

  async *#pagesOf(layer: RecentRows | undefined): AsyncGenerator<ShardPage> {
    if (!layer) return;
    const records = await layer.all();
    for (let at = 0; at < records.length; ) {
      const page = new ShardPage(Math.min(layer.bytes, pageBytesMax + 4096));
      while (at < records.length && page.count < pageRowsMax && page.bytes < pageBytesMax)
        layer.addTo(page, records[at++] as number);
      yield page;
    }
  }

  #unexpired(found: StoredRow | null, now: number): StoredRow | null {
    return found && now - found.time < this.#ttlMs && found.time > this.#expiredUntil ? found : null;
  }
}

function advance(cursor: Cursor): Cursor {
  cursor.record = cursor.records.next().value;
  cursor.key = cursor.record === undefined ? afterRows : cursor.rows.keyAt(cursor.record);
  return cursor;
}

/** The first of the cursors with the lowest key, unless all have ended. */
function lowest(cursors: readonly Cursor[]): Cursor | undefined {
  let found: Cursor | undefined;
  for (const cursor of cursors) if (cursor.key < (found?.key ?? afterRows)) found = cursor;
  return found;
}
