import { MillraceError } from '../errors.js';

/** Below these lengths a loop in JavaScript beats a call into Node. */
const shortText = 32;
const shortCopy = 48;
const shortWordCopy = 192;
/** Turns eight bytes into a number and back. */
const cellBytes = new Uint8Array(8);
const cell = new DataView(cellBytes.buffer);
const noBytes = Buffer.alloc(0);
const safeMax = BigInt(Number.MAX_SAFE_INTEGER);
/** The zigzag encoding of a number up to this size is still exact. */
export const longNumberMax = 2 ** 52 - 1;

/** A buffer, and a view of the same bytes through which they are read a word at a time. */
export interface Bytes {
  readonly buffer: Buffer;
  readonly view: DataView;
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** Copies a range of `source` to `at` in `target`, which has room for it. */
export function copyInto(target: Bytes, at: number, source: Bytes, start: number, end: number): void {
  const length = end - start;
  if (length > shortWordCopy) {
    const { buffer } = source;
    target.buffer.set(new Uint8Array(buffer.buffer, buffer.byteOffset + start, length), at);
  } else if (length >= 4) {
    const to = target.view;
    const from = source.view;
    const last = length - 4;
    for (let word = 0; word < last; word += 4) to.setInt32(at + word, from.getInt32(start + word, true), true);
    to.setInt32(at + last, from.getInt32(start + last, true), true);
  } else
    for (let index = 0; index < length; index++) target.buffer[at + index] = source.buffer[start + index] as number;
}

/** A growing buffer. Fixed-width numbers are little-endian; varints are LEB128. */
export class ByteWriter implements Bytes {
  buffer: Buffer;
  view: DataView;
  length = 0;

  constructor(capacity = 256) {
    this.buffer = Buffer.allocUnsafe(capacity);
    this.view = new DataView(this.buffer.buffer, this.buffer.byteOffset, capacity);
  }

  /** Makes room for `count` more bytes. `buffer` and `view` may be new afterwards. */
  reserve(count: number): void {
    if (this.length + count > this.buffer.length) this.#grow(count);
  }

  #grow(count: number): void {
    const larger = Buffer.allocUnsafe(Math.max(this.length + count, this.buffer.length * 2));
    this.buffer.copy(larger, 0, 0, this.length);
    this.buffer = larger;
    this.view = new DataView(larger.buffer, larger.byteOffset, larger.length);
  }

  byte(value: number): void {
    this.reserve(1);
    this.buffer[this.length++] = value;
  }

  zeros(count: number): void {
    this.reserve(count);
    if (count > shortText) this.buffer.fill(0, this.length, this.length + count);
    else for (let index = 0; index < count; index++) this.buffer[this.length + index] = 0;
    this.length += count;
  }

  /** Any safe integer from 0 up. */
  varint(value: number): void {
    this.reserve(8);
    let rest = value;
    const { buffer } = this;
    let at = this.length;
    if (rest > 0x7fffffff) {
      for (let shift = 0; shift < 28; shift += 7) buffer[at++] = (rest >>> shift) | 0x80;
      rest = Math.floor(rest / 2 ** 28);
    }
    for (rest |= 0; rest > 0x7f; rest >>= 7) buffer[at++] = rest | 0x80;
    buffer[at++] = rest;
    this.length = at;
  }

  /** A 32-bit integer, zigzag encoded. */
  signed(value: number): void {
    this.varint(((value << 1) ^ (value >> 31)) >>> 0);
  }

  /** An integer of any size, zigzag encoded. A number must be within `longNumberMax`. */
  big(value: bigint | number): void {
    if (typeof value === 'number') {
      this.varint(value < 0 ? -2 * value - 1 : 2 * value);
      return;
    }
    // `Number(value)` is a call into the runtime, and these are not.
    cell.setBigInt64(0, value, true);
    const high = cell.getInt32(4, true);
    if (Math.abs(high) < 2 ** 19 && BigInt.asIntN(64, value) === value) {
      this.big(high * 2 ** 32 + cell.getUint32(0, true));
      return;
    }
    let rest = value < 0n ? -2n * value - 1n : 2n * value;
    for (; rest > safeMax; rest >>= 7n) this.byte(Number(rest & 0x7fn) | 0x80);
    this.varint(Number(rest));
  }

