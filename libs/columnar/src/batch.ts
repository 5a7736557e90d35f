import type { Compression, DataType, Row } from '@millrace/model';
import { BodyReader, BodyWriter } from './body.js';
import { checkValueCount } from './bounds.js';
import { columnLayout, rowLayout, rowsOf } from './columns.js';
import type { Cells } from './layout.js';
import { readMessage } from './message.js';
import { batchPruner } from './prune.js';
import type { RowRun } from './row-run.js';
import { rowTranscoder } from './transcode.js';

/** Rows to and from one Arrow IPC record-batch message. The schema is not in the message. */
export interface BatchCodec {
  /** Values must already fit their types. Throws BATCH_TOO_LARGE past 1 GiB, or 2^25 values in a column. */
  encode(rows: readonly Row[], compression: Compression): Uint8Array;
  /** As `encode`, for encoded rows. With `keep`, the batch has just the columns at those indexes, in that order. */
  transcode(rows: RowRun, compression: Compression, keep?: readonly number[]): Uint8Array;
  /** No value shares memory with `batch`. Throws DATA_DAMAGED when its structure is broken; it has no checksum. */
  decode(batch: Uint8Array): Row[];
  /** As `decode`, but makes no value before it is asked for. */
  columnsOf(batch: Uint8Array): { count: number; columns: Cells[] };
}

export function batchCodec(types: readonly DataType[]): BatchCodec {
  const layout = rowLayout(types);
  const layouts = types.map(columnLayout);
  const columnsOf: BatchCodec['columnsOf'] = (batch) => {
    const message = readMessage(batch, layout.nodeCount, layout.bufferCount);
    const input = new BodyReader(message);
    return { count: message.rowCount, columns: layouts.map((column) => column.read(input, message.rowCount)) };
  };
  let transcoder: ReturnType<typeof rowTranscoder> | undefined;
  return {
    encode: (rows, compression) => batchOf(rows, rows.length, compression, layout.write),
    transcode: (rows, compression, keep) => {
      if (keep) return prunedBatchOf(types, rows, compression, keep);
      transcoder ??= rowTranscoder(types, [...types.keys()]);
      return batchOf(rows, rows.starts.length, compression, transcoder);
    },
    decode: (batch) => {
      const { count, columns } = columnsOf(batch);
      const [rows, rowAt] = [new Array<Row>(count), rowsOf(columns)];
      if (columns.length === 0) return rows.fill([]);
      for (let index = 0; index < count; index++) rows[index] = rowAt(index);
      return rows;
    },
    columnsOf,
  };
}

function batchOf<R>(
  rows: R,
  count: number,
  compression: Compression,
  write: (out: BodyWriter, rows: R) => void,
): Uint8Array {
  checkValueCount(count);
  const out = new BodyWriter(compression);
  write(out, rows);
  return out.finish(count);
}

function prunedBatchOf(
  types: readonly DataType[],
  rows: RowRun,
  compression: Compression,
  keep: readonly number[],
): Uint8Array {
  const rising = keep.toSorted((left, right) => left - right);
  const batch = batchOf(rows, rows.starts.length, compression, rowTranscoder(types, rising));
  if (rising.every((column, place) => column === keep[place])) return batch;
  const reorder = batchPruner(
    rising.map((column) => types[column] as DataType),
    keep.map((column) => rising.indexOf(column)),
  );
  return reorder(batch);
}
