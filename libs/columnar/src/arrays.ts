import type { DataType } from '@millrace/model';
import { BodyReader } from './body.js';
import { contentLayout, rowLayout } from './columns.js';
import { readMessage } from './message.js';
import { readOffsets } from './variable-width.js';

/** The buffers of one column, as Arrow lays them out. */
export interface ScalarArray {
  /** Absent when no value is null. */
  readonly validity: Buffer | undefined;
  /** For text and bytes. */
  readonly offsets: DataView | undefined;
  readonly data: Buffer;
}

/** The columns of a batch in which none is nested, uncompressed. They may share memory with it. */
export function scalarArrays(types: readonly DataType[], batch: Uint8Array): { count: number; arrays: ScalarArray[] } {
  const { nodeCount, bufferCount } = rowLayout(types);
  const input = new BodyReader(readMessage(batch, nodeCount, bufferCount));
  const count = input.message.rowCount;
  const bitmapBytes = Math.ceil(count / 8);
  const arrays = types.map((type): ScalarArray => {
    const hasNulls = input.node(count) > 0;
    const validity = input.buffer(hasNulls ? bitmapBytes : 0);
    const { width, bufferCount: buffers } = contentLayout(type);
    const offsets = buffers === 2 ? readOffsets(input, count) : undefined;
    const data = input.buffer(offsets?.getInt32(4 * count, true) ?? (width ? width * count : bitmapBytes));
    return { validity: hasNulls ? validity : undefined, offsets, data };
  });
  return { count, arrays };
}
