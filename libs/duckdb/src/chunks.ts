// Columns go to DuckDB as the memory of its vectors, since a call for each value costs twenty times as much.
import type { DuckDBAppender } from '@duckdb/node-api';
import type bindings from '@duckdb/node-bindings';
import type { Vector } from '@duckdb/node-bindings';
import { viewOf } from '@millrace/model';

export interface HeldColumn {
  /** A bit for each value, which is set unless it is null. Absent when none is. */
  readonly validity: Uint8Array | undefined;
  /** For text and bytes: where each value starts in `data`, and where the last ends, in 32 bits. */
  readonly offsets: DataView | undefined;
  /** Other values lie here as a vector has them. Text must be UTF-8. */
  readonly data: Uint8Array;
}

type Bindings = typeof bindings;

const vectorRows = 2048;
/** A vector has this much for each text: its length, and then the text itself if it fits. */
const [cellBytes, inlineBytesMax] = [16, 12];
const cells = new Uint8Array(cellBytes * vectorRows);
const cellsView = viewOf(cells);

/** The result appends `count` rows, given as one column for each of the appender's. */
export async function columnAppender(
  appender: DuckDBAppender,
): Promise<(columns: readonly HeldColumn[], count: number) => void> {
  const [{ default: native }, { DuckDBDataChunk }] = await Promise.all([
    import('@duckdb/node-bindings'),
    import('@duckdb/node-api'),
  ]);
  const chunk = DuckDBDataChunk.create(
    Array.from({ length: appender.columnCount }, (_, at) => appender.columnType(at)),
  );
  return (columns, count) => {
    for (let from = 0; from < count; from += vectorRows) {
      const to = Math.min(count, from + vectorRows);
      chunk.reset();
      chunk.rowCount = to - from;
      columns.forEach(({ validity, offsets, data }, index) => {
        const vector = native.data_chunk_get_vector(chunk.chunk, index);
        const width = data.length / count;
        if (offsets) fillWithRuns(native, vector, data, offsets, from, to);
        else native.copy_data_to_vector(vector, 0, ...rangeOf(data, from * width, to * width));
        if (!validity) return;
        native.vector_ensure_validity_writable(vector);
        native.copy_data_to_vector_validity(vector, 0, ...rangeOf(validity, from / 8, Math.ceil(to / 8)));
      });
      appender.appendDataChunk(chunk);
    }
  };
}

function rangeOf(bytes: Uint8Array, start: number, end: number): [ArrayBuffer, number, number] {
  return [bytes.buffer as ArrayBuffer, bytes.byteOffset + start, end - start];
}

function fillWithRuns(
  native: Bindings,
  vector: Vector,
  data: Uint8Array,
  offsets: DataView,
  from: number,
  to: number,
): void {
  const longer: number[] = [];
  cells.fill(0, 0, cellBytes * (to - from));
  for (let row = from, cell = 0; row < to; row++, cell += cellBytes) {
    const start = offsets.getInt32(4 * row, true);
    const length = offsets.getInt32(4 * row + 4, true) - start;
    if (length > inlineBytesMax) longer.push(row);
    else {
      cellsView.setInt32(cell, length, true);
      for (let at = 0; at < length; at++) cells[cell + 4 + at] = data[start + at] as number;
    }
  }
  native.copy_data_to_vector(vector, 0, ...rangeOf(cells, 0, cellBytes * (to - from)));
  const { buffer, byteOffset } = data;
  for (const row of longer) {
    const start = offsets.getInt32(4 * row, true);
    const bytes = new Uint8Array(buffer, byteOffset + start, offsets.getInt32(4 * row + 4, true) - start);
    native.vector_assign_string_element_len(vector, row - from, bytes);
  }
}
