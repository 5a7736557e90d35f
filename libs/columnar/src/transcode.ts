/** Rows in their stored encoding, straight to Arrow's buffers. Each shape of value has a loop of its own. */
import {
  ByteReader,
  ByteWriter,
  bitmapBytesOf,
  type DataType,
  type EncodedRow,
  type Value,
  valueCodec,
} from '@millrace/model';
import { writeValidity } from './bitmaps.js';
import type { BodyWriter } from './body.js';
import { checkByteCount } from './bounds.js';
import { contentLayout } from './columns.js';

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

/** Writes exactly what `rowLayout` writes for the decoded rows. */
export function rowTranscoder(types: readonly DataType[]): (out: BodyWriter, rows: readonly EncodedRow[]) => void {
  const copiers = types.map(copierOf);
  const bitmapBytes = bitmapBytesOf(types.length);
  return (out, rows) => {
    const { source, starts } = gathered(rows);
    const inEveryRow = new Uint8Array(bitmapBytes).fill(0xff);
    const { buffer } = source;
    for (const start of starts) {
      for (let at = 0; at < bitmapBytes; at++) (inEveryRow[at] as number) &= buffer[start + at] as number;
    }
    const present = new Uint8Array(rows.length);
    const cursors = { source, next: starts.map((start) => start + bitmapBytes), present };
    copiers.forEach((copy, column) => {
      const [byte, bit] = [column >> 3, column & 7];
      let nulls = 0;
      if (((inEveryRow[byte] as number) >> bit) & 1) present.fill(1);
      else {
        for (let row = 0; row < starts.length; row++) {
          present[row] = ((buffer[(starts[row] as number) + byte] as number) >> bit) & 1;
          nulls += 1 - (present[row] as number);
        }
      }
      writeValidity(out, present, nulls);
      copy(out, cursors);
    });
  };
}

/** Scratch memory that grew past this is let go after its batch. */
const scratchBytesMax = 4 * 1024 * 1024;
const scratch = new ByteWriter();

/** Copies the rows into one buffer, so that the loops below read a single array. */
function gathered(rows: readonly EncodedRow[]): { source: ByteWriter; starts: Int32Array } {
  let bytes = 4;
  for (const row of rows) bytes += row.length;
  checkByteCount(bytes);
  const source = bytes > scratchBytesMax ? new ByteWriter(bytes) : scratch;
  const starts = new Int32Array(rows.length);
  source.length = 0;
  rows.forEach(({ buffer, start, end }, row) => {
    starts[row] = source.length;
    source.copy(buffer, start, end);
  });
  source.zeros(4);
  return { source, starts };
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
    case 'FLOAT':
      return (out, cursors) => copyFixed(out, cursors, 4);
    case 'DOUBLE':
      return (out, cursors) => copyFixed(out, cursors, 8);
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

function copyInt64(out: BodyWriter, { source, next, present }: Cursors): void {
  const data = out.fixed(8 * next.length);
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
    view.setInt32(8 * row, ((low >>> 1) | (high << 31)) ^ sign, true);
    view.setInt32(8 * row + 4, (high >>> 1) ^ sign, true);
  }
  out.buffer(data);
}

function copyFixed(out: BodyWriter, { source, next, present }: Cursors, width: number): void {
  const data = out.fixed(width * next.length);
  const [to, from] = [data.view, source.view];
  for (let row = 0; row < next.length; row++) {
    const at = next[row] as number;
    const isPresent = present[row] === 1;
    for (let word = 0; word < width; word += 4) {
      to.setInt32(width * row + word, isPresent ? from.getInt32(at + word, true) : 0, true);
    }
    if (isPresent) next[row] = at + width;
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
  const codec = valueCodec(type);
  const layout = contentLayout(type);
  return (out, { source, next, present }) => {
    const input = new ByteReader(source.written());
    const values = Array.from(next, (start, row): Value => {
      if (!present[row]) return null;
      input.at = start;
      const value = codec.read(input);
      next[row] = input.at;
      return value;
    });
    layout.write(out, values);
  };
}
