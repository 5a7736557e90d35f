// What a shard's file holds. Its entries lie in blocks, since lmdb costs about as much for a page as for one small entry.
// Above the blocks come a header, and then the values that are stored apart.
import { ByteReader, ByteWriter, type Key, sliceText } from '@millrace/model';
import { type GetOptions, open, type RootDatabase } from 'lmdb';
import { verified, withChecksum } from './checksum.js';

/** lmdb's types leave the options of that method out. */
export type Database = RootDatabase<Buffer, Key> & {
  getBinaryFast(key: Key, options?: GetOptions): Buffer | undefined;
};

export const layoutVersion = 2;

export const startOfKeys: Key = '\0';
/** Above every key: row keys start with a partition id, and bookkeeping keys with 0xff and a letter. */
export const endOfKeys: Key = '\xff\xff';
export const headerKey = endOfKeys;

export function apartKeyOf(key: Key): Key {
  return endOfKeys + key;
}

export function headerOf(entries: number): Buffer {
  const out = new ByteWriter(16);
  out.byte(layoutVersion);
  out.varint(entries);
  return withChecksum(headerKey, out.written());
}

/** Undefined for a file that is empty, or of the first layout. */
export function countOfEntries(database: Database): number | undefined {
  const stored = database.getBinary(headerKey);
  if (!stored) return undefined;
  const input = new ByteReader(verified(headerKey, stored));
  if (input.byte() !== layoutVersion) throw new Error('it comes from a newer release');
  return input.varint();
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

/** With either of these on, a commit that fails leaves a rejection unhandled or makes `close` wait for ever. */
const failSafe = { eventTurnBatching: false, overlappingSync: false };

export function openDatabase(path: string): Database {
  return open({ path, noSubdir: true, encoding: 'binary', keyEncoder, maxDbs: 1, ...failSafe });
}
