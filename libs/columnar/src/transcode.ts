/** Rows in their stored encoding, straight to Arrow's buffers. Each shape of value has a loop of its own. */
import {
  ByteReader,
  type ByteWriter,
  bitmapBytesOf,
  type DataType,
  passValue,
  Shape,
  shapeOf,
  type Value,
  valueCodec,
} from '@millrace/model';
import { writeValidity } from './bitmaps.js';
import type { BodyWriter } from './body.js';
import { checkByteCount } from './bounds.js';
import { contentLayout } from './columns.js';
import type { RowRun } from './row-run.js';

/** The rows of a batch, each read up to one column. */
interface Cursors {
  /** All of the rows, and a word to spare. */
  readonly source: ByteWriter;
  /** Where each row's next value starts. */
  readonly next: Int32Array;
  /** 1 for each row that has a value in the column. */
  readonly present: Uint8Array;
}

/** Writes the buffers of a column's values, and moves the cursors past them. */
type Copier = (out: BodyWriter, cursors: Cursors) => void;

/** Writes exactly what `rowLayout` writes for the decoded rows, of which it keeps the columns `kept`. Those rise. */
export function rowTranscoder(
  types: readonly DataType[],
  kept: readonly number[],
): (out: BodyWriter, rows: RowRun) => void {
  const isKept = new Set(kept);
  const steps = types
    .slice(0, (kept.at(-1) ?? -1) + 1)
    .map((type, column) => (isKept.has(column) ? copierOf(type) : skipperOf(type)));
  const bitmapBytes = bitmapBytesOf(types.length);
  return (out, { out: source, starts }) => {
    checkByteCount(source.length);
    source.reserve(4);
    const { buffer } = source;
    const inEveryRow = new Uint8Array(bitmapBytes).fill(0xff);
    const [next, present] = [new Int32Array(starts.length), new Uint8Array(starts.length)];
    for (let row = 0; row < starts.length; row++) {
      const start = starts[row] as number;
      for (let at = 0; at < bitmapBytes; at++) (inEveryRow[at] as number) &= buffer[start + at] as number;
      next[row] = start + bitmapBytes;
    }
    steps.forEach((step, column) => {
      const [byte, bit] = [column >> 3, column & 7];
      let nulls = 0;
      if (((inEveryRow[byte] as number) >> bit) & 1) present.fill(1);
      else {
        for (let row = 0; row < starts.length; row++) {
          present[row] = ((buffer[(starts[row] as number) + byte] as number) >> bit) & 1;
          nulls += 1 - (present[row] as number);
        }
      }
      if (isKept.has(column)) writeValidity(out, present, nulls);
      step(out, { source, next, present });
    });
  };
}

function skipperOf(type: DataType): Copier {
  const shape = shapeOf(type);
  if (shape === Shape.nested) return (_out, cursors) => void decoded(type, cursors);
  return (_out, cursors) => skip(shape, cursors);
}

function skip(shape: Shape, { source: { buffer }, next, present }: Cursors): void {
  for (let row = 0; row < next.length; row++)
    if (present[row]) next[row] = passValue(shape, buffer, next[row] as number);
}

function copierOf(type: DataType): Copier {
  switch (type.kind) {
    case 'INT':
    case 'DATE':
    case 'TIME':
      return copyInt32;
    case 'BIGINT':
      return copyInt64;
    case 'TIMESTAMP':
    case 'TIMESTAMP_LTZ':
      // At these precisions both encodings count the same unit.
      return type.precision === 3 || type.precision === 6 ? copyInt64 : decodingCopier(type);
    case 'DOUBLE':
      return copyFloat64;
    case 'DECIMAL':
      return type.precision <= 18 ? (out, cursors) => copyLongs(out, cursors, 16) : decodingCopier(type);
    case 'CHAR':
    case 'STRING':
    case 'VARIANT':
    case 'BINARY':
    case 'BYTES':
      return copyRuns;
    default:
      return decodingCopier(type);
  }
}

