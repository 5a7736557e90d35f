import {
  ByteWriter,
  bucketOfHash,
  type EncodedRow,
  limits,
  MillraceError,
  type PartialRow,
  Scratch,
  type TableCodec,
  type Write,
  WriteOp,
  weightOf,
} from '@millrace/model';
import type { Rejection } from './write-outcome.js';

/** A write that `encodeWrite` has encoded ahead, as another node may. Its `row` is empty. */
export class EncodedWrite implements Write {
  readonly op = WriteOp.upsert;
  readonly row = noValues;

  constructor(
    readonly bytes: EncodedRow,
    /** Of its bucket key. */
    readonly hash: number,
  ) {}
}

const noValues: PartialRow = [];

export interface RoutedWrite {
  /** The bucket of each row. */
  readonly routes: number[];
  /** The encoded rows of each bucket. They are valid until the next write is routed. */
  readonly parts: readonly Part[];
  readonly rejected: Rejection[];
}

interface Target {
  readonly buckets: number;
  /** When set, every row goes to this one. */
  readonly bucket: number | undefined;
}

interface Part {
  readonly bucket: number;
  readonly rows: ByteWriter;
  count: number;
}

/** Stands for the bucket of a row that was refused before it was sent. */
const unrouted = -1;
/** The buffers of the parts, in the order of their first rows. Routing never waits, so all writers share them. */
const scratch = Array.from({ length: 8 }, () => new Scratch());

/** Splits the rows of one write by bucket and encodes them, checking the sizes of keys and rows on the way. */
export class WriteRouter {
  /** By bucket. */
  readonly #parts: Part[] = [];
  readonly #used: Part[] = [];

  /** Unless `rejectsRows` is set, the first bad row throws. */
  route(codec: TableCodec, writes: readonly Write[], { buckets, bucket }: Target, rejectsRows: boolean): RoutedWrite {
    const routes: number[] = [];
    const rejected: Rejection[] = [];
    if (bucket !== undefined) this.#partOf(bucket);
    for (const write of writes) {
      try {
        const route = write instanceof EncodedWrite ? bucketOfHash(write.hash, buckets) : undefined;
        routes.push(this.#add(codec, write, bucket ?? route ?? codec.bucketOf(write.row, buckets)));
      } catch (error) {
        const row = routes.push(unrouted) - 1;
        if (!rejectsRows) throw MillraceError.from(error).within(`row ${row}`, { row });
        rejected.push({ row, error: MillraceError.from(error) });
      }
    }
    if (this.#used.some((part) => part.rows.length > limits.writeBytesMax)) {
      const limit = `${limits.writeBytesMax} bytes to one bucket`;
      throw new MillraceError('BATCH_TOO_LARGE', `one write may send at most ${limit}; send fewer rows at a time`);
    }
    return { routes, parts: this.#used, rejected };
  }

  #add(codec: TableCodec, write: Write, bucket: number): number {
    const part = this.#partOf(bucket);
    if (write instanceof EncodedWrite) part.rows.copyFrom(write.bytes, write.bytes.start, write.bytes.end);
    else encodeWrite(codec, part.rows, write);
    part.count++;
    return bucket;
  }

  #partOf(bucket: number): Part {
    let part = this.#parts[bucket];
    if (!part) {
      part = { bucket, rows: scratch[this.#used.length]?.take() ?? new ByteWriter(), count: 0 };
      this.#parts[bucket] = part;
      this.#used.push(part);
    }
    return part;
  }
}

/** Appends a write, or throws and appends nothing if its key or its row is too large. */
export function encodeWrite(codec: TableCodec, out: ByteWriter, write: Write): void {
  checkKeySize(codec, write.row);
  const start = out.length;
  try {
    codec.writes.write(out, write);
    checkRowSize(out.length - start);
  } catch (error) {
    out.length = start;
    throw error;
  }
}

/** Throws for a key that is too large. A character takes at most three bytes, so most keys need no encoding. */
export function checkKeySize(codec: TableCodec, row: PartialRow, parts?: number): void {
  if (codec.primaryIndexes.length === 0) return;
  let weight = 0;
  for (const index of codec.sortIndexes) weight += weightOf(row[index]);
  if (3 * weight > limits.keyBytesMax) codec.keyOf(0, row, parts);
}

function checkRowSize(bytes: number): void {
  if (bytes <= limits.rowBytesMax) return;
  throw new MillraceError('ROW_TOO_LARGE', `the row takes ${bytes} bytes; the limit is ${limits.rowBytesMax}`);
}
