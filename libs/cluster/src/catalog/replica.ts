import type { Directory } from '@millrace/access';
import type { Logger } from '@millrace/actor';
import {
  type CatalogObject,
  type DatabaseEntry,
  type KeyEntry,
  type KeyValueStore,
  Notifier,
  throwIfStopped,
} from '@millrace/bus';
import {
  currentGeneration,
  defaultDatabase,
  generationsOf,
  MillraceError,
  qualifiedName,
  quoted,
  type TableDescriptor,
  type TableName,
} from '@millrace/model';
import { type CatalogEntry, databaseKey, decodeEntry, entryKey } from './entries.js';

const catchUpMsMax = 10_000;

/** A node's copy of the catalog, which follows the key-value store. Reading it costs nothing. */
export class CatalogReplica implements Directory {
  /** Deleted keys stay, with no entry, for their revisions. */
  readonly #entries = new Map<string, { readonly revision: number; readonly entry: CatalogEntry | undefined }>();
  readonly #tablesById = new Map<string, TableDescriptor>();
  readonly #listeners = new Set<() => void>();
  readonly #progress = new Notifier();
  #revision = 0;
  #latest: Promise<number> | undefined;
  #nextLatest: Promise<number> | undefined;
  #unreadable: MillraceError | undefined;

  constructor(
    private readonly store: KeyValueStore,
    private readonly logger: Logger,
    private readonly signal: AbortSignal,
  ) {
    const error = (error: unknown): void => logger.debug('the catalog watch was interrupted', { error });
    void store.watch({ entry: (entry) => this.#apply(entry), error }, signal);
  }

  /** Rises with every change. */
  get revision(): number {
    return this.#revision;
  }

  database(name: string): DatabaseEntry | undefined {
    const entry = this.entry(databaseKey(name));
    if (entry?.kind === 'database') return entry.database;
    return name === defaultDatabase ? { name } : undefined;
  }

  requireDatabase(name: string): DatabaseEntry {
    const database = this.database(name);
    if (database) return database;
    throw new MillraceError('DATABASE_NOT_FOUND', `database ${quoted(name)} does not exist`);
  }

  databases(): DatabaseEntry[] {
    const created = this.#all().flatMap((entry) => (entry.kind === 'database' ? [entry.database] : []));
    return [{ name: defaultDatabase }, ...created];
  }

  peek(name: TableName): TableDescriptor | undefined {
    const entry = this.entry(entryKey('table', name));
    return entry?.kind === 'table' && entry.table.name === name.name ? entry.table : undefined;
  }

  require(name: TableName): TableDescriptor {
    const table = this.peek(name);
    if (table) return table;
    const why = this.database(name.database) ? '' : `, nor does database ${quoted(name.database)}`;
    const isView = this.object('view', name) !== undefined;
    const fault = isView ? 'is a view, not a table' : `does not exist${why}`;
    throw new MillraceError('TABLE_NOT_FOUND', `${isView ? '' : 'table '}${quoted(qualifiedName(name))} ${fault}`);
  }

  async load(name: TableName): Promise<TableDescriptor> {
    await this.sync();
    return this.require(name);
  }

  tableById(id: string): TableDescriptor | undefined {
    return this.#tablesById.get(id);
  }

  /** Every table, the internal ones of jobs included. */
  tables(): TableDescriptor[] {
    return this.generations().filter((table) => currentGeneration(table) === table);
  }

  /** Every set of buckets that has storage: each table once for each of its generations. */
  generations(): TableDescriptor[] {
    return [...this.#tablesById.values()];
  }

  object<T = unknown>(kind: CatalogObject['kind'], name: TableName): CatalogObject<T> | undefined {
    const entry = this.entry(entryKey(kind, name));
    return entry?.kind === 'object' && entry.object.kind === kind ? (entry.object as CatalogObject<T>) : undefined;
  }

  objects<T = unknown>(kind?: CatalogObject['kind']): CatalogObject<T>[] {
    const objects = this.#all().flatMap((entry) => (entry.kind === 'object' ? [entry.object as CatalogObject<T>] : []));
    return kind ? objects.filter((object) => object.kind === kind) : objects;
  }

  entry(key: string): CatalogEntry | undefined {
    return this.#entries.get(key)?.entry;
  }

  revisionOf(key: string): number {
    return this.#entries.get(key)?.revision ?? 0;
  }

  /** Calls `listener` after each change, until the returned function is called. */
  onChange(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  /** Catches up with every change that was made before the call. */
  async sync(): Promise<void> {
    await this.reach(await this.#latestRevision());
  }

  async reach(revision: number): Promise<void> {
    const deadline = performance.now() + catchUpMsMax;
    while (this.#revision < revision) {
      throwIfStopped(this.signal);
      if (this.#unreadable) throw this.#unreadable;
      if (performance.now() > deadline) throw new MillraceError('UNAVAILABLE', "this node's catalog is behind");
      await this.#progress.wait(500, this.signal);
    }
  }

  /** Callers share one question to NATS, but never one that was asked before they called. */
  #latestRevision(): Promise<number> {
    if (!this.#latest) {
      this.#latest = this.store.latestRevision().finally(() => {
        this.#latest = undefined;
      });
      return this.#latest;
    }
    const askAgain = (): Promise<number> => {
      this.#nextLatest = undefined;
      return this.#latest ?? this.#latestRevision();
    };
    this.#nextLatest ??= this.#latest.then(askAgain, askAgain);
    return this.#nextLatest;
  }

  #all(): CatalogEntry[] {
    return [...this.#entries.values()].flatMap(({ entry }) => entry ?? []);
  }

  /** An entry that cannot be read stops the replica for good, since a table that seems dropped would lose its data. */
  #apply({ key, revision, value }: KeyEntry): void {
    if (this.#unreadable) return;
    let entry: CatalogEntry | undefined;
    try {
      entry = value && decodeEntry(value);
    } catch (error) {
      this.#unreadable = MillraceError.from(error).within(`catalog entry ${key} cannot be read`);
      this.logger.error('this node no longer follows the catalog', { error: this.#unreadable });
      return;
    }
    const old = this.entry(key);
    for (const { id } of old?.kind === 'table' ? generationsOf(old.table) : []) this.#tablesById.delete(id);
    for (const table of entry?.kind === 'table' ? generationsOf(entry.table) : [])
      this.#tablesById.set(table.id, table);
    this.#entries.set(key, { revision, entry });
    this.#revision = revision;
    for (const listener of [...this.#listeners]) listener();
    this.#progress.notify();
  }
}
