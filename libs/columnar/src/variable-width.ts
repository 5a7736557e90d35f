import { isAscii } from 'node:buffer';
import { type ByteWriter, copyBytes, type Row, sliceText, type Value, viewOf } from '@millrace/model';
import type { BodyReader } from './body.js';
import { checkByteCount, checkValueCount, damaged } from './bounds.js';
import type { Cells, Layout } from './layout.js';

/** Reads `count + 1` offsets that start at 0 and never fall. */
export function readOffsets(input: BodyReader, count: number): DataView {
  const offsets = viewOf(input.buffer(count * 4 + 4));
  if (offsetAt(offsets, 0) !== 0) throw damaged("a column's offsets do not start at 0");
  for (let index = 0; index < count; index++) {
    if (offsetAt(offsets, index + 1) < offsetAt(offsets, index)) throw damaged("a column's offsets are out of order");
  }
  return offsets;
}

function offsetAt(offsets: DataView, index: number): number {
  return offsets.getInt32(index * 4, true);
}

function byteRuns(
  append: (data: ByteWriter, value: Value) => void,
  cellsOf: (data: Buffer, offsets: DataView) => Cells,
): Layout {
  return {
    nodeCount: 0,
    bufferCount: 2,
    write: (out, values) => {
      const offsets = out.fixed(values.length * 4 + 4);
      const { view } = offsets;
      const data = out.varying();
      view.setInt32(0, 0, true);
      for (let index = 0; index < values.length; index++) {
        const value = values[index] as Value;
        if (value !== null) append(data, value);
        checkByteCount(data.length);
        view.setInt32(index * 4 + 4, data.length, true);
      }
      out.buffer(offsets);
      out.buffer(data);
    },
    read: (input, count) => {
      const offsets = readOffsets(input, count);
      return cellsOf(input.buffer(offsetAt(offsets, count)), offsets);
    },
  };
}

/** V8 copies a shorter substring. A longer one would keep the whole column's text alive. */
const sharedFromLength = 13;
const wholeTextBytesMax = 1024 * 1024;

function textCells(data: Buffer, offsets: DataView): Cells {
  const isPlain = data.length <= wholeTextBytesMax && isAscii(data);
  let whole: string | undefined;
  return (index) => {
    const start = offsetAt(offsets, index);
    const end = offsetAt(offsets, index + 1);
    if (!isPlain || end - start >= sharedFromLength) return sliceText(data, start, end, 'utf8');
    whole ??= data.toString('latin1');
    return whole.substring(start, end);
  };
}

export const utf8 = byteRuns((data, text) => data.utf8(text as string), textCells);

export const binary = byteRuns(
  (data, bytes) => data.raw(bytes as Uint8Array),
  (data, offsets) => (index) => copyBytes(data, offsetAt(offsets, index), offsetAt(offsets, index + 1)),
);

export function listOf(element: Layout): Layout {
  return {
    nodeCount: element.nodeCount,
    bufferCount: element.bufferCount + 1,
    write: (out, lists) => {
      const offsets = out.fixed(lists.length * 4 + 4);
      const elements: Value[] = [];
      offsets.view.setInt32(0, 0, true);
      for (let index = 0; index < lists.length; index++) {
        const list = lists[index] as Row | null;
        if (list !== null) {
          checkValueCount(elements.length + list.length);
          for (const value of list) elements.push(value);
        }
        offsets.view.setInt32(index * 4 + 4, elements.length, true);
      }
      out.buffer(offsets);
      element.write(out, elements);
    },
    read: (input, count) => {
      const offsets = readOffsets(input, count);
      const elements = element.read(input, offsetAt(offsets, count));
      return (index) => {
        const list: Value[] = [];
        for (let at = offsetAt(offsets, index); at < offsetAt(offsets, index + 1); at++) list.push(elements(at));
        return list;
      };
    },
  };
}
