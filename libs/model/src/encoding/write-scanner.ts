import { isUtf8 } from 'node:buffer';
import { type Write, WriteOp } from '../table/table.js';
import type { DataType, Value } from '../values/types.js';
import type { ByteReader } from './bytes.js';
import { EncodedRow } from './encoded-row.js';
import { passValue } from './encoded-values.js';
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
/** Stands for the end of a value or a row that no encoder would have made. */
const odd = -1;

/**
 * Reads writes as `writeCodec` does, but leaves an upsert encoded, and decodes only the columns `wanted` and integers
 * that may be out of range. A write that no encoder would have made is decoded whole, which puts it right.
 * No column may be an ARRAY, a MAP or a ROW.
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
  const lastBits = 2 ** (types.length - 8 * (bitmapBytes - 1)) - 1;

  /** Gives the end of the value at `start`. */
  const takeValue = (input: ByteReader, start: number, index: number, row: (Value | undefined)[]): number => {
    const shape = shapes[index] as Shape;
    const end = passValue(shape, input.buffer, start);
    if (!(end <= input.end) || (shape === Shape.int && end - start > intBytesMax)) return odd;
    if (shape === Shape.text && !isText(input, start, end)) return odd;
    if (isWanted[index] === 1 || (shape === Shape.big && end - start > bigBytesMax)) {
      input.at = start;
      row[index] = (codecs[index] as Codec<Value>).read(input);
    }
    return end;
  };

  const takeAll = (input: ByteReader, row: (Value | undefined)[]): boolean => {
    const bitmap = input.skip(bitmapBytes);
    let { at } = input;
    for (let byte = bitmap; byte < at; byte++)
      if (input.buffer[byte] !== (byte < at - 1 ? 0xff : lastBits)) return false;
    for (let index = 0; index < shapes.length && at !== odd; index++) at = takeValue(input, at, index, row);
    input.at = at;
    return at !== odd;
  };

  const takeNamed = (input: ByteReader, row: (Value | undefined)[]): boolean => {
    for (let tag = input.varint(), last = -1; tag !== 0; tag = input.varint()) {
      const index = (tag >> 1) - 1;
      if (index <= last || index >= shapes.length || tag > 0xffff) return false;
      last = index;
      if ((tag & 1) === 0) input.at = takeValue(input, input.at, index, row);
      else if (isWanted[index]) row[index] = null;
      if (input.at === odd) return false;
    }
    return true;
  };

  return (input) => {
    const start = input.at;
    const op = input.byte();
    const row = unnamed.slice();
    const isFull = op === fullUpsert;
    if (isFull ? takeAll(input, row) : op === WriteOp.upsert && takeNamed(input, row)) {
      return { op: WriteOp.upsert, row, encoded: new EncodedRow(input, start + 1, input.at), isFull };
    }
    input.at = start;
    return whole.read(input);
  };
}

/** Whether an encoded text is UTF-8, after a count of bytes that fits an INT. */
function isText({ buffer, view }: ByteReader, start: number, end: number): boolean {
  let bits = 0;
  let at = start;
  for (; at + 4 <= end && (bits & 0x80808080) === 0; at += 4) bits |= view.getInt32(at, true);
  for (; at < end && (bits & 0x80808080) === 0; at++) bits |= buffer[at] as number;
  if ((bits & 0x80808080) === 0) return true;
  const first = passValue(Shape.int, buffer, start);
  return first - start <= intBytesMax && isUtf8(buffer.subarray(first, end));
}
