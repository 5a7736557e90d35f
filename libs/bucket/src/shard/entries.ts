// An entry is the length of its key in 16 bits, the key, the value, and a checksum of those. A value of over a kilobyte
// is stored apart. Its entry then has none, and the top bit of the length is set.
import { type Bytes, ByteWriter, type Key, sliceText } from '@millrace/model';
import { checksum, checksumBytes, withChecksum } from './checksum.js';

export const headBytes = 2;
const apartFlag = 0x8000;
const inlineBytesMax = 1024;

export function keyLengthAt({ view }: Bytes, entry: number): number {
  return view.getUint16(entry, true) & ~apartFlag;
}

export function isApartAt({ view }: Bytes, entry: number): boolean {
  return (view.getUint16(entry, true) & apartFlag) !== 0;
}

export function keyAt(bytes: Bytes, entry: number): Key {
  return sliceText(bytes.buffer, entry + headBytes, entry + headBytes + keyLengthAt(bytes, entry), 'latin1');
}

/** Orders two entries by their keys. */
export function compareEntries({ view: left }: Bytes, l: number, { view: right }: Bytes, r: number): number {
  const leftLength = left.getUint16(l, true) & ~apartFlag;
  const rightLength = right.getUint16(r, true) & ~apartFlag;
  const end = headBytes + Math.min(leftLength, rightLength);
  let at = headBytes;
  while (at + 4 <= end && left.getInt32(l + at, true) === right.getInt32(r + at, true)) at += 4;
  for (; at < end; at++) {
    const order = left.getUint8(l + at) - right.getUint8(r + at);
    if (order !== 0) return order;
  }
  return leftLength - rightLength;
}

/** Appends what an entry starts with. */
export function writeKey(out: ByteWriter, key: Key): void {
  writeHead(out, key.length);
  out.latin1(key);
}

function writeHead(out: ByteWriter, keyLength: number): void {
  out.reserve(headBytes);
  out.view.setUint16(out.length, keyLength, true);
  out.length += headBytes;
}

/** Ends the entry that starts at `entry`. Its checksum also covers `salt`. */
export function endEntry(out: ByteWriter, entry: number, salt: Key = ''): void {
  out.reserve(checksumBytes);
  out.view.setInt32(out.length, checksum(salt, out, entry, out.length), true);
  out.length += checksumBytes;
}

/** Changes to a shard that apply together, in key order. An entry without a value removes its key. */
export class ShardPage {
  readonly entries: ByteWriter;
  /** Where each entry starts, and where the last ends. */
  readonly starts: number[] = [0];
  /** The values that are stored apart, each with its checksum. */
  readonly apart = new Map<Key, Buffer>();
  #apartBytes = 0;

  constructor(capacity?: number) {
    this.entries = new ByteWriter(capacity);
  }

  get count(): number {
    return this.starts.length - 1;
  }

  get bytes(): number {
    return this.entries.length + this.#apartBytes;
  }

  /** Starts an entry whose key is a range of `source`. Its value is to be appended to the result, before `close`. */
  open(source: Bytes, keyStart: number, keyEnd: number): ByteWriter {
    writeHead(this.entries, keyEnd - keyStart);
    this.entries.copyFrom(source, keyStart, keyEnd);
    return this.entries;
  }

  close(): void {
    const { entries } = this;
    const entry = this.starts[this.starts.length - 1] as number;
    const keyLength = keyLengthAt(entries, entry);
    const valueStart = entry + headBytes + keyLength;
    if (entries.length - valueStart > inlineBytesMax) {
      const key = keyAt(entries, entry);
      this.apart.set(key, withChecksum(key, entries.buffer.subarray(valueStart, entries.length)));
      this.#apartBytes += entries.length - valueStart;
      entries.length = valueStart;
      entries.view.setUint16(entry, keyLength | apartFlag, true);
    }
    endEntry(entries, entry);
    this.starts.push(entries.length);
  }

  /** Adds entries in any order. Their keys must differ, and follow those that it has. */
  add(changes: readonly (readonly [Key, Uint8Array | null])[]): this {
    for (const [key, value] of changes.toSorted(([left], [right]) => (left < right ? -1 : 1))) {
      writeKey(this.entries, key);
      if (value) this.entries.raw(value);
      this.close();
    }
    return this;
  }

  isRemoval(index: number): boolean {
    const entry = this.starts[index] as number;
    const bare = headBytes + keyLengthAt(this.entries, entry) + checksumBytes;
    return (this.starts[index + 1] as number) - entry === bare && !isApartAt(this.entries, entry);
  }
}
