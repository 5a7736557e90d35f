// Steps over values in the encoding of `rowCodec`, without making them.
import type { DataType } from '../values/types.js';
import type { ByteReader } from './bytes.js';
import { bitmapBytesOf, Shape, shapeOf, valueCodec } from './row-codec.js';

/** Where the scalar at `start` ends. That is past the end of the buffer, or NaN, if it is cut short. */
export function passValue(shape: Shape, buffer: Buffer, start: number): number {
  let at = start;
  if (shape === Shape.int || shape === Shape.big) {
    while ((buffer[at++] as number) > 0x7f);
    return at;
  }
  if (shape === Shape.float64) return at + 8;
  if (shape === Shape.float32) return at + 4;
  if (shape === Shape.boolean) return at + 1;
  let length = 0;
  for (let unit = 1; ; unit *= 128) {
    const byte = buffer[at++] as number;
    if (!(byte > 0x7f)) return at + length + byte * unit;
    length += (byte - 0x80) * unit;
  }
}

export function isBitSet(buffer: Buffer, start: number, bit: number): boolean {
  return ((buffer[start + (bit >> 3)] as number) & (1 << (bit & 7))) !== 0;
}

/** The result moves its input past one whole row. */
export function rowSkipper(types: readonly DataType[]): (input: ByteReader) => void {
  const [shapes, codecs] = [Uint8Array.from(types, shapeOf), types.map(valueCodec)];
  const bitmapBytes = bitmapBytesOf(types.length);
  return (input) => {
    const bitmap = input.skip(bitmapBytes);
    const { buffer } = input;
    for (let column = 0; column < shapes.length; column++) {
      if (!isBitSet(buffer, bitmap, column)) continue;
      if (shapes[column] === Shape.nested) codecs[column]?.read(input);
      else input.skip(passValue(shapes[column] as Shape, buffer, input.at) - input.at);
    }
  };
}
