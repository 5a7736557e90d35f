import { type CatalogObject, type DatabaseEntry, packVersioned, unpackVersioned } from '@millrace/bus';
import { compressBlock, decompressBlock } from '@millrace/columnar';
import type { TableDescriptor, TableName } from '@millrace/model';

// A catalog entry is a format version and MessagePack, compressed with zstd: a table keeps all its past schemas,
// which repeat one another.
const entryFormatVersion = 1;
const entryBytesMax = 32 * 1024 * 1024;

export type CatalogEntry =
  | { readonly kind: 'database'; readonly database: DatabaseEntry }
  | { readonly kind: 'table'; readonly table: TableDescriptor }
  | { readonly kind: 'object'; readonly object: CatalogObject }
  /** The writes of a change to several keys. They count from when this is stored, and it goes once they are made. */
  | { readonly kind: 'transaction'; readonly writes: readonly CatalogWrite[] }
  /**
   * The restore barrier, which is stored under this name. It hides the entries that a restore writes after it, until it
   * goes. They may be too many for a transaction.
   */
  | { readonly kind: 'curtain' };

/** Names the change that stored an entry, so that a repeat of that change gets its answer and is not carried out. */
export interface Receipt {
  readonly id: string;
  readonly notices: readonly string[];
}

export type StoredEntry = CatalogEntry & { readonly receipt?: Receipt };

/** Null deletes the key. */
export type CatalogWrite = readonly [key: string, entry: CatalogEntry | null];

export const transactionKey = 'transaction';
export const restoreBarrierKey = 'curtain';

export function databaseKey(name: string): string {
  return `database.${name}`;
}

/** Tables and views share their keys, so one name cannot be both. A key cannot hold the `$` of a branch. */
export function entryKey(kind: 'table' | CatalogObject['kind'], { database, name }: TableName): string {
  return `${kind === 'view' ? 'table' : kind}.${database}.${name.replaceAll('$', '=')}`;
}

export function encodeEntry(entry: StoredEntry): Uint8Array {
  return compressBlock(packVersioned(entryFormatVersion, entry));
}

export function decodeEntry(bytes: Uint8Array): StoredEntry {
  return unpackVersioned(entryFormatVersion, decompressBlock(bytes, entryBytesMax), 'a catalog entry');
}

/** What stored entries stand for: an unfinished transaction among them is replaced by its writes. */
export function withoutTransaction(stored: readonly (readonly [string, Uint8Array])[]): [string, Uint8Array][] {
  const entries = new Map(stored);
  const value = entries.get(transactionKey);
  const transaction = value && decodeEntry(value);
  entries.delete(transactionKey);
  for (const [key, entry] of transaction?.kind === 'transaction' ? transaction.writes : []) {
    if (entry) entries.set(key, encodeEntry(entry));
    else entries.delete(key);
  }
  return [...entries];
}
