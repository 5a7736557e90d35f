// Upserts that are applied as they arrived, to rows as they are stored: no value becomes an object on the way.
// No column may be an ARRAY, a MAP or a ROW.
import { isUtf8 } from 'node:buffer';
import { type Write, WriteOp } from '../table/table.js';
import type { DataType, Value } from '../values/types.js';
import type { ByteReader, ByteWriter } from './bytes.js';
import { EncodedRow } from './encoded-row.js';
import { bitmapBytesOf, type Codec, fullUpsert, Shape, shapeOf, valueCodec, writeCodec } from './row-codec.js';

export interface ScannedWrite extends Write {
  /** The partial row of an upsert, with its columns in order. Where this is set, `row` holds just some of them. */
  readonly encoded?: EncodedRow | undefined;
  /** Whether `encoded` is a whole row instead, with a value in every column. */
  readonly isFull?: boolean | undefined;
}

/** No integer of so many bytes is outside its type. */
const intBytesMax = 5;
const bigBytesMax = 9;

/**
 * Reads writes as `writeCodec` does, but leaves an upsert encoded, and decodes only the columns `wanted` and integers
 * that may be out of range. A write that no encoder would have made is decoded whole, which puts it right.
 */
export function writeScanner(
  types: readonly DataType[],
  wanted: readonly number[],
): (input: ByteReader) => ScannedWrite {
  const whole = writeCodec(types);
  const codecs = types.map(valueCodec);
  const shapes = Uint8Array.from(types, shapeOf);
  const isWanted = Uint8Array.from(types, (_, index) => Number(wanted.includes(index)));
  const unnamed = Array.from({ length: Math.max(-1, ...wanted) + 1 }, (): Value | undefined => undefined);

  const bitmapBytes = bitmapBytesOf(types.length);

  const takeValue = (input: ByteReader, index: number, row: (Value | undefined)[]): boolean => {
    const at = input.at;
    const shape = shapes[index] as Shape;
    const length = passValue(shape, input.buffer, at) - at;
    input.skip(length);
    if (shape === Shape.int && length > intBytesMax) return false;
    if (shape === Shape.text && !isText(input.buffer, at, at + length)) return false;
    if (!isWanted[index] && (shape !== Shape.big || length <= bigBytesMax)) return true;
    input.at = at;
    row[index] = (codecs[index] as Codec<Value>).read(input);
    return true;
  };

  const takeAll = (input: ByteReader, row: (Value | undefined)[]): boolean => {
    const bitmap = input.skip(bitmapBytes);
    for (let index = 0; index < shapes.length; index++) {
      if (!isBitSet(input.buffer, bitmap, index) || !takeValue(input, index, row)) return false;
    }
    return true;
  };

  const takeNamed = (input: ByteReader, row: (Value | undefined)[]): boolean => {
    for (let tag = input.varint(), last = -1; tag !== 0; tag = input.varint()) {
      const index = (tag >> 1) - 1;
      if (index <= last || index >= shapes.length || tag > 0xffff) return false;
      last = index;
      if ((tag & 1) === 0 && !takeValue(input, index, row)) return false;
      if ((tag & 1) === 1 && isWanted[index]) row[index] = null;
    }
    return true;
  };

  return (input) => {
    const start = input.at;
    const op = input.byte();
    const row = unnamed.slice();
    const isFull = op === fullUpsert;
    if (isFull ? takeAll(input, row) : op === WriteOp.upsert && takeNamed(input, row)) {
      return { op: WriteOp.upsert, row, encoded: new EncodedRow(input.buffer, start + 1, input.at), isFull };
    }
    input.at = start;
    return whole.read(input);
  };
}

/** Whether an encoded text is UTF-8, after a count of bytes that fits an INT. */
function isText(buffer: Buffer, start: number, end: number): boolean {
  let bits = 0;
  for (let at = start; at < end && bits < 0x80; at++) bits |= buffer[at] as number;
  if (bits < 0x80) return true;
  const first = passValue(Shape.int, buffer, start);
  return first - start <= intBytesMax && isUtf8(buffer.subarray(first, end));
}

/** Where the scalar at `start` ends. That is past the end of the buffer, or NaN, if it is cut short. */
function passValue(shape: Shape, buffer: Buffer, start: number): number {
  let at = start;
  switch (shape) {
    case Shape.int:
    case Shape.big:
      while ((buffer[at++] as number) > 0x7f);
      return at;
    case Shape.float64:
      return at + 8;
    case Shape.float32:
      return at + 4;
    case Shape.boolean:
      return at + 1;
    default: {
      let length = 0;
      for (let unit = 1; ; unit *= 128) {
        const byte = buffer[at++] as number;
        if (!(byte > 0x7f)) return at + length + byte * unit;
        length += (byte - 0x80) * unit;
      }
    }
  }
}

/** Lays the partial rows that `writeScanner` has passed over whole rows, in the encoding of `rowCodec`. */
export class RowOverlay {
  readonly #shapes: Uint8Array;
  readonly #bitmapBytes: number;

  /** Unless `nullClears`, a null in a write leaves the stored value. */
  constructor(
    types: readonly DataType[],
    private readonly nullClears: boolean,
  ) {
    this.#shapes = Uint8Array.from(types, shapeOf);
    this.#bitmapBytes = bitmapBytesOf(types.length);
  }

  /** Appends `stored`, or a row of nulls, with the values of `write`. Returns how many columns that names. */
  write(out: ByteWriter, stored: EncodedRow | null, write: EncodedRow): number {
    const bitmap = out.length;
    out.reserve(this.#bitmapBytes + write.length + (stored?.length ?? 0));
    if (stored) out.copy(stored.buffer, stored.start, stored.start + this.#bitmapBytes);
    else out.zeros(this.#bitmapBytes);
    const { buffer } = out;
    const source = write.buffer;
    // The stored values before `column` end at `kept`.
    let column = 0;
    let kept = (stored?.start ?? 0) + this.#bitmapBytes;
    let named = 0;
    for (let at = write.start; ; named++) {
      let tag = 0;
      for (let shift = 0, byte = 0x80; byte > 0x7f; shift += 7) {
        byte = source[at++] as number;
        tag |= (byte & 0x7f) << shift;
      }
      if (tag === 0) break;
      const isNull = (tag & 1) === 1;
      if (isNull && !this.nullClears) continue;
      const index = (tag >> 1) - 1;
      if (stored) {
        const from = kept;
        for (; column < index; column++) if (holds(stored, column)) kept = this.#pass(column, stored.buffer, kept);
        if (kept > from) out.copy(stored.buffer, from, kept);
        if (holds(stored, column++)) kept = this.#pass(index, stored.buffer, kept);
      }
      if (isNull) {
        (buffer[bitmap + (index >> 3)] as number) &= ~(1 << (index & 7));
        continue;
      }
      (buffer[bitmap + (index >> 3)] as number) |= 1 << (index & 7);
      const from = at;
      at = this.#pass(index, source, at);
      out.copy(source, from, at);
    }
    if (stored) out.copy(stored.buffer, kept, stored.end);
    return named;
  }

  #pass(column: number, buffer: Buffer, start: number): number {
    return passValue(this.#shapes[column] as Shape, buffer, start);
  }
}

/** Whether a whole row has a value in a column. */
export function holds({ buffer, start }: EncodedRow, column: number): boolean {
  return isBitSet(buffer, start, column);
}

function isBitSet(buffer: Buffer, start: number, bit: number): boolean {
  return ((buffer[start + (bit >> 3)] as number) & (1 << (bit & 7))) !== 0;
}
