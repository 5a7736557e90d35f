import { ByteReader, type Column, memoize, type Row, rowCodec, typesOf } from '@millrace/model';
import { type BatchCodec, batchCodec } from './batch.js';

/** The rows of a part of a log. */
interface Encoded {
  readonly batch: Uint8Array;
  readonly isRows?: boolean;
}

export const batchCodecOf = memoize((columns: readonly Column[]): BatchCodec => batchCodec(typesOf(columns)));
const rowCodecOf = memoize((columns: readonly Column[]) => rowCodec(typesOf(columns)));

/** Decodes an Arrow batch of `columns`, or their rows one after another. */
export function segmentRows(columns: readonly Column[], { batch, isRows }: Encoded): Row[] {
  if (!isRows) return batchCodecOf(columns).decode(batch);
  const [input, { read }] = [new ByteReader(batch), rowCodecOf(columns)];
  const rows: Row[] = [];
  while (input.at < input.end) rows.push(read(input));
  return rows;
}
