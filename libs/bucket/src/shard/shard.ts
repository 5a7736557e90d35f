import { existsSync, mkdirSync, statSync } from 'node:fs';
import { mkdir, rename, rm, statfs } from 'node:fs/promises';
import { dirname } from 'node:path';
import { nextTurn } from '@millrace/async';
import { type ByteReader, type Key, MillraceError } from '@millrace/model';
import { BlockReader, type EntryView, type KeyRange } from './block-reader.js';
import { BlockRewrite } from './block-rewrite.js';
import type { ShardPage } from './entries.js';
import { KnownBounds } from './known-bounds.js';
import { countOfEntries, type Database, endOfKeys, headerKey, headerOf, openDatabase, startOfKeys } from './layout.js';

export type { EntryView, KeyRange };

export interface ShardEntry {
  readonly key: Key;
  readonly value: Buffer;
}

interface OpenFile {
  readonly database: Database;
  readonly reader: BlockReader;
}

/** What `range` copies at a time. */
const stepBytes = 16 * 1024;
/** A write lets other work run after this long. */
const writeSliceMs = 1;

/**
 * An open environment takes three descriptors and allocates 3.5 MB, of which it touches little. Opening it again and again
 * would scatter that over the heap and make all of it resident. So only those beyond a count are closed when they go unused.
 */
const keptOpenMax = 128;
const closeAfterMs = 2000;
let openCount = 0;

/** LMDB maps its files, and dies of a signal when the disk cannot back them, so writes stop well before that. */
const freeBytesMin = 32 * 1024 * 1024;

/** One bucket's LMDB environment. It is created by the first write, and opened when it is needed. */
export class Shard {
  #file: OpenFile | undefined;
  readonly #bounds = new KnownBounds();
  #exists: boolean;
  #closing: Promise<void> = Promise.resolve();
  #timer: NodeJS.Timeout | undefined;
  #wasUsed = false;
  #holds = 0;
  #stamp: string | undefined;
  #fault: MillraceError | undefined;

  /** `onSuspect` is called when the file shows damage, before the read that met it throws. */
  constructor(
    private readonly path: string,
    private readonly onSuspect: (error: MillraceError) => void = () => undefined,
  ) {
    this.#exists = existsSync(path);
  }

  /** The file as it was when it was last closed; undefined if it has not been open. */
  get stamp(): string | undefined {
    return this.#stamp;
  }

  /** Whether the file has shown damage, after which nothing more is read or written. */
  get isSuspect(): boolean {
    return this.#fault !== undefined;
  }

