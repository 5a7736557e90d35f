import { binaryRowWriter, type DataType, type Field, isText, nanosPerMs, type Row, type Value } from '@millrace/model';

/** A BinaryRow as manifests store it: after its count of columns. */
export function encodeRow(fields: readonly Field[], row: Row): Buffer {
  const count = Buffer.alloc(4);
  count.writeInt32BE(fields.length);
  const write = binaryRowWriter(
    fields.map(({ type }) => type),
    [...fields.keys()],
  );
  return Buffer.concat([count, write(row).written()]);
}

export function decodeRow(fields: readonly Field[], stored: Buffer): Row {
  return fields.map(({ type }, index) => decodeField(type, stored, index));
}

export function decodeField(type: DataType, stored: Buffer, index: number): Value {
  const row = stored.subarray(4);
  if (row.readUInt8(1 + (index >> 3)) & (1 << (index & 7))) return null;
  const slot = Math.floor((stored.readInt32BE(0) + 71) / 64) * 8 + 8 * index;
  switch (type.kind) {
    case 'BOOLEAN':
      return row[slot] !== 0;
    case 'TINYINT':
      return row.readInt8(slot);
    case 'SMALLINT':
      return row.readInt16LE(slot);
    case 'INT':
    case 'DATE':
    case 'TIME':
      return row.readInt32LE(slot);
    case 'FLOAT':
      return row.readFloatLE(slot);
    case 'DOUBLE':
      return row.readDoubleLE(slot);
    case 'BIGINT':
      return row.readBigInt64LE(slot);
    case 'DECIMAL': {
      if (type.precision <= 18) return row.readBigInt64LE(slot);
      const bytes = variablePart(row, slot);
      return BigInt.asIntN(8 * bytes.length, BigInt(`0x${bytes.toString('hex')}`));
    }
    case 'TIMESTAMP':
    case 'TIMESTAMP_LTZ':
      if (type.precision <= 3) return row.readBigInt64LE(slot) * nanosPerMs;
      return row.readBigInt64LE(row.readInt32LE(slot + 4)) * nanosPerMs + BigInt(row.readInt32LE(slot));
    default:
      return isText(type) ? variablePart(row, slot).toString() : variablePart(row, slot);
  }
}

function variablePart(row: Buffer, slot: number): Buffer {
  const mark = row.readUInt8(slot + 7);
  if (mark & 0x80) return row.subarray(slot, slot + (mark & 0x7f));
  const start = row.readInt32LE(slot + 4);
  return row.subarray(start, start + row.readInt32LE(slot));
}
