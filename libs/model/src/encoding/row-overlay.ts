// Upserts that are applied as they arrived, to rows as they are stored: no value becomes an object on the way.
// No column may be an ARRAY, a MAP or a ROW.
import type { DataType } from '../values/types.js';
import { type ByteWriter, longNumberMax } from './bytes.js';
import type { EncodedRow } from './encoded-row.js';
import { isBitSet, passValue } from './encoded-values.js';
import { bitmapBytesOf, Shape, shapeOf } from './row-codec.js';

/** What a written value does to a column. A NULL clears it under `set`, and is passed over under the others. */
export const OverlayRule = { set: 0, setNonNull: 1, sum: 2, min: 3, max: 4 } as const;
export type OverlayRule = (typeof OverlayRule)[keyof typeof OverlayRule];

/** Whether a column of the type can have the rule. */
export function hasOverlayRule(type: DataType, rule: OverlayRule): boolean {
  const shape = shapeOf(type);
  if (rule < OverlayRule.sum) return shape !== Shape.nested;
  return shape === Shape.int || shape === Shape.big || (shape === Shape.float64 && rule === OverlayRule.sum);
}

const sumsMax: Partial<Record<DataType['kind'], number>> = { TINYINT: 127, SMALLINT: 32_767, INT: 2 ** 31 - 1 };

/** A sum up to this size, in units of the last digit, certainly fits the type. */
function sumMaxOf(type: DataType): number {
  return Math.min(longNumberMax, type.kind === 'DECIMAL' ? 10 ** type.precision - 1 : (sumsMax[type.kind] ?? Infinity));
}

/** Lays the rows that `writeScanner` has passed over whole rows, in the encoding of `rowCodec`. */
export class RowOverlay {
  readonly #shapes: Uint8Array;
  readonly #rules: Uint8Array;
  readonly #sumsMax: Float64Array;
  readonly #bitmapBytes: number;
  /** Whether a write with a value in every column is itself the result. */
  readonly onlySets: boolean;

  constructor(types: readonly DataType[], rules: readonly OverlayRule[]) {
    this.#shapes = Uint8Array.from(types, shapeOf);
    this.#rules = Uint8Array.from(rules);
    this.#sumsMax = Float64Array.from(types, sumMaxOf);
    this.#bitmapBytes = bitmapBytesOf(types.length);
    this.onlySets = rules.every((rule) => rule < OverlayRule.sum);
  }

  /**
   * Appends `stored`, or a row of nulls, with the values of `write`, which is a whole row if `isFull`. Returns how many
   * columns that names, or undefined if a number is too large to be sure of here.
   */
  write(out: ByteWriter, stored: EncodedRow | null, write: EncodedRow, isFull: boolean): number | undefined {
    const shapes = this.#shapes;
    const bitmap = out.length;
    if (stored) out.copyFrom(stored, stored.start, stored.start + this.#bitmapBytes);
    else out.zeros(this.#bitmapBytes);
    const source = write.buffer;
    // The stored values before `column` end at `kept`, and those before `copied` have been dealt with.
    let column = 0;
    let kept = (stored?.start ?? 0) + this.#bitmapBytes;
    let copied = kept;
    let named = 0;
    for (let at = write.start + (isFull ? this.#bitmapBytes : 0); ; named++) {
      let tag = isFull && named < shapes.length ? 2 * named + 2 : 0;
      for (let shift = 0, byte = isFull ? 0 : 0x80; byte > 0x7f; shift += 7) {
        byte = source[at++] as number;
        tag |= (byte & 0x7f) << shift;
      }
      if (tag === 0) break;
      const index = (tag >> 1) - 1;
      const rule = this.#rules[index] as OverlayRule;
      if ((tag & 1) === 1 && rule !== OverlayRule.set) continue;
      let old = -1;
      if (stored) {
        for (; column <= index; column++) {
          if (column === index && kept > copied) out.copyFrom(stored, copied, kept);
          if (!holds(stored, column)) continue;
          if (column === index) old = kept;
          kept = passValue(shapes[column] as Shape, stored.buffer, kept);
        }
        copied = kept;
      }
      if ((tag & 1) === 1) {
        (out.buffer[bitmap + (index >> 3)] as number) &= ~(1 << (index & 7));
        continue;
      }
      (out.buffer[bitmap + (index >> 3)] as number) |= 1 << (index & 7);
      const from = at;
      at = passValue(shapes[index] as Shape, source, at);
      if (rule < OverlayRule.sum || old < 0) out.copyFrom(write, from, at);
      else if (!this.#fold(out, index, stored as EncodedRow, old, write, from)) return undefined;
    }
    if (stored) out.copyFrom(stored, copied, stored.end);
    return named;
  }

  #fold(out: ByteWriter, column: number, stored: EncodedRow, old: number, write: EncodedRow, from: number): boolean {
    if (this.#shapes[column] === Shape.float64) {
      const sum = stored.view.getFloat64(old, true) + write.view.getFloat64(from, true);
      out.float64(sum);
      return Number.isFinite(sum);
    }
    const left = integerAt(stored.buffer, old);
    const right = integerAt(write.buffer, from);
    const rule = this.#rules[column];
    // Decoding an INT drops the bits above 32, which a client may have set.
    const operandMax = this.#shapes[column] === Shape.int ? 2 ** 31 - 1 : longNumberMax;
    if (!(Math.abs(left) <= operandMax && Math.abs(right) <= operandMax)) return false;
    if (rule === OverlayRule.sum && Math.abs(left + right) > (this.#sumsMax[column] as number)) return false;
    out.big(
      rule === OverlayRule.sum
        ? left + right
        : rule === OverlayRule.min
          ? Math.min(left, right)
          : Math.max(left, right),
    );
    return true;
  }
}

/** A zigzag varint. It is exact if it is within `longNumberMax`. */
function integerAt(buffer: Buffer, start: number): number {
  const first = buffer[start] as number;
  let half = (first & 0x7f) >> 1;
  for (let at = start, byte = first, unit = 64; byte > 0x7f; unit *= 128) {
    byte = buffer[++at] as number;
    half += (byte & 0x7f) * unit;
  }
  return first & 1 ? -half - 1 : half;
}

/** Whether a whole row has a value in a column. */
export function holds({ buffer, start }: EncodedRow, column: number): boolean {
  return isBitSet(buffer, start, column);
}
