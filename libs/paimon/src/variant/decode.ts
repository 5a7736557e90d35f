import { formatDecimal, MillraceError } from '@millrace/model';
import { Basic, Primitive } from './encode.js';

export function decodeKeys(metadata: Buffer): string[] {
  const width = (metadata.readUInt8(0) >> 6) + 1;
  const count = metadata.readUIntLE(1, width);
  const startOf = (index: number): number =>
    1 + (count + 2) * width + metadata.readUIntLE(1 + (index + 1) * width, width);
  return Array.from({ length: count }, (_, index) => metadata.toString('utf8', startOf(index), startOf(index + 1)));
}

/** The JSON text of the value that starts at `at`. */
export function decodeVariant(bytes: Buffer, keys: readonly string[], at = 0): string {
  const head = bytes.readUInt8(at);
  switch (head & 3) {
    case Basic.shortString:
      return JSON.stringify(bytes.toString('utf8', at + 1, at + 1 + (head >> 2)));
    case Basic.object:
      return objectText(decodeMembers(bytes, keys, at));
    case Basic.array: {
      const [width, countWidth] = [((head >> 2) & 3) + 1, head & 16 ? 4 : 1];
      const [length, offsets] = [bytes.readUIntLE(at + 1, countWidth), at + 1 + countWidth];
      const startOf = (index: number): number =>
        offsets + (length + 1) * width + bytes.readUIntLE(offsets + index * width, width);
      return `[${Array.from({ length }, (_, index) => decodeVariant(bytes, keys, startOf(index))).join(',')}]`;
    }
    default:
      return decodePrimitive(bytes, head >> 2, at + 1);
  }
}

/** The names and JSON texts of an object's members, in the order in which their values lie. */
export function decodeMembers(bytes: Buffer, keys: readonly string[], at = 0): [string, string][] {
  const head = bytes.readUInt8(at);
  const [width, idWidth, countWidth] = [((head >> 2) & 3) + 1, ((head >> 4) & 3) + 1, head & 64 ? 4 : 1];
  const length = bytes.readUIntLE(at + 1, countWidth);
  const ids = at + 1 + countWidth;
  const offsets = ids + length * idWidth;
  const fields = Array.from({ length }, (_, index) => ({
    name: keys[bytes.readUIntLE(ids + index * idWidth, idWidth)] as string,
    start: offsets + (length + 1) * width + bytes.readUIntLE(offsets + index * width, width),
  }));
  return fields.sort((a, b) => a.start - b.start).map(({ name, start }) => [name, decodeVariant(bytes, keys, start)]);
}

export function objectText(members: readonly (readonly [string, string | undefined])[]): string {
  return `{${members.map(([name, text]) => `${JSON.stringify(name)}:${text}`).join(',')}}`;
}

function decodePrimitive(bytes: Buffer, type: number, at: number): string {
  switch (type) {
    case Primitive.null:
      return 'null';
    case Primitive.true:
    case Primitive.false:
      return String(type === Primitive.true);
    case Primitive.int8:
    case Primitive.int16:
    case Primitive.int32:
      return String(bytes.readIntLE(at, 2 ** (type - Primitive.int8)));
    case Primitive.int64:
      return String(bytes.readBigInt64LE(at));
    case Primitive.double:
      return String(bytes.readDoubleLE(at));
    case Primitive.decimal16:
      return formatDecimal((bytes.readBigInt64LE(at + 9) << 64n) | bytes.readBigUInt64LE(at + 1), bytes.readUInt8(at));
    case Primitive.string:
      return JSON.stringify(bytes.toString('utf8', at + 4, at + 4 + bytes.readUInt32LE(at)));
    default:
      throw new MillraceError('UNKNOWN_FORMAT', `a VARIANT holds the primitive type ${type}, which JSON lacks`);
  }
}
