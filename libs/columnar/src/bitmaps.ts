import type { Value } from '@millrace/model';
import type { BodyWriter } from './body.js';
import { damaged } from './bounds.js';
import type { Layout } from './layout.js';

function bitmapBytes(count: number): number {
  return Math.ceil(count / 8);
}

function bitAt(bitmap: Buffer, index: number): boolean {
  return (((bitmap[index >> 3] as number) >> (index & 7)) & 1) === 1;
}

/** One bit for each value, set unless the value is null or `clear`. */
function writeBitmap(out: BodyWriter, values: readonly Value[], clear: false | null): void {
  const bitmap = out.fixed(bitmapBytes(values.length));
  const { buffer } = bitmap;
  for (let start = 0; start < values.length; start += 8) {
    const count = Math.min(8, values.length - start);
    let byte = 0;
    for (let bit = 0; bit < count; bit++) {
      const value = values[start + bit];
      if (value !== null && (clear === null || value !== false)) byte |= 1 << bit;
    }
    buffer[start >> 3] = byte;
  }
  out.buffer(bitmap);
}

export const booleans: Layout = {
  nodeCount: 0,
  bufferCount: 1,
  write: (out, values) => writeBitmap(out, values, false),
  read: (input, count) => {
    const bitmap = input.buffer(bitmapBytes(count));
    return (index) => bitAt(bitmap, index);
  },
};

/** Makes a whole Arrow array of `content`: a node, then a validity bitmap, which is empty when nothing is null. */
export function withValidity(content: Layout): Layout {
  return {
    nodeCount: content.nodeCount + 1,
    bufferCount: content.bufferCount + 1,
    write: (out, values) => {
      let nullCount = 0;
      for (let index = 0; index < values.length; index++) if (values[index] === null) nullCount++;
      out.node(values.length, nullCount);
      if (nullCount === 0) out.buffer(out.fixed(0));
      else writeBitmap(out, values, null);
      content.write(out, values);
    },
    read: (input, count) => {
      const nullCount = input.node(count);
      const validity = input.buffer(nullCount === 0 ? 0 : bitmapBytes(count));
      const cells = content.read(input, count);
      if (nullCount === 0) return cells;
      if (countNulls(validity, count) !== nullCount) throw damaged("a column's null count is wrong");
      return (index) => (bitAt(validity, index) ? cells(index) : null);
    },
  };
}

/** The node and the validity bitmap that `withValidity` writes, from one byte for each value. */
export function writeValidity(out: BodyWriter, present: Uint8Array, nullCount: number): void {
  out.node(present.length, nullCount);
  const bitmap = out.fixed(nullCount === 0 ? 0 : bitmapBytes(present.length));
  const { buffer } = bitmap;
  if (nullCount > 0) {
    buffer.fill(0, 0, bitmap.length);
    for (let at = 0; at < present.length; at++) (buffer[at >> 3] as number) |= (present[at] as number) << (at & 7);
  }
  out.buffer(bitmap);
}

function countNulls(validity: Buffer, count: number): number {
  let nulls = 0;
  for (let index = 0; index < count; index++) if (!bitAt(validity, index)) nulls++;
  return nulls;
}