  /** The value is valid only until the next read of any shard. */
  get(key: Key): ByteReader | undefined {
    if (!this.#exists) return undefined;
    const { reader } = this.#open();
    try {
      return reader.get(key);
    } catch (error) {
      throw this.#suspect(error);
    }
  }

  /** As `get`, with a value of its own. */
  getCopy(key: Key): Buffer | undefined {
    const value = this.get(key);
    return value && copyOf(value);
  }

  /** Visits a range in key order until `visit`, which must read no shard, returns false. It then returns false too. */
  walk(range: KeyRange, visit: (entry: EntryView) => boolean): boolean {
    return !this.#exists || this.#reading(this.#open().reader, (reader) => reader.walk(range, visit));
  }

  /** Entries in key order. The caller must finish with them before it awaits. */
  *range(range: KeyRange): Generator<ShardEntry> {
    if (this.#exists) for (const page of this.#pages(this.#open().reader, range, stepBytes)) yield* page;
  }

  /** Up to `limit` keys in order. */
  keys(range: KeyRange, limit: number): Key[] {
    const keys: Key[] = [];
    this.walk(range, (entry) => keys.push(entry.key()) < limit);
    return keys;
  }

  /** The last entry of a range. */
  last(range: KeyRange): ShardEntry | undefined {
    const key = this.#exists ? this.#reading(this.#open().reader, (reader) => reader.lastKey(range)) : undefined;
    return key === undefined ? undefined : { key, value: this.getCopy(key) as Buffer };
  }

  /** Applies a page in one transaction. The next write must wait for it. */
  async write(page: ShardPage): Promise<void> {
    await this.#checkSpace(2 * page.bytes);
    const wasOpen = this.#file !== undefined;
    const { database, reader } = this.#open();
    this.#wasUsed = false;
    this.#holds++;
    try {
      const rewrite = new BlockRewrite(reader, page);
      for (let end = performance.now() + writeSliceMs; !rewrite.isDone; ) {
        this.#reading(reader, () => rewrite.step());
        if (performance.now() < end) continue;
        await nextTurn();
        end = performance.now() + writeSliceMs;
      }
      const entries = this.#reading(reader, () => countOfEntries(database) ?? 0) + rewrite.growth;
      await this.#commit(database, rewrite.changes.set(headerKey, headerOf(entries)));
    } finally {
      this.#holds--;
    }
    if (!wasOpen) this.#closeIfUnused();
  }

  /** Every entry as of the first step, in pages of about `pageBytes`. */
  async *freeze(pageBytes: number): AsyncGenerator<ShardEntry[]> {
    const { database } = this.#open();
    const [transaction, bounds] = [database.useReadTransaction(), new KnownBounds()];
    this.#holds++;
    try {
      const reader = new BlockReader(database, bounds, transaction);
      yield* this.#pages(reader, { start: startOfKeys, end: endOfKeys }, pageBytes);
    } finally {
      bounds.clear();
      transaction.done();
      this.#holds--;
    }
  }

  stats(): { entries: number; bytes: number } {
    if (!this.#exists) return { entries: 0, bytes: 0 };
    type Stats = Record<'pageSize' | 'treeBranchPageCount' | 'treeLeafPageCount' | 'overflowPages', number>;
    const { database, reader } = this.#open();
    const stats = database.getStats() as Stats;
    const pages = stats.treeBranchPageCount + stats.treeLeafPageCount + stats.overflowPages;
    return { entries: this.#reading(reader, () => countOfEntries(database) ?? 0), bytes: pages * stats.pageSize };
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    const file = this.#file;
    this.#file = undefined;
    this.#bounds.clear();
    if (file) {
      openCount--;
      this.#closing = file.database.close().then(() => {
        if (!this.#file) this.#stamp = stampOf(this.path);
      });
    }
    await this.#closing;
  }

  /** Empties the shard. With `keepAs`, its file stays beside it under that suffix for an operator to look at. */
  async discard(keepAs?: string): Promise<void> {
    await this.close();
    if (keepAs && existsSync(this.path)) await rename(this.path, `${this.path}.${keepAs}`);
    await Promise.all([this.path, `${this.path}-lock`].map((path) => rm(path, { force: true })));
    [this.#exists, this.#stamp, this.#fault] = [false, undefined, undefined];
  }

  #open(): OpenFile {
    this.#wasUsed = true;
    if (this.#fault) throw this.#fault;
    if (this.#file) return this.#file;
    if (this.#stamp && this.#stamp !== stampOf(this.path))
      throw this.#suspect(new Error('its file was changed or removed'));
    this.#stamp = undefined;
    mkdirSync(dirname(this.path), { recursive: true });
    const database = openDatabase(this.path);
    this.#file = { database, reader: new BlockReader(database, this.#bounds) };
    openCount++;
    this.#exists = true;
    this.#timer = setInterval(() => this.#closeIfUnused(), closeAfterMs).unref();
    return this.#file;
  }

  /** An error with a code is the caller's own. Any other comes from the file. */
  #reading<T>(reader: BlockReader, read: (reader: BlockReader) => T): T {
    try {
      return read(reader);
    } catch (error) {
      throw error instanceof MillraceError ? error : this.#suspect(error);
    }
  }

  *#pages(reader: BlockReader, { start, end }: KeyRange, pageBytes: number): Generator<ShardEntry[]> {
    for (let from = start, isOver = false; !isOver; ) {
      const page: ShardEntry[] = [];
      let bytes = 0;
      const take = (entry: EntryView): boolean => {
        const [key, value] = [entry.key(), copyOf(entry.value())];
        page.push({ key, value });
        bytes += key.length + value.length;
        return bytes < pageBytes;
      };
      isOver = this.#reading(reader, () => reader.walk({ start: from, end }, take));
      from = `${page.at(-1)?.key}\0`;
      yield page;
    }
  }

  async #commit(database: Database, changes: ReadonlyMap<Key, Buffer | null>): Promise<void> {
    let bytes = 0;
    for (const value of changes.values()) bytes += value?.length ?? 0;
    if (bytes > freeBytesMin / 4) await this.#checkSpace(2 * bytes);
    try {
      await database.batch(() => {
        for (const [key, value] of changes) void (value ? database.put(key, value) : database.remove(key));
      });
    } catch (error) {
      throw await this.#writeFault(error);
    }
    for (const [key, value] of changes) {
      if (key >= endOfKeys) continue;
      if (value) this.#bounds.add(key);
      else this.#bounds.remove(key);
    }
  }

  /** The error is retryable, since the next activation of the bucket rebuilds the shard. */
  #suspect(error: unknown): MillraceError {
    if (this.#fault) return this.#fault;
    this.#fault = new MillraceError('UNAVAILABLE', `the shard is damaged: ${MillraceError.from(error).message}`);
    this.onSuspect(this.#fault);
    return this.#fault;
  }

  async #checkSpace(bytes: number): Promise<void> {
    await mkdir(dirname(this.path), { recursive: true }).catch(async (error: unknown) => {
      throw await this.#writeFault(error);
    });
    const { bavail, bsize } = await statfs(dirname(this.path));
    if (bavail * bsize < bytes + freeBytesMin) throw new MillraceError('STORAGE_FULL', "the node's disk is full");
  }

  /** lmdb gives the cause of a failed commit as a promise of its own, which must be handled. */
  async #writeFault(error: unknown): Promise<MillraceError> {
    const cause = await (error as { commitError?: Promise<unknown> }).commitError?.catch((each: unknown) => each);
    const { message } = MillraceError.from(cause ?? error);
    if (message.includes('MDB_')) return this.#suspect(cause ?? error);
    return new MillraceError('STORAGE_FULL', `the node's disk takes no more writes: ${message}`);
  }

  #closeIfUnused(): void {
    if (openCount > keptOpenMax && !this.#wasUsed && this.#holds === 0) this.close().catch(() => undefined);
    this.#wasUsed = false;
  }
}

function copyOf({ buffer, at, end }: ByteReader): Buffer {
  const copy = Buffer.allocUnsafe(end - at);
  buffer.copy(copy, 0, at, end);
  return copy;
}

/** Changes whenever the file does. */
export function stampOf(path: string): string {
  const stats = statSync(path, { throwIfNoEntry: false });
  return stats ? `${stats.ino}/${stats.size}/${stats.mtimeMs}` : 'absent';
}

/** The range of the keys that start with `prefix`. */
export function rangeUnder(prefix: Key): KeyRange {
  let length = prefix.length;
  while (prefix.charCodeAt(length - 1) === 0xff) length--;
  return { start: prefix, end: prefix.slice(0, length - 1) + String.fromCharCode(prefix.charCodeAt(length - 1) + 1) };
}
