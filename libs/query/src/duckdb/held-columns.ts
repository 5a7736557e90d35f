// Arrow's columns in the form in which DuckDB holds their values. Most are in that form already.
import type { ScalarArray } from '@millrace/columnar';
import { type HeldColumn, heldType } from '@millrace/duckdb';
import { type DataType, viewOf } from '@millrace/model';

export function heldColumn(type: DataType, array: ScalarArray, count: number): HeldColumn {
  const data = heldData(type, array.data, count);
  return data ? { ...array, data: new Uint8Array(data.buffer) } : array;
}

function heldData(type: DataType, data: Buffer, count: number): ArrayBufferView | undefined {
  const view = viewOf(data);
  const filled = <T extends Uint8Array | Int32Array | Float64Array>(held: T, valueAt: (index: number) => number): T => {
    for (let index = 0; index < held.length; index++) held[index] = valueAt(index);
    return held;
  };
  switch (type.kind) {
    case 'BOOLEAN':
      return filled(new Uint8Array(count), (index) => (view.getUint8(index >> 3) >> (index & 7)) & 1);
    case 'TINYINT':
      return filled(new Int32Array(count), (index) => view.getInt8(index));
    case 'SMALLINT':
      return filled(new Int32Array(count), (index) => view.getInt16(2 * index, true));
    case 'FLOAT':
      return filled(new Float64Array(count), (index) => view.getFloat32(4 * index, true));
    case 'DECIMAL':
      return heldType(type) === 'BIGINT' ? lowHalves(view, count) : undefined;
    case 'TIMESTAMP':
    case 'TIMESTAMP_LTZ':
      return type.precision > 6 ? undefined : nanoseconds(view, count, type.precision > 3 ? 1000n : 1_000_000n);
    default:
      return undefined;
  }
}

function lowHalves(view: DataView, count: number): Int32Array {
  const words = new Int32Array(2 * count);
  for (let index = 0; index < count; index++) {
    words[2 * index] = view.getInt32(16 * index, true);
    words[2 * index + 1] = view.getInt32(16 * index + 4, true);
  }
  return words;
}

function nanoseconds(view: DataView, count: number, unit: bigint): BigInt64Array {
  const halves = new BigInt64Array(2 * count);
  for (let index = 0; index < count; index++) {
    const nanos = view.getBigInt64(8 * index, true) * unit;
    halves[2 * index] = nanos;
    halves[2 * index + 1] = nanos >> 64n;
  }
  return halves;
}
