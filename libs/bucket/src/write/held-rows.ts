import { batchCodecOf, RowRun } from '@millrace/columnar';
import {
  ByteReader,
  type Compression,
  EncodedRow,
  type Row,
  RowArena,
  rowWeigher,
  type TableCodec,
  typesOf,
} from '@millrace/model';

/** A whole row between a write and its commit. It is encoded, unless a merge engine has computed with its values. */
export type HeldRow = Row | EncodedRow;

/** One for all buckets, so that an idle one holds no slab. */
export const arena = new RowArena();

/** Arrow gives every cell an offset or a fixed width, which a varint or a null does not take. */
const cellOverheadBytes = 4;

export function isEncoded(held: HeldRow): held is EncodedRow {
  return held instanceof EncodedRow;
}

export function readerOf(row: EncodedRow): ByteReader {
  const input = new ByteReader(row.buffer);
  input.reset(row, row.start, row.end);
  return input;
}

/** About the bytes that an encoded row of so many columns takes in an Arrow batch, if none of them is nested. */
export function encodedWeight(bytes: number, columns: number): number {
  return bytes + cellOverheadBytes * columns;
}

/** Reads the held rows of one schema. */
export class HeldRows {
  readonly #weigh: (row: Row) => number;

  constructor(private readonly codec: TableCodec) {
    this.#weigh = rowWeigher(typesOf(codec.columns));
  }

  valuesOf(held: HeldRow): Row {
    return isEncoded(held) ? this.codec.rows.read(readerOf(held)) : held;
  }

  /** About the bytes that it takes in an Arrow batch. */
  weightOf(held: HeldRow): number {
    return isEncoded(held) ? encodedWeight(held.length, this.codec.columns.length) : this.#weigh(held);
  }

  /** The result is a scratch run. */
  runOf(rows: readonly HeldRow[]): RowRun {
    const run = RowRun.scratch();
    for (const row of rows) {
      if (isEncoded(row)) run.next().copyFrom(row, row.start, row.end);
      else this.codec.rows.write(run.next(), row);
    }
    return run;
  }

  batchOf(rows: readonly HeldRow[], compression: Compression): Uint8Array {
    const batches = batchCodecOf(this.codec.columns);
    if (rows.some(isEncoded)) return batches.transcode(this.runOf(rows), compression);
    return batches.encode(rows as Row[], compression);
  }
}
