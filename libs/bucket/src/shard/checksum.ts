import { type Key, uint32At } from '@millrace/model';

// LMDB has no checksums, so each value in a shard ends with 32 bits that cover its key and itself.
const checksumBytes = 4;

/** Each step can be undone, so a change within one word or one character of the key always changes the result. */
export function checksum(key: Key, bytes: Uint8Array, length: number): number {
  let hash = length ^ 0x5bd1e995;
  for (let at = 0; at < key.length; at++) hash = mix(hash, key.charCodeAt(at));
  let at = 0;
  for (; at + 4 <= length; at += 4) hash = mix(hash, uint32At(bytes, at));
  for (; at < length; at++) hash = mix(hash, bytes[at] as number);
  return hash;
}

function mix(hash: number, word: number): number {
  const product = Math.imul(hash ^ word, 0x9e3779b1);
  return product ^ (product >>> 15);
}

/** Each value with its checksum, and their size in all. */
export function withChecksums(
  keys: readonly Key[],
  values: readonly (Buffer | null)[],
): { stored: (Buffer | null)[]; bytes: number } {
  let bytes = 0;
  for (const value of values) if (value) bytes += value.length + checksumBytes;
  const all = Buffer.allocUnsafe(bytes);
  let end = 0;
  const stored = values.map((value, index) => {
    if (!value) return null;
    const start = end;
    all.set(value, start);
    end = all.writeInt32LE(checksum(keys[index] as Key, value, value.length), start + value.length);
    return all.subarray(start, end);
  });
  return { stored, bytes };
}

/** The value without its checksum. Throws if that does not match. */
export function verified(key: Key, stored: Buffer): Buffer {
  const length = stored.length - checksumBytes;
  if (length < 0 || checksum(key, stored, length) !== (uint32At(stored, length) | 0)) {
    throw new Error('an entry fails its checksum');
  }
  return stored.subarray(0, length);
}
