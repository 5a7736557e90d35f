import { batchCodec } from '@millrace/columnar';
import {
  ByteReader,
  type ByteWriter,
  type Compression,
  EncodedRow,
  type Row,
  RowArena,
  rowWeigher,
  type TableCodec,
} from '@millrace/model';
import type { StoredRow } from '../cache/stored-row.js';

/** A whole row between a write and its commit, in the one form that its table uses. */
export type HeldRow = Row | EncodedRow;

/** Rows are held encoded where upserts are laid over them as bytes, and as values where an engine computes with them. */
export interface RowForm {
  readonly isEncoded: boolean;
  hold(row: Row): HeldRow;
  holdStored(found: StoredRow): HeldRow;
  valuesOf(held: HeldRow): Row;
  /** About the bytes that it takes in a changelog batch. `ofValues` is the weight of its values, if that is known. */
  weightOf(held: HeldRow, ofValues?: number): number;
  batchOf(rows: readonly HeldRow[], compression: Compression): Uint8Array;
  /** Appends the row's encoding. */
  write(out: ByteWriter, held: HeldRow): void;
}

/** One for all buckets, so that an idle one holds no slab. */
export const arena = new RowArena();

export function decodedForm(codec: TableCodec): RowForm {
  const types = codec.columns.map(({ type }) => type);
  const [batches, weigh] = [batchCodec(types), rowWeigher(types)];
  return {
    isEncoded: false,
    hold: (row) => row,
    holdStored: (found) => found.row(),
    valuesOf: (held) => held as Row,
    weightOf: (held, ofValues) => ofValues ?? weigh(held as Row),
    batchOf: (rows, compression) => batches.encode(rows as Row[], compression),
    write: (out, held) => codec.rows.write(out, held as Row),
  };
}

/** Arrow gives every cell an offset or a fixed width, which a varint or a null does not take. */
const cellOverheadBytes = 4;

export function encodedForm(codec: TableCodec): RowForm {
  const batches = batchCodec(codec.columns.map(({ type }) => type));
  return {
    isEncoded: true,
    hold: (row) => {
      codec.rows.write(arena.open(), row);
      return arena.close();
    },
    holdStored: (found) => {
      found.copyTo(arena.open());
      return arena.close();
    },
    valuesOf: (held) => codec.rows.read(readerOf(held as EncodedRow)),
    weightOf: (held) => held.length + cellOverheadBytes * codec.columns.length,
    batchOf: (rows, compression) => batches.transcode(rows as EncodedRow[], compression),
    write: (out, held) => {
      const { buffer, start, end } = held as EncodedRow;
      out.copy(buffer, start, end);
    },
  };
}

export function readerOf({ buffer, start, end }: EncodedRow): ByteReader {
  const input = new ByteReader(buffer);
  input.reset(buffer, start, end);
  return input;
}

export function isEncoded(held: HeldRow): held is EncodedRow {
  return held instanceof EncodedRow;
}
