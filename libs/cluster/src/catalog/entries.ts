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
  | { readonly kind: 'object'; readonly object: CatalogObject };

export function databaseKey(name: string): string {
  return `database.${name}`;
}

/** Tables and views share their keys, so one name cannot be both. A key cannot hold the `$` of a branch. */
export function entryKey(kind: 'table' | CatalogObject['kind'], { database, name }: TableName): string {
  return `${kind === 'view' ? 'table' : kind}.${database}.${name.replaceAll('$', '=')}`;
}

export function encodeEntry(entry: CatalogEntry): Uint8Array {
  return compressBlock(packVersioned(entryFormatVersion, entry));
}

export function decodeEntry(bytes: Uint8Array): CatalogEntry {
  return unpackVersioned(entryFormatVersion, decompressBlock(bytes, entryBytesMax), 'a catalog entry');
}