  float32(value: number): void {
    this.reserve(4);
    this.view.setFloat32(this.length, value, true);
    this.length += 4;
  }

  float64(value: number): void {
    this.reserve(8);
    this.view.setFloat64(this.length, value, true);
    this.length += 8;
  }

  raw(bytes: Uint8Array): void {
    this.reserve(bytes.length);
    this.buffer.set(bytes, this.length);
    this.length += bytes.length;
  }

  /** A range of `source`. */
  copy(source: Buffer, start: number, end: number): void {
    this.reserve(end - start);
    const { buffer, length } = this;
    if (end - start > shortCopy)
      buffer.set(new Uint8Array(source.buffer, source.byteOffset + start, end - start), length);
    else for (let at = start; at < end; at++) buffer[length + at - start] = source[at] as number;
    this.length += end - start;
  }

  /** As `copy`, and faster. */
  copyFrom(source: Bytes, start: number, end: number): void {
    this.reserve(end - start);
    copyInto(this, this.length, source, start, end);
    this.length += end - start;
  }

  /** Text with one character for each byte, and no length. */
  latin1(text: string): void {
    this.reserve(text.length);
    const { buffer, length } = this;
    for (let index = 0; index < text.length; index++) buffer[length + index] = text.charCodeAt(index);
    this.length += text.length;
  }

  /** Bytes, after their count. */
  bytes(bytes: Uint8Array): void {
    this.varint(bytes.length);
    this.raw(bytes);
  }

  /** UTF-8 with no length. */
  utf8(text: string): void {
    if (text.length <= shortText && this.#ascii(text)) return;
    this.reserve(text.length > 4096 ? Buffer.byteLength(text) : text.length * 3);
    this.length += this.buffer.write(text, this.length);
  }

  /** UTF-8, after its count of bytes. */
  text(text: string): void {
    if (text.length <= shortText) {
      this.byte(text.length);
      if (this.#ascii(text)) return;
      this.length--;
    }
    this.varint(Buffer.byteLength(text));
    this.utf8(text);
  }

  #ascii(text: string): boolean {
    this.reserve(text.length);
    const { buffer, length } = this;
    for (let index = 0; index < text.length; index++) {
      const unit = text.charCodeAt(index);
      if (unit > 0x7f) return false;
      buffer[length + index] = unit;
    }
    this.length += text.length;
    return true;
  }

  /** What was written. It shares memory with this writer. */
  written(): Buffer {
    return this.buffer.subarray(0, this.length);
  }
}

/** Scratch memory that grew past this is let go after its use. */
const scratchBytesMax = 4 * 1024 * 1024;

/** A writer that is used again and again. V8 collects its whole heap each time that 64 MB of new buffers have gathered. */
export class Scratch {
  #out = new ByteWriter();
  #isWatched = false;

  /** The writer, empty. What it held is lost. */
  take(): ByteWriter {
    this.#out.length = 0;
    // Its user may fill it beyond the bound, and nobody may come after.
    if (!this.#isWatched) queueMicrotask(this.#shrink);
    this.#isWatched = true;
    return this.#out;
  }

  readonly #shrink = (): void => {
    this.#isWatched = false;
    if (this.#out.buffer.length > scratchBytesMax) this.#out = new ByteWriter();
  };
}

type TextMaker = (buffer: Buffer, start: number) => string;

/** By length. A call with a fixed count of arguments is twice as fast as `apply`. */
const textMakers = Array.from({ length: shortText + 1 }, (_, length) => {
  const units = Array.from({ length }, (_, index) => `buffer[start + ${index}]`);
  return new Function('buffer', 'start', `return String.fromCharCode(${units.join(', ')});`) as TextMaker;
});

/** Decodes a range as a string that keeps no other memory alive. */
export function sliceText(buffer: Buffer, start: number, end: number, encoding: 'utf8' | 'latin1'): string {
  if (end - start <= shortText) {
    let bits = 0;
    if (encoding === 'utf8') for (let index = start; index < end; index++) bits |= buffer[index] as number;
    if (bits < 0x80) return (textMakers[end - start] as TextMaker)(buffer, start);
  }
  return buffer.toString(encoding, start, end);
}

/** Reads what `ByteWriter` wrote. Reading past the end throws, and no result shares memory with the input. */
export class ByteReader implements Bytes {
  buffer: Buffer;
  /** Where the next read starts. */
  at = 0;
  end: number;
  #view: DataView | undefined;

