// Rows and keys as text with one character for each byte, which serves in a Map and sorts as the bytes do.
import { createHash } from 'node:crypto';
import {
  ByteReader,
  ByteWriter,
  type DataType,
  isBinary,
  isScalar,
  type Row,
  rowCodec,
  sliceText,
  toBuffer,
  type Value,
} from '@millrace/model';
import { type SortColumn, sortableWriter } from '@millrace/sql';

export type KeyEncoder = (row: Row) => string;

const plainKeyBytesMax = 96;

/** Stands for a key of any length, in few enough bytes for a table's key. */
export function bounded(key: string): string {
  return key.length <= plainKeyBytesMax ? `k${key}` : `h${createHash('sha256').update(key, 'latin1').digest('binary')}`;
}

const noBytes = Buffer.alloc(0);

export function bytesOf(text: string): Uint8Array {
  return text === '' ? noBytes : Buffer.from(text, 'latin1');
}

export function textOf(bytes: Uint8Array): string {
  return sliceText(toBuffer(bytes), 0, bytes.length, 'latin1');
}

/** Encodes rows of `types` so that they sort in `order`. No encoding is the start of another. */
export function orderEncoder(types: readonly DataType[], order: readonly SortColumn[]): KeyEncoder {
  const parts = order.map(({ column, descending, nullsFirst }) => ({
    column,
    descending,
    write: sortableWriter(types[column] as DataType, nullsFirst !== descending),
  }));
  const out = new ByteWriter();
  return (row) => {
    out.length = 0;
    for (const { column, descending, write } of parts) {
      const start = out.length;
      write(out, row[column] as Value);
      if (descending) for (let at = start; at < out.length; at++) (out.buffer[at] as number) ^= 0xff;
    }
    return sliceText(out.buffer, 0, out.length, 'latin1');
  };
}

/** Gives equal text for rows that are equal in `columns`, by default all. NULL equals NULL. */
export function keyEncoder(types: readonly DataType[], columns: readonly number[] = [...types.keys()]): KeyEncoder {
  return orderEncoder(
    types,
    columns.map((column) => ({ column, descending: false, nullsFirst: true })),
  );
}

/** What stands for some columns of a row in a Map. */
export type MapKey = string | number | bigint | boolean | null;
export type MapKeyMaker = (row: Row) => MapKey;

/** As `keyEncoder`, for keys that are not stored. One plain value stands for itself. */
export function mapKeyMaker(types: readonly DataType[], columns: readonly number[]): MapKeyMaker {
  const [only = -1] = columns;
  const type = columns.length === 1 ? types[only] : undefined;
  return type && isScalar(type) && !isBinary(type) ? (row) => row[only] as MapKey : keyEncoder(types, columns);
}

export interface RowText {
  encode(row: Row): string;
  decode(text: string): Row;
}

export function rowText(types: readonly DataType[]): RowText {
  const codec = rowCodec(types);
  const out = new ByteWriter();
  return {
    encode: (row) => {
      out.length = 0;
      codec.write(out, row);
      return sliceText(out.buffer, 0, out.length, 'latin1');
    },
    decode: (text) => codec.read(new ByteReader(bytesOf(text))),
  };
}
