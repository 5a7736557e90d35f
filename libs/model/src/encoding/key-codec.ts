import { MillraceError } from '../errors.js';
import { type DataType, formatType, type Value } from '../values/types.js';
import type { ByteWriter } from './bytes.js';

export type KeyPartWriter = (out: ByteWriter, value: Value) => void;

/**
 * Encodes a non-null scalar so that bytes sort as values do, and no encoding is the start of another.
 * The leading columns of a key are therefore a byte prefix of it.
 */
export function keyPartWriter(type: DataType): KeyPartWriter {
  switch (type.kind) {
    case 'BOOLEAN':
      return (out, value) => out.byte(value ? 1 : 0);
    case 'TINYINT':
    case 'SMALLINT':
    case 'INT':
    case 'DATE':
    case 'TIME':
      return writeInt32;
    case 'BIGINT':
      return writeInt64;
    case 'DECIMAL':
    case 'TIMESTAMP':
    case 'TIMESTAMP_LTZ':
      return (out, value) => {
        writeInt64(out, (value as bigint) >> 64n);
        out.reserve(8);
        out.view.setBigUint64(out.length, value as bigint);
        out.length += 8;
      };
    case 'FLOAT':
    case 'DOUBLE':
      return writeFloat;
    case 'CHAR':
    case 'STRING':
      return (out, value) => {
        if ((value as string).includes('\0')) return writeEscaped(out, Buffer.from(value as string));
        out.utf8(value as string);
        endEscaped(out);
      };
    case 'BINARY':
    case 'BYTES':
      return (out, value) => writeEscaped(out, value as Uint8Array);
    default:
      throw new MillraceError('INVALID_TABLE', `${formatType(type)} cannot be part of a key`);
  }
}

function writeInt32(out: ByteWriter, value: Value): void {
  out.reserve(4);
  out.view.setInt32(out.length, (value as number) ^ 0x80000000);
  out.length += 4;
}

function writeInt64(out: ByteWriter, value: Value): void {
  out.reserve(8);
  out.view.setBigInt64(out.length, value as bigint);
  (out.buffer[out.length] as number) ^= 0x80;
  out.length += 8;
}

function writeFloat(out: ByteWriter, value: Value): void {
  out.reserve(8);
  // Both zeros are one key, and so is every NaN.
  if (Number.isNaN(value)) out.view.setBigUint64(out.length, 0x7ff8n << 48n);
  else out.view.setFloat64(out.length, (value as number) + 0);
  if ((value as number) < 0) for (let index = 0; index < 8; index++) (out.buffer[out.length + index] as number) ^= 0xff;
  else (out.buffer[out.length] as number) ^= 0x80;
  out.length += 8;
}

/** A zero byte is followed by 0xff inside a value and by 0x01 at its end. */
function writeEscaped(out: ByteWriter, bytes: Uint8Array): void {
  out.reserve(2 * bytes.length);
  const { buffer } = out;
  let at = out.length;
  for (let index = 0; index < bytes.length; index++) {
    buffer[at++] = bytes[index] as number;
    if (bytes[index] === 0) buffer[at++] = 0xff;
  }
  out.length = at;
  endEscaped(out);
}

function endEscaped(out: ByteWriter): void {
  out.byte(0);
  out.byte(1);
}
