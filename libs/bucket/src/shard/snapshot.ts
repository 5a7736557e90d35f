import { createHash } from 'node:crypto';
import { throwIfStopped } from '@millrace/async';
import type { BlobStore } from '@millrace/bus';
import { compressBlock, decompressBlock } from '@millrace/columnar';
import { ByteReader, ByteWriter, MillraceError, sliceText } from '@millrace/model';
import type { Storage } from '../cache/storage.js';
import { ShardPage } from './entries.js';
import { progressKey } from './ledger.js';
import type { Shard, ShardEntry } from './shard.js';

// A snapshot is a run of blocks. Each is a version byte, a 32-bit length, then that much zstd, which holds shard
// entries as a counted key and a counted value each. A last block, with 0 for its version, holds the SHA-256 of the
// snapshot's name and the blocks before.
const snapshotFormatVersion = 1;
const blockHeaderBytes = 5;
const lastBlockMark = 0;
const lastBlockBytes = blockHeaderBytes + 32;
const blockBytes = 1024 * 1024;
/** A block's last entry may be a whole row. */
const blockBytesMax = 64 * 1024 * 1024;

export function snapshotName(tableId: string, bucket: number, sequence: number): string {
  return `${tableId}/${bucket}/${sequence}`;
}

export function parseSnapshotName(name: string): { tableId: string; bucket: number; sequence: number } {
  const [tableId = '', bucket, sequence] = name.split('/');
  return { tableId, bucket: Number(bucket), sequence: Number(sequence) };
}

/** Uploads the bucket's committed state, while writes go on. Returns the sequence that it reflects. */
export async function saveSnapshot(
  storage: Storage,
  store: BlobStore,
  nameOf: (sequence: number) => string,
  signal: AbortSignal,
): Promise<number> {
  const pages = storage.shard.freeze(blockBytes);
  try {
    const { sequence, first } = await storage.withFlushed(async (sequence) => ({
      sequence,
      first: await pages.next(),
    }));
    const all = async function* (): AsyncGenerator<ShardEntry[]> {
      for (let page = first; !page.done; page = await pages.next()) {
        signal.throwIfAborted();
        yield page.value;
      }
    };
    await writeSnapshot(store, nameOf(sequence), all());
    return sequence;
  } finally {
    await pages.return(undefined);
  }
}

export function writeSnapshot(store: BlobStore, name: string, pages: AsyncIterable<ShardEntry[]>): Promise<void> {
  const blocks = async function* (): AsyncGenerator<Uint8Array> {
    const hash = createHash('sha256').update(name);
    for await (const page of pages) {
      const block = blockOf(encodePage(page));
      hash.update(block);
      yield block;
    }
    yield blockOf(hash.digest(), lastBlockMark);
  };
  return store.put(name, blocks());
}

/** The pages of a snapshot. None can be trusted until the last has come without DATA_DAMAGED. */
export async function* readSnapshot(store: BlobStore, name: string): AsyncGenerator<ShardEntry[]> {
  const hash = createHash('sha256').update(name);
  let unread = Buffer.alloc(0);
  for await (const chunk of store.get(name)) {
    unread = Buffer.concat([unread, chunk]);
    for (let end = blockEnd(unread, name); end <= unread.length; end = blockEnd(unread, name)) {
      hash.update(unread.subarray(0, end));
      yield decodePage(unread.subarray(blockHeaderBytes, end), name);
      unread = unread.subarray(end);
    }
  }
  if (!unread.equals(blockOf(hash.digest(), lastBlockMark))) throw damaged(name);
}

/** Fills an empty shard. Its progress is written last, after the checksum has passed, so a partial one counts as empty. */
export async function restoreSnapshot(
  shard: Shard,
  store: BlobStore,
  name: string,
  signal: AbortSignal,
): Promise<void> {
  let progress: Buffer | undefined;
  for await (const page of readSnapshot(store, name)) {
    throwIfStopped(signal);
    progress ??= page.find(({ key }) => key === progressKey)?.value;
    const rest = page.filter(({ key }) => key !== progressKey);
    await shard.write(new ShardPage().add(rest.map(({ key, value }) => [key, value])));
  }
  if (!progress) throw damaged(name);
  await shard.write(new ShardPage().add([[progressKey, progress]]));
}

export function encodePage(entries: readonly ShardEntry[]): Uint8Array {
  const out = new ByteWriter(2 * blockBytes);
  for (const { key, value } of entries) {
    out.varint(key.length);
    out.latin1(key);
    out.bytes(value);
  }
  return compressBlock(out.written());
}

export function decodePage(body: Uint8Array, name: string): ShardEntry[] {
  const entries: ShardEntry[] = [];
  try {
    const input = new ByteReader(decompressBlock(body, blockBytesMax));
    while (input.at < input.end) {
      const key = sliceText(input.buffer, input.skip(input.varint()), input.at, 'latin1');
      entries.push({ key, value: input.buffer.subarray(input.skip(input.varint()), input.at) });
    }
  } catch {
    throw damaged(name);
  }
  return entries;
}

function blockOf(body: Uint8Array, mark = snapshotFormatVersion): Buffer {
  const header = Buffer.alloc(blockHeaderBytes, mark);
  header.writeUInt32BE(body.length, 1);
  return Buffer.concat([header, body]);
}

/** Infinite unless `bytes` start with the header of a block of entries. */
function blockEnd(bytes: Buffer, name: string): number {
  if (bytes.length < blockHeaderBytes) return Number.POSITIVE_INFINITY;
  if (bytes[0] === lastBlockMark && bytes.length <= lastBlockBytes) return Number.POSITIVE_INFINITY;
  if (bytes[0] !== snapshotFormatVersion) throw damaged(name, ', or comes from a newer release');
  const length = bytes.readUInt32BE(1);
  if (length > blockBytesMax) throw damaged(name);
  return blockHeaderBytes + length;
}

function damaged(name: string, doubt = ''): MillraceError {
  return new MillraceError('DATA_DAMAGED', `snapshot ${name} is damaged${doubt}`);
}
