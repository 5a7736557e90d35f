import assert from 'node:assert/strict';
import { test } from 'node:test';
import * as arrow from 'apache-arrow';
import { decompressFrameSync } from 'lz4-napi';
import { decompress } from 'zstd-napi';
import { batchCodec, batchPruner } from './index.js';
import { compressions, everyType } from './testing/tables.js';

// The reader lays typed arrays over what a codec returns, so each result needs aligned memory.
const aligned = (expand) => ({ decode: (frame) => new Uint8Array(expand(Buffer.from(frame))) });
arrow.compressionRegistry.set(arrow.CompressionType.ZSTD, aligned(decompress));
arrow.compressionRegistry.set(arrow.CompressionType.LZ4_FRAME, aligned(decompressFrameSync));

const plainTypes = {
  BOOLEAN: arrow.Bool,
  TINYINT: arrow.Int8,
  SMALLINT: arrow.Int16,
  INT: arrow.Int32,
  BIGINT: arrow.Int64,
  FLOAT: arrow.Float32,
  DOUBLE: arrow.Float64,
  CHAR: arrow.Utf8,
  STRING: arrow.Utf8,
  VARIANT: arrow.Utf8,
  BINARY: arrow.Binary,
  BYTES: arrow.Binary,
  DATE: arrow.DateDay,
  TIME: arrow.TimeMillisecond,
};
const fieldsOf = (types) => types.map((type, index) => new arrow.Field(`f${index}`, arrowType(type), true));

function arrowType(type) {
  if (type.kind in plainTypes) return new plainTypes[type.kind]();
  if (type.kind === 'DECIMAL') return new arrow.Decimal(type.scale, type.precision);
  if (type.kind === 'ARRAY') return new arrow.List(fieldsOf([type.element])[0]);
  if (type.kind === 'ROW') return new arrow.Struct(fieldsOf(type.fields.map((field) => field.type)));
  if (type.kind === 'MAP') {
    return new arrow.Map_(new arrow.Field('entries', new arrow.Struct(fieldsOf([type.key, type.value]))));
  }
  if (type.precision > 6) return new arrow.Decimal(9, 21);
  return type.precision > 3 ? new arrow.TimestampMicrosecond() : new arrow.TimestampMillisecond();
}

/** One value as the model holds it. Arrow's own getters round timestamps, so those come from its data. */
function valueAt(vector, index) {
  const { type } = vector;
  const [data] = vector.data;
  if (!vector.isValid(index)) return null;
  if (arrow.DataType.isTimestamp(type)) return data.values[index] * 1000n ** BigInt(3 - type.unit);
  if (arrow.DataType.isStruct(type)) return type.children.map((_, field) => valueAt(vector.getChildAt(field), index));
  if (type.children?.length) {
    const [start, end] = data.valueOffsets.subarray(index);
    return Array.from({ length: end - start }, (_, step) => valueAt(vector.getChildAt(0), start + step));
  }
  const value = vector.get(index);
  if (arrow.DataType.isDecimal(type)) return BigInt(value.toString());
  if (arrow.DataType.isDate(type)) return value / 86_400_000;
  return arrow.DataType.isBinary(type) ? Buffer.from(value) : value;
}

function readWithArrow(types, batch) {
  const writer = new arrow.RecordBatchStreamWriter();
  writer.reset(undefined, new arrow.Schema(fieldsOf(types)));
  const table = arrow.tableFromIPC(new Uint8Array(Buffer.concat([writer.toUint8Array(true), batch])));
  const columns = types.map((_, index) => table.getChildAt(index));
  return Array.from({ length: table.numRows }, (_, index) => columns.map((column) => valueAt(column, index)));
}

for (const compression of compressions) {
  test(`apache-arrow reads whole and pruned batches with compression ${compression}`, () => {
    const { types, rows } = everyType();
    const batch = batchCodec(types).encode(rows, compression);
    assert.deepEqual(readWithArrow(types, batch), rows);
    const keep = [types.length - 2, 10, 0];
    const kept = (row) => keep.map((index) => row[index]);
    assert.deepEqual(readWithArrow(kept(types), batchPruner(types, keep)(batch)), rows.map(kept));
  });
}
