import type { Compression, DataType, EncodedRow, Row } from '@millrace/model';
import { BodyReader, BodyWriter } from './body.js';
import { checkValueCount } from './bounds.js';
import { rowLayout } from './columns.js';
import { readMessage } from './message.js';
import { rowTranscoder } from './transcode.js';

/** Rows to and from one Arrow IPC record-batch message. The schema is not in the message. */
export interface BatchCodec {
  /** Values must already fit their types. Throws BATCH_TOO_LARGE past 1 GiB, or 2^25 values in a column. */
  encode(rows: readonly Row[], compression: Compression): Uint8Array;
  /** As `encode`, for rows in the encoding of `rowCodec`. */
  transcode(rows: readonly EncodedRow[], compression: Compression): Uint8Array;
  /** No value shares memory with `batch`. Throws DATA_DAMAGED when its structure is broken; it has no checksum. */
  decode(batch: Uint8Array): Row[];
}

export function batchCodec(types: readonly DataType[]): BatchCodec {
  const layout = rowLayout(types);
  let transcoder: ReturnType<typeof rowTranscoder> | undefined;
  return {
    encode: (rows, compression) => batchOf(rows, compression, layout.write),
    transcode: (rows, compression) => {
      transcoder ??= rowTranscoder(types);
      return batchOf(rows, compression, transcoder);
    },
    decode: (batch) => {
      const message = readMessage(batch, layout.nodeCount, layout.bufferCount);
      return layout.read(new BodyReader(message), message.rowCount) as Row[];
    },
  };
}

function batchOf<R>(
  rows: readonly R[],
  compression: Compression,
  write: (out: BodyWriter, rows: readonly R[]) => void,
): Uint8Array {
  checkValueCount(rows.length);
  const out = new BodyWriter(compression);
  write(out, rows);
  return out.finish(rows.length);
}
