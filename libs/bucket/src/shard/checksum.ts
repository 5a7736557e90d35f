import { type Bytes, type Key, viewOf } from '@millrace/model';

// LMDB has no checksums, so what a shard stores ends with 32 bits that cover it and its key.
export const checksumBytes = 4;

/** Each step can be undone, so a change within one word or one character of the key always changes the result. */
export function checksum(key: Key, { buffer, view }: Bytes, start: number, end: number): number {
  let hash = (end - start) ^ 0x5bd1e995;
  for (let at = 0; at < key.length; at++) hash = mix(hash, key.charCodeAt(at));
  let at = start;
  for (; at + 4 <= end; at += 4) hash = mix(hash, view.getInt32(at, true));
  for (; at < end; at++) hash = mix(hash, buffer[at] as number);
  return hash;
}

function mix(hash: number, word: number): number {
  const product = Math.imul(hash ^ word, 0x9e3779b1);
  return product ^ (product >>> 15);
}

/** Throws unless a range ends with its checksum. */
export function verify(key: Key, bytes: Bytes, start: number, end: number): void {
  const last = end - checksumBytes;
  if (last < start || checksum(key, bytes, start, last) !== bytes.view.getInt32(last, true))
    throw new Error('an entry fails its checksum');
}

export function withChecksum(key: Key, value: Uint8Array): Buffer {
  const buffer = Buffer.allocUnsafe(value.length + checksumBytes);
  buffer.set(value);
  buffer.writeInt32LE(checksum(key, { buffer, view: viewOf(buffer) }, 0, value.length), value.length);
  return buffer;
}

/** The value without its checksum. Throws if that does not match. */
export function verified(key: Key, stored: Buffer): Buffer {
  verify(key, { buffer: stored, view: viewOf(stored) }, 0, stored.length);
  return stored.subarray(0, stored.length - checksumBytes);
}
