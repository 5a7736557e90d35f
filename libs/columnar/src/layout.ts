import type { Value } from '@millrace/model';
import type { BodyReader, BodyWriter } from './body.js';

/** Makes the value at an index of a column when it is asked for, so that rows which are soon dropped are never held together. */
export type Cells = (index: number) => Value;

/** How a run of values of one type maps to Arrow nodes and buffers. `read` undoes `write`, and checks the whole structure. */
export interface Layout {
  readonly nodeCount: number;
  readonly bufferCount: number;
  /** The bytes of each value, if all have the same. */
  readonly width?: number;
  write(out: BodyWriter, values: readonly Value[]): void;
  read(input: BodyReader, count: number): Cells;
}

export function totals(layouts: readonly Layout[]): Pick<Layout, 'nodeCount' | 'bufferCount'> {
  return {
    nodeCount: layouts.reduce((sum, layout) => sum + layout.nodeCount, 0),
    bufferCount: layouts.reduce((sum, layout) => sum + layout.bufferCount, 0),
  };
}