function copyInt32(out: BodyWriter, { source, next, present }: Cursors): void {
  const data = out.fixed(4 * next.length);
  const { view } = data;
  const { buffer } = source;
  for (let row = 0; row < next.length; row++) {
    let at = next[row] as number;
    let zigzag = 0;
    for (let shift = 0, byte = present[row] ? 0x80 : 0; byte > 0x7f; shift += 7) {
      byte = buffer[at++] as number;
      zigzag |= (byte & 0x7f) << shift;
    }
    next[row] = at;
    view.setInt32(4 * row, (zigzag >>> 1) ^ -(zigzag & 1), true);
  }
  out.buffer(data);
}

function copyInt64(out: BodyWriter, cursors: Cursors): void {
  copyLongs(out, cursors, 8);
}

/** Integers of up to 64 bits, each in 8 or 16 bytes. */
function copyLongs(out: BodyWriter, { source, next, present }: Cursors, width: number): void {
  const data = out.fixed(width * next.length);
  const { view } = data;
  const { buffer } = source;
  for (let row = 0; row < next.length; row++) {
    let at = next[row] as number;
    let low = 0;
    let high = 0;
    for (let shift = 0, byte = present[row] ? 0x80 : 0; byte > 0x7f; shift += 7) {
      byte = buffer[at++] as number;
      const bits = byte & 0x7f;
      if (shift < 32) low |= bits << shift;
      if (shift === 28) high = bits >> 4;
      else if (shift > 32 && shift < 64) high |= bits << (shift - 32);
    }
    next[row] = at;
    const sign = -(low & 1);
    view.setInt32(width * row, ((low >>> 1) | (high << 31)) ^ sign, true);
    view.setInt32(width * row + 4, (high >>> 1) ^ sign, true);
    for (let word = 8; word < width; word += 4) view.setInt32(width * row + word, sign, true);
  }
  out.buffer(data);
}

function copyFloat64(out: BodyWriter, { source, next, present }: Cursors): void {
  const data = out.fixed(8 * next.length);
  const to = data.view;
  const from = source.view;
  for (let row = 0; row < next.length; row++) {
    const at = next[row] as number;
    const isPresent = present[row] === 1;
    to.setInt32(8 * row, isPresent ? from.getInt32(at, true) : 0, true);
    to.setInt32(8 * row + 4, isPresent ? from.getInt32(at + 4, true) : 0, true);
    if (isPresent) next[row] = at + 8;
  }
  out.buffer(data);
}

/** A longer run is worth a call into Node. */
const shortRunMax = 256;

function copyRuns(out: BodyWriter, { source, next, present }: Cursors): void {
  const offsets = out.fixed(4 * next.length + 4);
  const { view } = offsets;
  const data = out.varying();
  const { buffer, view: from } = source;
  view.setInt32(0, 0, true);
  for (let row = 0; row < next.length; row++) {
    let at = next[row] as number;
    let length = 0;
    for (let shift = 0, byte = present[row] ? 0x80 : 0; byte > 0x7f; shift += 7) {
      byte = buffer[at++] as number;
      length |= (byte & 0x7f) << shift;
    }
    if (length > shortRunMax) data.copy(buffer, at, at + length);
    else {
      data.reserve(length + 4);
      const { view: to, length: end } = data;
      for (let word = 0; word < length; word += 4) to.setInt32(end + word, from.getInt32(at + word, true), true);
      data.length = end + length;
    }
    next[row] = at + length;
    view.setInt32(4 * row + 4, data.length, true);
  }
  out.buffer(offsets);
  out.buffer(data);
}

function decodingCopier(type: DataType): Copier {
  const layout = contentLayout(type);
  return (out, cursors) => layout.write(out, decoded(type, cursors));
}

function decoded(type: DataType, { source, next, present }: Cursors): Value[] {
  const [input, { read }] = [new ByteReader(source.written()), valueCodec(type)];
  return Array.from(next, (start, row): Value => {
    if (!present[row]) return null;
    input.at = start;
    const value = read(input);
    next[row] = input.at;
    return value;
  });
}
