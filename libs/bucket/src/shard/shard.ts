import { existsSync, mkdirSync, statSync } from 'node:fs';
import { mkdir, rename, rm, statfs } from 'node:fs/promises';
import { dirname } from 'node:path';
import { type Key, MillraceError, sliceText } from '@millrace/model';
import { open, type RootDatabase } from 'lmdb';
import { verified, withChecksums } from './checksum.js';

export interface ShardEntry {
  readonly key: Key;
  readonly value: Buffer;
}

/** Puts, and removals where a value is null. */
export interface ShardPage {
  readonly keys: readonly Key[];
  readonly values: readonly (Buffer | null)[];
}

export interface KeyRange {
  /** Inclusive. */
  readonly start: Key;
  /** Exclusive. */
  readonly end: Key;
}

/** Keys are strings with one character for each byte; lmdb's own key encoding would not keep their order. */
const keyEncoder = {
  writeKey(key: Key, target: Buffer, start: number): number {
    if (start + key.length > target.length) throw new RangeError('the key does not fit');
    for (let index = 0; index < key.length; index++) target[start + index] = key.charCodeAt(index);
    return start + key.length;
  },
  readKey: (source: Buffer, start: number, end: number): Key => sliceText(source, start, end, 'latin1'),
};

/** Above every key: row keys start with a partition id, and bookkeeping keys with 0xff and a letter. */
export const endOfKeys = '\xff\xff';

/**
 * An open environment takes three descriptors and allocates 3.5 MB, of which it touches little. Opening it again and again
 * would scatter that over the heap and make all of it resident. So only those beyond a count are closed when they go unused.
 */
const keptOpenMax = 128;
const closeAfterMs = 2000;
let openCount = 0;

/** LMDB maps its files, and dies of a signal when the disk cannot back them, so writes stop well before that. */
const freeBytesMin = 32 * 1024 * 1024;

/** With either of these on, a commit that fails leaves a rejection unhandled or makes `close` wait for ever. */
const failSafe = { eventTurnBatching: false, overlappingSync: false };

/** One bucket's LMDB environment. It is created by the first write, and opened when it is needed. */
export class Shard {
  #database: RootDatabase<Buffer, Key> | undefined;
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

  /** The bytes are valid only until the next read of any shard. */
  get(key: Key): Buffer | undefined {
    if (!this.#exists) return undefined;
    const database = this.#open();
    try {
      const stored = database.getBinaryFast(key);
      return stored && verified(key, stored);
    } catch (error) {
      throw this.#suspect(error);
    }
  }

  /** Entries in key order. The caller must finish with them before it awaits. */
  range({ start, end }: KeyRange): Iterable<ShardEntry> {
    return this.#exists ? this.#verified(this.#open().getRange({ start, end })) : [];
  }

  /** Up to `limit` keys in order. */
  keys({ start, end }: KeyRange, limit: number): Key[] {
    return this.#exists ? [...this.#open().getKeys({ start, end, limit })] : [];
  }

  /** The last entry of a range. */
  last({ start, end }: KeyRange): ShardEntry | undefined {
    if (!this.#exists) return undefined;
    const options = { start: end, end: start, reverse: true, exclusiveStart: true, inclusiveEnd: true, limit: 1 };
    return [...this.#verified(this.#open().getRange(options))][0];
  }

  /** Applies all of the puts, and removals where a value is null, in one transaction. */
  async write(keys: readonly Key[], values: readonly (Buffer | null)[]): Promise<void> {
    const { stored, bytes } = withChecksums(keys, values);
    await this.#checkSpace(2 * bytes);
    const wasOpen = this.#database !== undefined;
    const database = this.#open();
    this.#wasUsed = false;
    this.#holds++;
    try {
      await database.batch(() => {
        for (let index = 0; index < keys.length; index++) {
          const value = stored[index];
          if (value) void database.put(keys[index] as Key, value);
          else void database.remove(keys[index] as Key);
        }
      });
    } catch (error) {
      throw await this.#writeFault(error);
    } finally {
      this.#holds--;
    }
    if (!wasOpen) this.#closeIfUnused();
  }

  /** Every entry as of the first step, in pages of about `pageBytes`. */
  async *freeze(pageBytes: number): AsyncGenerator<ShardEntry[]> {
    const database = this.#open();
    const transaction = database.useReadTransaction();
    this.#holds++;
    try {
      for (let start: Key | undefined = '\0'; start !== undefined; ) {
        const page: ShardEntry[] = [];
        let bytes = 0;
        for (const entry of this.#verified(database.getRange({ start, end: endOfKeys, transaction }))) {
          page.push(entry);
          bytes += entry.key.length + entry.value.length;
          if (bytes >= pageBytes) break;
        }
        start = bytes >= pageBytes ? `${page.at(-1)?.key}\0` : undefined;
        yield page;
      }
    } finally {
      transaction.done();
      this.#holds--;
    }
  }

  stats(): { entries: number; bytes: number } {
    if (!this.#exists) return { entries: 0, bytes: 0 };
    type Stats = Record<
      'entryCount' | 'pageSize' | 'treeBranchPageCount' | 'treeLeafPageCount' | 'overflowPages',
      number
    >;
    const stats = this.#open().getStats() as Stats;
    const pages = stats.treeBranchPageCount + stats.treeLeafPageCount + stats.overflowPages;
    return { entries: stats.entryCount, bytes: pages * stats.pageSize };
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    const database = this.#database;
    this.#database = undefined;
    if (database) {
      openCount--;
      this.#closing = database.close().then(() => {
        if (!this.#database) this.#stamp = stampOf(this.path);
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

  #open(): RootDatabase<Buffer, Key> {
    this.#wasUsed = true;
    if (this.#fault) throw this.#fault;
    if (this.#database) return this.#database;
    if (this.#stamp && this.#stamp !== stampOf(this.path))
      throw this.#suspect(new Error('its file was changed or removed'));
    this.#stamp = undefined;
    mkdirSync(dirname(this.path), { recursive: true });
    this.#database = open({ path: this.path, noSubdir: true, encoding: 'binary', keyEncoder, maxDbs: 1, ...failSafe });
    openCount++;
    this.#exists = true;
    this.#timer = setInterval(() => this.#closeIfUnused(), closeAfterMs).unref();
    return this.#database;
  }

  *#verified(entries: Iterable<ShardEntry>): Generator<ShardEntry> {
    try {
      for (const { key, value } of entries) yield { key, value: verified(key, value) };
    } catch (error) {
      throw this.#suspect(error);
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
