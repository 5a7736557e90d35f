import type { CatalogObject, DatabaseEntry } from '@millrace/bus';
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
import { type CatalogEntry, type CatalogWrite, databaseKey, entryKey } from './entries.js';

/** What the catalog holds at one moment. */
export class CatalogContents {
  readonly #entries: Map<string, CatalogEntry>;
  readonly #tablesById: Map<string, TableDescriptor>;
  /** The tables that have been asked for since the last change, by database and name. Every request asks. */
  readonly #peeked = new Map<string, Map<string, TableDescriptor>>();

  constructor(from?: CatalogContents) {
    this.#entries = new Map(from ? from.#entries : []);
    this.#tablesById = new Map(from ? from.#tablesById : []);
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
    const created = [...this.#entries.values()].flatMap((entry) => (entry.kind === 'database' ? [entry.database] : []));
    return [{ name: defaultDatabase }, ...created];
  }

  peek(name: TableName): TableDescriptor | undefined {
    const known = this.#peeked.get(name.database)?.get(name.name);
    if (known) return known;
    const entry = this.entry(entryKey('table', name));
    if (entry?.kind !== 'table' || entry.table.name !== name.name) return undefined;
    this.#peeked.set(name.database, (this.#peeked.get(name.database) ?? new Map()).set(name.name, entry.table));
    return entry.table;
  }

  require(name: TableName): TableDescriptor {
    const table = this.peek(name);
    if (table) return table;
    const why = this.database(name.database) ? '' : `, nor does database ${quoted(name.database)}`;
    const isView = this.object('view', name) !== undefined;
    const fault = isView ? 'is a view, not a table' : `does not exist${why}`;
    throw new MillraceError('TABLE_NOT_FOUND', `${isView ? '' : 'table '}${quoted(qualifiedName(name))} ${fault}`);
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
    const objects = [...this.#entries.values()].flatMap((entry) =>
      entry.kind === 'object' ? [entry.object as CatalogObject<T>] : [],
    );
    return kind ? objects.filter((object) => object.kind === kind) : objects;
  }

  entry(key: string): CatalogEntry | undefined {
    return this.#entries.get(key);
  }

  protected set(key: string, entry: CatalogEntry | undefined): void {
    const old = this.entry(key);
    this.#peeked.clear();
    for (const { id } of old?.kind === 'table' ? generationsOf(old.table) : []) {
      // A table that has been renamed is already under its new key.
      const table = this.#tablesById.get(id);
      if (table && entryKey('table', table) === key) this.#tablesById.delete(id);
    }
    for (const table of entry?.kind === 'table' ? generationsOf(entry.table) : [])
      this.#tablesById.set(table.id, table);
    if (entry) this.#entries.set(key, entry);
    else this.#entries.delete(key);
  }
}

/** The catalog as it would be after some writes that are not stored yet. */
export class PendingCatalog extends CatalogContents {
  readonly #written = new Set<string>();

  constructor(private readonly base: CatalogContents) {
    super(base);
  }

  put(key: string, entry: CatalogEntry | undefined): void {
    this.set(key, entry);
    this.#written.add(key);
  }

  writes(): CatalogWrite[] {
    const changed = [...this.#written].filter((key) => this.entry(key) !== this.base.entry(key));
    return changed.map((key) => [key, this.entry(key) ?? null]);
  }
}
