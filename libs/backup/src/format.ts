import { createHash } from 'node:crypto';
import type { BucketPiece } from '@millrace/bucket';
import { type Headers, packVersioned, unpackVersioned } from '@millrace/bus';
import { compressBlock, decompressBlock } from '@millrace/columnar';
import { MillraceError } from '@millrace/model';

// A backup is `magic`, a version byte, and blocks. Each block is a 32-bit length and a zstd frame with a checksum, which
// holds the version again and a MessagePack list of records. A length of 0 and the SHA-256 of all before it end the file.
const magic = Buffer.from('MILLRACE BACKUP\n');
const backupFormatVersion = 2;
/** Version 1 lacks the optional members of the header, and the lake. */
const readVersions = [1, backupFormatVersion];
const blockBytes = 1024 * 1024;
/** A block's last record may be a whole commit. */
const blockBytesMax = 512 * 1024 * 1024;
const digestBytes = 32;

export interface BackupHeader {
  readonly kind: 'header';
  readonly id: string;
  /** The moment that the backup shows, in milliseconds since 1970. */
  readonly time: number;
  readonly replicas: number;
  /** The id under which buckets know event ingest. */
  readonly eventsWriter: string;
  /** No event so far has had a higher position. */
  readonly eventsEnd?: number;
  /** The cluster's identity. */
  readonly cluster?: string;
  /** Where the lake was, if the backup holds it. */
  readonly lake?: string | undefined;
}

/** In this order: the header, the catalog, counters, messages, the lake's files, then each bucket followed by its pieces. */
export type BackupRecord =
  | BackupHeader
  | { readonly kind: 'catalog' | 'counter'; readonly key: string; readonly value: Uint8Array }
  | MessageRecord
  | FileRecord
  | { readonly kind: 'bucket'; readonly tableId: string; readonly bucket: number }
  | BucketPiece;

/** A waiting event or a rejected row. Its subject is without the cluster's prefix. */
export interface MessageRecord {
  readonly kind: 'message';
  readonly tokens: readonly string[];
  /** For an event, its writer position. */
  readonly sequence: number;
  readonly headers: Headers;
  readonly data: Uint8Array;
}

/** A file of the lake, or one part of it. */
export interface FileRecord {
  readonly kind: 'lake';
  /** That of its table, below the lake's. */
  readonly directory: string;
  readonly path: string;
  readonly data: Uint8Array;
  readonly isLast: boolean;
}

export interface BackupSource {
  /** For messages. */
  readonly name: string;
  /** The bytes from their start. It is called more than once. */
  open(): AsyncIterable<Uint8Array>;
}

export async function* encodeBackup(records: AsyncIterable<BackupRecord>): AsyncGenerator<Uint8Array> {
  const hash = createHash('sha256');
  const counted = (...parts: Uint8Array[]): Buffer => {
    const bytes = Buffer.concat(parts);
    hash.update(bytes);
    return bytes;
  };
  const block = (body: Uint8Array): Buffer => {
    const length = Buffer.alloc(4);
    length.writeUInt32BE(body.length);
    return counted(length, body);
  };
  let [batch, bytes]: [BackupRecord[], number] = [[], 0];
  const packed = (): Buffer => block(compressBlock(packVersioned(backupFormatVersion, batch)));
  yield counted(magic, Buffer.of(backupFormatVersion));
  for await (const record of records) {
    batch.push(record);
    for (const member of Object.values(record)) bytes += member instanceof Uint8Array ? member.length : 16;
    if (bytes < blockBytes) continue;
    yield packed();
    [batch, bytes] = [[], 0];
  }
  yield packed();
  yield block(new Uint8Array());
  yield hash.digest();
}

/** The records. Only after the last is the backup known to be whole. */
export async function* decodeBackup(source: BackupSource): AsyncGenerator<BackupRecord> {
  const chunks = source.open()[Symbol.asyncIterator]();
  const hash = createHash('sha256');
  const damaged = (how: string): MillraceError => new MillraceError('DATA_DAMAGED', `the backup ${source.name} ${how}`);
  let [unread, at]: [Buffer, number] = [Buffer.alloc(0), 0];
  const upTo = async (length: number): Promise<Buffer> => {
    const parts: Uint8Array[] = [unread];
    for (let held = unread.length; held < length; ) {
      const { done, value } = await chunks.next();
      if (done) break;
      parts.push(value);
      held += value.length;
    }
    const all = parts.length === 1 ? unread : Buffer.concat(parts);
    unread = all.subarray(length);
    at += all.length - unread.length;
    return all.subarray(0, length);
  };
  const take = async (length: number): Promise<Buffer> => {
    const bytes = await upTo(length);
    if (bytes.length < length) throw damaged(`is cut short: it ends at byte ${at}, before its checksum`);
    hash.update(bytes);
    return bytes;
  };
  try {
    const start = await upTo(magic.length);
    if (!start.equals(magic)) throw new MillraceError('BAD_REQUEST', `${source.name} is not a Millrace backup`);
    hash.update(start);
    const [version = 0] = await take(1);
    if (!readVersions.includes(version)) {
      const versions = `has format version ${version}; this release reads ${readVersions.join(' and ')}`;
      throw new MillraceError('UNKNOWN_FORMAT', `the backup ${source.name} ${versions}`);
    }
    for (let from = at, length = (await take(4)).readUInt32BE(); length > 0; ) {
      const records = length <= blockBytesMax && decodeBlock(version, await take(length));
      if (!records) throw damaged(`is damaged in the block at byte ${from}`);
      yield* records;
      [from, length] = [at, (await take(4)).readUInt32BE()];
    }
    const digest = hash.copy().digest();
    if (!digest.equals(await take(digestBytes))) throw damaged('is damaged: it fails its checksum');
    if ((await upTo(1)).length > 0) throw damaged('is damaged: bytes follow its end');
  } finally {
    await chunks.return?.();
  }
}

function decodeBlock(version: number, body: Uint8Array): BackupRecord[] | undefined {
  try {
    return unpackVersioned(version, decompressBlock(body, blockBytesMax), 'a block');
  } catch {
    return undefined;
  }
}
