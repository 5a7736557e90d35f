import { type AggregateName, MillraceError, toBuffer, valueReader } from '@millrace/model';
import roaring from 'roaring';
import { splitBitmap64, validateBitmap32, validateBitmap64 } from './portable-format.js';
import { uniteSmall } from './small-bitmap.js';

export const RoaringBitmap32 = roaring.RoaringBitmap32;
export type RoaringBitmap32 = roaring.RoaringBitmap32;

/** The low halves of a set of 64-bit values, by their high half. */
type Bitmap64 = Map<number, RoaringBitmap32>;

function load32(bytes: Uint8Array): RoaringBitmap32 {
  return RoaringBitmap32.deserialize(toBuffer(bytes), 'portable');
}

/** Validates portable bytes and decodes them. */
export function decodeBitmap32(bytes: Uint8Array): RoaringBitmap32 {
  validateBitmap32(bytes);
  return load32(bytes);
}

/** Run-optimises `bitmap` in place and returns its portable bytes. */
export function encodeBitmap32(bitmap: RoaringBitmap32): Uint8Array {
  bitmap.runOptimize();
  return bitmap.serialize('portable');
}

export function decodeBitmap64(bytes: Uint8Array): Bitmap64 {
  return new Map(splitBitmap64(bytes).map(([high, low]) => [high, load32(low)]));
}

export function encodeBitmap64(bitmap: Bitmap64): Uint8Array {
  const parts = [...bitmap]
    .filter(([, low]) => !low.isEmpty)
    .sort(([left], [right]) => left - right)
    .map(([high, low]) => ({ high, low: encodeBitmap32(low) }));
  const bytes = Buffer.alloc(parts.reduce((total, { low }) => total + 4 + low.length, 8));
  let at = bytes.writeBigUInt64LE(BigInt(parts.length));
  for (const { high, low } of parts) {
    bytes.set(low, bytes.writeUInt32LE(high, at));
    at += 4 + low.length;
  }
  return bytes;
}

/** What the engines need of one width of bitmap. */
export interface BitmapFormat<Bitmap = unknown> {
  validate(bytes: Uint8Array): void;
  /** Decodes bytes that are known to be valid. */
  load(bytes: Uint8Array): Bitmap;
  /** Adds valid bytes to `bitmap` in place. */
  add(bitmap: Bitmap, bytes: Uint8Array): void;
  /** The union of valid bytes, where there is a faster way to it than decoding them. */
  uniteSmall?(left: Uint8Array, right: Uint8Array): Uint8Array | undefined;
  clone(bitmap: Bitmap): Bitmap;
  byteLength(bitmap: Bitmap): number;
  encode(bitmap: Bitmap): Uint8Array;
  /** The bytes of a bitmap of the integers that a user sent. */
  build(members: readonly unknown[]): Uint8Array;
}

const readInteger = valueReader({ kind: 'BIGINT', notNull: true });

/** Members are unsigned, so the top half of the 64-bit range lies beyond BIGINT. */
function readMember(input: unknown, bits: number): bigint {
  const isDigits = typeof input === 'string' && /^\d{1,20}$/.test(input);
  const member = typeof input === 'bigint' || isDigits ? BigInt(input) : (readInteger(input) as bigint);
  if (BigInt.asUintN(bits, member) === member) return member;
  throw new MillraceError('OUT_OF_RANGE', `a ${bits}-bit bitmap holds 0 to ${2n ** BigInt(bits) - 1n}, not ${member}`);
}

const format32: BitmapFormat<RoaringBitmap32> = {
  validate: validateBitmap32,
  load: load32,
  uniteSmall,
  add: (bitmap, bytes) => {
    const added = load32(bytes);
    bitmap.orInPlace(added);
    added.dispose();
  },
  clone: (bitmap) => bitmap.clone(),
  byteLength: (bitmap) => bitmap.getSerializationSizeInBytes('portable'),
  encode: encodeBitmap32,
  build: (members) => {
    const toNumber = (input: unknown): number =>
      typeof input === 'number' && input >>> 0 === input ? input : Number(readMember(input, 32));
    return encodeBitmap32(new RoaringBitmap32(Uint32Array.from(members, toNumber)));
  },
};

function lowHalves(bitmap: Bitmap64, high: number): RoaringBitmap32 {
  const low = bitmap.get(high) ?? new RoaringBitmap32();
  bitmap.set(high, low);
  return low;
}

const format64: BitmapFormat<Bitmap64> = {
  validate: validateBitmap64,
  load: decodeBitmap64,
  add: (bitmap, bytes) => {
    for (const [high, low] of splitBitmap64(bytes)) format32.add(lowHalves(bitmap, high), low);
  },
  clone: (bitmap) => new Map([...bitmap].map(([high, low]) => [high, low.clone()])),
  byteLength: (bitmap) => [...bitmap.values()].reduce((total, low) => total + 4 + format32.byteLength(low), 8),
  encode: encodeBitmap64,
  build: (members) => {
    const bitmap: Bitmap64 = new Map();
    for (const input of members) {
      const member = readMember(input, 64);
      lowHalves(bitmap, Number(member >> 32n)).add(Number(member & 0xffffffffn));
    }
    return encodeBitmap64(bitmap);
  },
};

/** The format of the columns that a function aggregates; undefined when they are not bitmaps. */
export function bitmapFormat(name: AggregateName | undefined): BitmapFormat | undefined {
  if (name === 'rbm32') return format32;
  return name === 'rbm64' ? format64 : undefined;
}
