import { decodeBitmap32, encodeBitmap32, RoaringBitmap32 } from '@millrace/merge';
import { MillraceError } from '@millrace/model';
import { bounded, checkElements, define, type FunctionDefinition } from './define.js';

function isMember(value: number | bigint): boolean {
  return value >= -(2 ** 31) && value < 2 ** 32;
}

/** The unsigned 32 bits that stand for an integer in a bitmap. A negative INT wraps, as in Java. */
export function bitmapMember(value: number | bigint): number {
  if (isMember(value)) return Number(value) >>> 0;
  throw new MillraceError('OUT_OF_RANGE', `${value} does not fit a 32-bit bitmap`);
}

function build(values: readonly (bigint | null)[]): Uint8Array {
  return encodeBitmap32(new RoaringBitmap32(values.filter((value) => value !== null).map(bitmapMember)));
}

function combining(names: string, doc: string, operation: 'or' | 'and' | 'xor' | 'andNot'): FunctionDefinition {
  return define(`${names}(a BYTES, b BYTES) BYTES`, doc, (a: Uint8Array, b: Uint8Array) =>
    bounded(encodeBitmap32(RoaringBitmap32[operation](decodeBitmap32(a), decodeBitmap32(b)))),
  );
}

export const bitmapFunctions: readonly FunctionDefinition[] = [
  define('RB_BUILD | BITMAP_BUILD(values ARRAY<BIGINT>) BYTES', 'A bitmap of the elements, skipping NULLs.', build),
  define('TO_BITMAP(value BIGINT) BYTES', 'A bitmap of one value.', (value: bigint) => build([value])),
  define(
    'RB_CARDINALITY | BITMAP_CARDINALITY | BITMAP_COUNT(bitmap BYTES) BIGINT',
    'The number of values.',
    (bytes: Uint8Array) => BigInt(decodeBitmap32(bytes).size),
  ),
  define(
    'RB_CONTAINS | BITMAP_CONTAINS(bitmap BYTES, value BIGINT) BOOLEAN',
    'Whether it holds the value.',
    (bytes: Uint8Array, value: bigint) => isMember(value) && decodeBitmap32(bytes).has(bitmapMember(value)),
  ),
  define(
    'RB_TO_ARRAY | BITMAP_TO_ARRAY(bitmap BYTES) ARRAY<INT>',
    'The values, in unsigned order.',
    (bytes: Uint8Array) => {
      const bitmap = decodeBitmap32(bytes);
      checkElements(bitmap.size);
      return bitmap.toArray().map((value) => value | 0);
    },
  ),
  combining('RB_OR | BITMAP_OR', 'The union.', 'or'),
  combining('RB_AND | BITMAP_AND', 'The intersection.', 'and'),
  combining('RB_XOR | BITMAP_XOR', 'The values in exactly one.', 'xor'),
  combining('RB_ANDNOT | BITMAP_ANDNOT', 'The values of `a` that are not in `b`.', 'andNot'),
  define(
    'BITMAP_TO_BYTES | BITMAP_FROM_BYTES | BITMAP_TO_BINARY | BITMAP_FROM_BINARY(bitmap BYTES) BYTES',
    'The same bytes: a bitmap is always held in its portable form.',
    { bind: ([bitmap]) => bitmap },
  ),
];
