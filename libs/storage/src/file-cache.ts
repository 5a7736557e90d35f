import { randomUUID } from 'node:crypto';
import { mkdir, rm, stat, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { mapAndDrain } from '@millrace/async';
import { MillraceError, quoted } from '@millrace/model';
import { diskError } from './directory-store.js';
import type { FileStore } from './file-store.js';

export interface FileCacheOptions {
  /** For this cache alone: it is emptied on first use. */
  readonly directory: string;
  readonly bytesMax: number;
}

/** Files that stay on this machine until `release`. */
export interface LocalFiles {
  /** In the order asked for. */
  readonly paths: readonly string[];
  release(): void;
}

interface Wanted {
  readonly name: string;
  readonly bytes: number;
}

interface Entry extends Wanted {
  readonly path: string;
  users: number;
  fetched?: Promise<void>;
}

const downloadsMax = 4;

/** Gives local paths for files that never change. Those of a directory store are used where they lie. */
export class FileCache {
  readonly directory: string;
  /** Least recently used first. */
  readonly #entries = new Map<string, Entry>();
  #bytes = 0;
  #emptied?: Promise<unknown>;

  constructor(
    private readonly store: FileStore,
    private readonly options: FileCacheOptions,
  ) {
    this.directory = resolve(options.directory);
  }

  /** Throws LIMIT_EXCEEDED when the files can never fit, and OVERLOADED while files in use leave no room. */
  async acquire(files: readonly Wanted[]): Promise<LocalFiles> {
    const direct = files.map(({ name }) => this.store.localPath(name));
    if (direct.every((path) => path !== undefined)) return { paths: direct, release: () => undefined };
    const evicted = this.#makeRoom(files);
    let held = files.map((file) => this.#hold(file));
    const paths = held.map(({ path }) => path);
    const release = (): void => {
      for (const entry of held) entry.users--;
      held = [];
    };
    try {
      await Promise.all(evicted.map(({ path }) => rm(path, { force: true })));
      await mapAndDrain(held, downloadsMax, (entry) => this.#fetchOnce(entry));
      return { paths, release };
    } catch (error) {
      release();
      throw diskError(error);
    }
  }

  #makeRoom(files: readonly Wanted[]): Entry[] {
    const { bytesMax } = this.options;
    const wanted = new Map(files.map((file) => [file.name, file]));
    const total = bytesOf([...wanted.values()]);
    if (total > bytesMax) {
      throw new MillraceError('LIMIT_EXCEEDED', `the read needs ${total} bytes of files; the cache holds ${bytesMax}`);
    }
    let excess = this.#bytes + bytesOf([...wanted.values()].filter(({ name }) => !this.#entries.has(name))) - bytesMax;
    const evicted: Entry[] = [];
    for (const entry of this.#entries.values()) {
      if (excess <= 0) break;
      if (entry.users > 0 || wanted.has(entry.name)) continue;
      evicted.push(entry);
      excess -= entry.bytes;
    }
    if (excess > 0) throw new MillraceError('OVERLOADED', `other reads fill the file cache of ${bytesMax} bytes`);
    for (const { name } of evicted) this.#entries.delete(name);
    this.#bytes -= bytesOf(evicted);
    return evicted;
  }

  #hold({ name, bytes }: Wanted): Entry {
    const entry = this.#entries.get(name) ?? { name, bytes, path: join(this.directory, randomUUID()), users: 0 };
    if (!this.#entries.delete(name)) this.#bytes += bytes;
    this.#entries.set(name, entry);
    entry.users++;
    return entry;
  }

  #fetchOnce(entry: Entry): Promise<void> {
    entry.fetched ??= this.#fetch(entry).catch((error) => {
      entry.fetched = undefined;
      throw error;
    });
    return entry.fetched;
  }

  async #fetch({ name, bytes, path }: Entry): Promise<void> {
    this.#emptied ??= rm(this.directory, { recursive: true, force: true }).catch(() => undefined);
    await this.#emptied;
    await mkdir(this.directory, { recursive: true });
    await writeFile(path, this.store.get(name));
    const { size } = await stat(path);
    if (size === bytes) return;
    await rm(path);
    throw new MillraceError('DATA_DAMAGED', `the file ${quoted(name)} has ${size} bytes, and should have ${bytes}`);
  }
}

function bytesOf(files: readonly Wanted[]): number {
  return files.reduce((sum, { bytes }) => sum + bytes, 0);
}
