// The two forms of a part of a log: an Arrow batch, or encoded rows one after another.
import {
  ByteReader,
  type Column,
  type Compression,
  limits,
  memoize,
  type Row,
  rowCodec,
  Scratch,
  typesOf,
} from '@millrace/model';
import { type BatchCodec, batchCodec } from './batch.js';
import { damaged } from './bounds.js';
import { appendFrame, expandFrame } from './compression.js';
import { RowRun } from './row-run.js';

interface Encoded {
  readonly batch: Uint8Array;
  readonly asRows?: Compression;
}

export const batchCodecOf = memoize((columns: readonly Column[]): BatchCodec => batchCodec(typesOf(columns)));
const rowCodecOf = memoize((columns: readonly Column[]) => rowCodec(typesOf(columns)));

const packed = new Scratch();

/** Compressed rows are their size and then one frame. The result shares no memory with `rows`. */
export function packRows({ out: rows }: RowRun, compression: Compression): Required<Encoded> {
  if (compression !== 'none') {
    const out = packed.take();
    out.varint(rows.length);
    appendFrame(out, rows.written(), compression);
    if (out.length < rows.length) return { batch: Buffer.from(out.written()), asRows: compression };
  }
  return { batch: Buffer.from(rows.written()), asRows: 'none' };
}

/** What a segment's rows take uncompressed; 0 for an Arrow batch. */
export function rowBytesOf({ batch, asRows }: Encoded): number {
  if (!asRows) return 0;
  return asRows === 'none' ? batch.length : new ByteReader(batch).varint();
}

function unpackRows(batch: Uint8Array, compression: Compression): Uint8Array {
  if (compression === 'none') return batch;
  const input = new ByteReader(batch);
  const size = input.varint();
  if (size > limits.changelogBytesMax) throw damaged(`compressed rows claim ${size} bytes`);
  return expandFrame(input.buffer.subarray(input.at), size, compression);
}

/** Decodes either form, whose rows have `columns`. */
export function segmentRows(columns: readonly Column[], { batch, asRows }: Encoded): Row[] {
  if (!asRows) return batchCodecOf(columns).decode(batch);
  const [input, { read }] = [new ByteReader(unpackRows(batch, asRows)), rowCodecOf(columns)];
  const rows: Row[] = [];
  while (input.at < input.end) rows.push(read(input));
  return rows;
}

/** Turns rows of `columns` into an Arrow batch of those at the indexes `keep`, or of all. */
export function rowsAsBatch(
  columns: readonly Column[],
  { batch, asRows }: Required<Encoded>,
  keep: readonly number[] | undefined,
): Uint8Array {
  return batchCodecOf(columns).transcode(RowRun.of(typesOf(columns), unpackRows(batch, asRows)), asRows, keep);
}