  constructor(bytes: Uint8Array) {
    this.buffer = toBuffer(bytes);
    this.end = bytes.length;
  }

  get view(): DataView {
    this.#view ??= viewOf(this.buffer);
    return this.#view;
  }

  /** Starts again, on a range of `source`. */
  reset(source: Bytes, start: number, end: number): void {
    this.buffer = source.buffer;
    this.#view = source.view;
    this.at = start;
    this.end = end;
  }

  /** Steps over `count` bytes and returns where they start. */
  skip(count: number): number {
    const start = this.at;
    if (!(count <= this.end - start)) throw new MillraceError('MALFORMED_BODY', 'encoded data ends too early');
    this.at = start + count;
    return start;
  }

  byte(): number {
    return this.buffer[this.skip(1)] as number;
  }

  varint(): number {
    const { buffer, end } = this;
    let value = 0;
    let at = this.at;
    for (let shift = 0; shift < 28 && at < end; shift += 7) {
      const byte = buffer[at++] as number;
      value |= (byte & 0x7f) << shift;
      if (byte > 0x7f) continue;
      this.at = at;
      return value;
    }
    this.at = at;
    for (let unit = 2 ** 28; ; unit *= 128) {
      const byte = this.byte();
      value += (byte & 0x7f) * unit;
      if (byte < 0x80) return value;
    }
  }

  /** A count of items that take at least a byte each. */
  count(): number {
    const count = this.varint();
    this.at = this.skip(count);
    return count;
  }

  signed(): number {
    const zigzag = this.varint();
    return (zigzag >>> 1) ^ -(zigzag & 1);
  }

  big(): bigint {
    const start = this.at;
    const near = this.varint();
    // V8 makes a bigint of a small integer three times as fast as of a double.
    if (near <= 0x7fffffff) return BigInt((near >>> 1) ^ -(near & 1));
    if (near <= Number.MAX_SAFE_INTEGER) return BigInt(near % 2 === 0 ? near / 2 : -(near + 1) / 2);
    if (this.at - start > 40) throw new MillraceError('MALFORMED_BODY', 'an encoded integer is too long');
    let zigzag = 0n;
    for (let index = this.at - 1; index >= start; index--) {
      zigzag = (zigzag << 7n) | BigInt((this.buffer[index] as number) & 0x7f);
    }
    return zigzag & 1n ? -(zigzag + 1n) / 2n : zigzag / 2n;
  }

  float32(): number {
    return this.buffer.readFloatLE(this.skip(4));
  }

  float64(): number {
    const start = this.skip(8);
    // Making a view costs more than a few values.
    if (this.#view || this.end - start > 256) return this.view.getFloat64(start, true);
    for (let at = 0; at < 8; at++) cellBytes[at] = this.buffer[start + at] as number;
    return cell.getFloat64(0, true);
  }

  bytes(): Uint8Array {
    const start = this.skip(this.varint());
    return copyBytes(this.buffer, start, this.at);
  }

  text(): string {
    const start = this.skip(this.varint());
    return sliceText(this.buffer, start, this.at, 'utf8');
  }
}

/** Copies a range into memory of its own, so that holding it keeps no message or pool alive. */
export function copyBytes(source: Buffer, start: number, end: number): Buffer {
  if (start === end) return noBytes;
  const copy = Buffer.allocUnsafeSlow(end - start);
  if (end - start > shortCopy) source.copy(copy, 0, start, end);
  else for (let at = start; at < end; at++) copy[at - start] = source[at] as number;
  return copy;
}

export function toBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

// Little-endian. Buffer's own methods check their arguments, which costs more than the read.
export function uint16At(bytes: Uint8Array, at: number): number {
  return (bytes[at] as number) | ((bytes[at + 1] as number) << 8);
}

export function uint32At(bytes: Uint8Array, at: number): number {
  return (uint16At(bytes, at) | (uint16At(bytes, at + 2) << 16)) >>> 0;
}
