import { floorDivide, nanosPerMs } from '../values/temporal.js';
import type { DataType, PartialRow, Value } from '../values/types.js';
import { ByteWriter } from './bytes.js';

/** Fills the 8-byte slot at `slot`, and appends to `out` what does not fit there. */
type SlotWriter = (out: ByteWriter, slot: number, value: Value) => void;

/**
 * Hashes the columns `indexes` of a row as Paimon hashes a bucket key: Murmur3 with seed 42 over its BinaryRow.
 * A bucket here therefore holds the keys of the same bucket in a Paimon table.
 */
export function bucketHasher(types: readonly DataType[], indexes: readonly number[]): (row: PartialRow) => number {
  const write = binaryRowWriter(types, indexes);
  return (row) => {
    const { view, length } = write(row);
    return murmur3(view, length);
  };
}

/** Writes the columns `indexes` of a row as Paimon's BinaryRow, into a buffer that the next call reuses. */
export function binaryRowWriter(
  types: readonly DataType[],
  indexes: readonly number[],
): (row: PartialRow) => ByteWriter {
  const writers = types.map(slotWriter);
  const headerBytes = Math.floor((types.length + 71) / 64) * 8;
  const out = new ByteWriter();
  return (row) => {
    out.length = 0;
    out.zeros(headerBytes + 8 * writers.length);
    for (let place = 0; place < writers.length; place++) {
      const value = row[indexes[place] as number] ?? null;
      if (value === null) (out.buffer[1 + (place >> 3)] as number) |= 1 << (place & 7);
      else (writers[place] as SlotWriter)(out, headerBytes + 8 * place, value);
    }
    return out;
  };
}

function slotWriter(type: DataType): SlotWriter {
  switch (type.kind) {
    case 'BOOLEAN':
    case 'TINYINT':
      return (out, slot, value) => out.view.setInt8(slot, Number(value));
    case 'SMALLINT':
      return (out, slot, value) => out.view.setInt16(slot, value as number, true);
    case 'INT':
    case 'DATE':
    case 'TIME':
      return (out, slot, value) => out.view.setInt32(slot, value as number, true);
    case 'FLOAT':
      return (out, slot, value) => out.view.setFloat32(slot, canonicalFloat(value as number), true);
    case 'DOUBLE':
      return (out, slot, value) => out.view.setFloat64(slot, canonicalFloat(value as number), true);
    case 'BIGINT':
      return writeLong;
    case 'DECIMAL':
      return type.precision <= 18 ? writeLong : writeWideDecimal;
    case 'TIMESTAMP':
    case 'TIMESTAMP_LTZ':
      if (type.precision > 3) return writeFineTimestamp;
      return (out, slot, value) => writeLong(out, slot, floorDivide(value as bigint, nanosPerMs));
    default:
      return writeVariable;
  }
}

/** Values that are one key must hash alike. */
function canonicalFloat(value: number): number {
  return Number.isNaN(value) ? Number.NaN : value + 0;
}

function writeLong(out: ByteWriter, slot: number, value: Value): void {
  out.view.setBigInt64(slot, value as bigint, true);
}

function point(out: ByteWriter, slot: number, low: number, offset: number): void {
  out.view.setInt32(slot, low, true);
  out.view.setInt32(slot + 4, offset, true);
}

function writeVariable(out: ByteWriter, slot: number, value: Value): void {
  const start = out.length;
  if (typeof value === 'string') out.utf8(value);
  else out.raw(value as Uint8Array);
  const length = out.length - start;
  if (length <= 7) {
    for (let index = 0; index < length; index++) out.buffer[slot + index] = out.buffer[start + index] as number;
    out.buffer[slot + 7] = 0x80 | length;
    out.length = start;
  } else {
    out.zeros(-length & 7);
    point(out, slot, length, start);
  }
}

function writeWideDecimal(out: ByteWriter, slot: number, value: Value): void {
  const unscaled = value as bigint;
  const start = out.length;
  let length = 1;
  while (BigInt.asIntN(8 * length, unscaled) !== unscaled) length++;
  for (let place = length - 1; place >= 0; place--) out.byte(Number((unscaled >> BigInt(8 * place)) & 0xffn));
  out.zeros(16 - length);
  point(out, slot, length, start);
}

function writeFineTimestamp(out: ByteWriter, slot: number, value: Value): void {
  const ms = floorDivide(value as bigint, nanosPerMs);
  const start = out.length;
  out.zeros(8);
  writeLong(out, start, ms);
  point(out, slot, Number((value as bigint) - ms * nanosPerMs), start);
}

/** Murmur3 x86-32 over a whole number of words. */
function murmur3(view: DataView, length: number): number {
  let hash = 42;
  for (let at = 0; at < length; at += 4) {
    const word = Math.imul(view.getInt32(at, true), 0xcc9e2d51);
    hash ^= Math.imul((word << 15) | (word >>> 17), 0x1b873593);
    hash = (Math.imul((hash << 13) | (hash >>> 19), 5) + 0xe6546b64) | 0;
  }
  hash ^= length;
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return hash ^ (hash >>> 16);
}
