import { randomUUID } from 'node:crypto';
import { mkdir, rm } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import { join, resolve } from 'node:path';
import { DuckDb, threadsFor } from '@millrace/duckdb';
import { MillraceError } from '@millrace/model';
import { FileCache, type FileStore } from '@millrace/storage';
import { errorOf } from './duckdb/errors.js';
import { LoadCache } from './load-cache.js';
import type { WarehouseOptions } from './requests.js';

const mebibyte = 1024 * 1024;
const defaults = { memoryBytes: 512 * mebibyte, cacheBytes: 8192 * mebibyte, fileBytes: 256 * mebibyte };
/** Manifest entries, encodings, and pieces of deletion vectors, at about a kilobyte each. */
const cachedRecordsMax = 100_000;

/** What the tables of a warehouse share. */
export class Workspace {
  readonly options: WarehouseOptions & typeof defaults & { readonly threads: number };
  readonly files: FileCache;
  readonly metadata = new LoadCache(cachedRecordsMax);
  readonly directories: string[];
  /** About how many threads the DuckDB of a reader has. */
  readonly readThreads: number;
  readonly #scratch: string;
  readonly #masks: string;
  #database?: Promise<DuckDb>;
  #isClosed = false;

  constructor(
    readonly store: FileStore,
    options: WarehouseOptions,
  ) {
    const {
      memoryBytes = defaults.memoryBytes,
      cacheBytes = defaults.cacheBytes,
      fileBytes = defaults.fileBytes,
      threads = threadsFor(memoryBytes),
    } = options;
    this.options = { ...options, memoryBytes, cacheBytes, fileBytes, threads };
    this.#scratch = resolve(options.scratchDir);
    this.#masks = join(this.#scratch, 'masks');
    this.files = new FileCache(store, { directory: join(this.#scratch, 'cache'), bytesMax: cacheBytes });
    this.directories = [store.localPath('file') === undefined ? this.files.directory : store.location, this.#masks];
    this.readThreads = options.threads ?? availableParallelism();
  }

  database(): Promise<DuckDb> {
    if (this.#isClosed) return Promise.reject(new MillraceError('CLOSED', 'the warehouse is closed'));
    this.#database ??= this.#open().catch((error) => {
      this.#database = undefined;
      throw MillraceError.from(error, 'UNAVAILABLE');
    });
    return this.#database;
  }

  /** A path at which DuckDB may write. */
  temporaryPath(): string {
    return join(this.#scratch, `temporary-${randomUUID()}`);
  }

  /** A path from which the DuckDB of a reader may read. Its directory may not exist yet. */
  maskPath(): string {
    return join(this.#masks, randomUUID());
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    (await this.#database?.catch(() => undefined))?.close();
    this.#database = undefined;
    await rm(this.#scratch, { recursive: true, force: true });
  }

  async #open(): Promise<DuckDb> {
    const { memoryBytes, spillBytes, threads } = this.options;
    await mkdir(this.#scratch, { recursive: true });
    const directories = [...this.directories, this.#scratch];
    const spillDir = join(this.#scratch, 'spill');
    return DuckDb.open({ memoryBytes, threads, spillDir, spillBytes, directories, errorOf });
  }
}
