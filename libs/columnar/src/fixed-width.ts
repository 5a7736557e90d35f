/** Each width has loops of its own, so that the compiler sees one kind of access in each. A null is stored as 0. */
import { type Value, viewOf } from '@millrace/model';
import type { Cells, Layout } from './layout.js';

type Store<T> = (view: DataView, values: readonly (T | null)[]) => void;
type Load = (view: DataView) => Cells;

function fixedWidth<T extends Value>(width: number, store: Store<T>, load: Load): Layout {
  return {
    nodeCount: 0,
    bufferCount: 1,
    width,
    write: (out, values) => {
      const data = out.fixed(values.length * width);
      store(data.view, values as readonly (T | null)[]);
      out.buffer(data);
    },
    read: (input, count) => load(viewOf(input.buffer(count * width))),
  };
}

export const int8 = fixedWidth<number>(
  1,
  (view, values) => {
    for (let at = 0; at < values.length; at++) view.setInt8(at, values[at] ?? 0);
  },
  (view) => (at) => view.getInt8(at),
);

export const int16 = fixedWidth<number>(
  2,
  (view, values) => {
    for (let at = 0; at < values.length; at++) view.setInt16(at * 2, values[at] ?? 0, true);
  },
  (view) => (at) => view.getInt16(at * 2, true),
);

export const int32 = fixedWidth<number>(
  4,
  (view, values) => {
    for (let at = 0; at < values.length; at++) view.setInt32(at * 4, values[at] ?? 0, true);
  },
  (view) => (at) => view.getInt32(at * 4, true),
);

export const float32 = fixedWidth<number>(
  4,
  (view, values) => {
    for (let at = 0; at < values.length; at++) view.setFloat32(at * 4, values[at] ?? 0, true);
  },
  (view) => (at) => view.getFloat32(at * 4, true),
);

export const float64 = fixedWidth<number>(
  8,
  (view, values) => {
    for (let at = 0; at < values.length; at++) view.setFloat64(at * 8, values[at] ?? 0, true);
  },
  (view) => (at) => view.getFloat64(at * 8, true),
);

export const int64 = fixedWidth<bigint>(
  8,
  (view, values) => {
    for (let at = 0; at < values.length; at++) view.setBigInt64(at * 8, values[at] ?? 0n, true);
  },
  (view) => (at) => view.getBigInt64(at * 8, true),
);

/** Multiples of `unit`, stored as their count of units. */
export function scaledInt64(unit: bigint): Layout {
  return fixedWidth<bigint>(
    8,
    (view, values) => {
      for (let at = 0; at < values.length; at++) view.setBigInt64(at * 8, (values[at] ?? 0n) / unit, true);
    },
    (view) => (at) => view.getBigInt64(at * 8, true) * unit,
  );
}

export const int128 = fixedWidth<bigint>(
  16,
  (view, values) => {
    for (let at = 0; at < values.length; at++) {
      const value = values[at] ?? 0n;
      view.setBigInt64(at * 16, value, true);
      view.setBigInt64(at * 16 + 8, value >> 64n, true);
    }
  },
  (view) => (at) => {
    const start = at * 16;
    const sign = view.getInt32(start + 4, true) >> 31;
    const fits64 = view.getInt32(start + 8, true) === sign && view.getInt32(start + 12, true) === sign;
    return fits64
      ? view.getBigInt64(start, true)
      : (view.getBigInt64(start + 8, true) << 64n) | view.getBigUint64(start, true);
  },
);
