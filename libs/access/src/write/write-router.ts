import {
  ByteWriter,
  limits,
  MillraceError,
  type PartialRow,
  type TableCodec,
  type Write,
  weightOf,
} from '@millrace/model';
import type { Rejection } from './write-outcome.js';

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

/** Stands for the bucket of a row that was refused before it was sent, and for the count of a part that is not in use. */
const unrouted = -1;
/** A scratch buffer that has grown beyond this is not kept. */
const scratchBytesMax = 64 * 1024;

/** Splits writes by bucket and encodes them, checking the sizes of keys and rows on the way. */
export class WriteRouter {
  readonly #scratch = new Map<number, Part>();
  #used: Part[] = [];

  /** Unless `rejectsRows` is set, the first bad row throws. */
  route(codec: TableCodec, writes: readonly Write[], { buckets, bucket }: Target, rejectsRows: boolean): RoutedWrite {
    this.#reset();
    const routes: number[] = [];
    const rejected: Rejection[] = [];
    if (bucket !== undefined) this.#partOf(bucket);
    for (const write of writes) {
      try {
        routes.push(this.#add(codec, write, bucket ?? codec.bucketOf(write.row, buckets)));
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
    checkKeySize(codec, write.row);
    const part = this.#partOf(bucket);
    const { rows } = part;
    const start = rows.length;
    try {
      codec.writes.write(rows, write);
      checkRowSize(rows.length - start);
    } catch (error) {
      rows.length = start;
      throw error;
    }
    part.count++;
    return bucket;
  }

  #partOf(bucket: number): Part {
    let part = this.#scratch.get(bucket);
    if (!part) {
      part = { bucket, rows: new ByteWriter(), count: unrouted };
      this.#scratch.set(bucket, part);
    }
    if (part.count === unrouted) {
      part.count = 0;
      this.#used.push(part);
    }
    return part;
  }

  #reset(): void {
    for (const part of this.#used) {
      part.count = unrouted;
      part.rows.length = 0;
      if (part.rows.buffer.length > scratchBytesMax) this.#scratch.delete(part.bucket);
    }
    this.#used = [];
  }
}

/** Throws for a key that is too large. A character takes at most three bytes, so most keys need no encoding. */
export function checkKeySize(codec: TableCodec, row: PartialRow): void {
  if (codec.primaryIndexes.length === 0) return;
  let weight = 0;
  for (const index of codec.sortIndexes) weight += weightOf(row[index]);
  if (3 * weight > limits.keyBytesMax) codec.keyOf(0, row);
}

function checkRowSize(bytes: number): void {
  if (bytes <= limits.rowBytesMax) return;
  throw new MillraceError('ROW_TOO_LARGE', `the row takes ${bytes} bytes; the limit is ${limits.rowBytesMax}`);
}
