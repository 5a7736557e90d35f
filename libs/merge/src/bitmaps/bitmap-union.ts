// The union of bitmaps, put off until a row is settled. Merging only links an immutable node, so old rows stay valid.
import type { LazyValue, Value } from '@millrace/model';
import type { BitmapFormat } from './bitmap.js';

/** A smaller bitmap is decoded faster than it is worth holding twice. */
const hotBytesMin = 256;
/** The inputs that may wait in a chain, beyond the size of the bitmap that they are added to. */
const pendingBytesMax = 64 * 1024;

/** The decoded form of settled bytes, for as long as a row holds those bytes. */
const hot = new WeakMap<Uint8Array, { readonly format: BitmapFormat; readonly bitmap: unknown }>();

interface Input {
  readonly bytes: Uint8Array;
  readonly previous: Input | undefined;
}

/** A union that a long chain was reduced to. Several nodes may share it, so it is never changed. */
interface Reduced {
  readonly bitmap: unknown;
  readonly length: number;
}

export class BitmapUnion implements LazyValue {
  constructor(
    readonly format: BitmapFormat,
    readonly base: Uint8Array | Reduced,
    readonly inputs: Input | undefined,
    /** An upper bound: inputs that overlap count twice. */
    readonly weight: number,
  ) {}

  /** This union and valid `bytes`. */
  with(bytes: Uint8Array): BitmapUnion {
    const { format, base } = this;
    const next = new BitmapUnion(format, base, { bytes, previous: this.inputs }, this.weight + bytes.length);
    if (next.weight - base.length <= pendingBytesMax + base.length / 4) return next;
    const bitmap = next.#compute(false);
    const length = format.byteLength(bitmap);
    return new BitmapUnion(format, { bitmap, length }, undefined, length);
  }

  settle(): Uint8Array {
    const bitmap = this.#compute(true);
    const bytes = this.format.encode(bitmap);
    if (bytes.length >= hotBytesMin) hot.set(bytes, { format: this.format, bitmap });
    return bytes;
  }

  #compute(takesHot: boolean): unknown {
    const bitmap = this.#ownBase(takesHot);
    for (let input = this.inputs; input; input = input.previous) this.format.add(bitmap, input.bytes);
    return bitmap;
  }

  /** A decoded base to change in place. Whoever comes back to bytes whose hot form was taken decodes them again. */
  #ownBase(takesHot: boolean): unknown {
    const { format, base } = this;
    if (!(base instanceof Uint8Array)) return format.clone(base.bitmap);
    const entry = hot.get(base);
    if (entry?.format !== format) return format.load(base);
    if (!takesHot) return format.clone(entry.bitmap);
    hot.delete(base);
    return entry.bitmap;
  }
}

/** The union of a stored value, lazy or not, and written bytes. Throws if either is no bitmap. */
export function unite(format: BitmapFormat, stored: Value | BitmapUnion, input: Uint8Array): Value {
  format.validate(input);
  if (stored === null) return input;
  if (stored instanceof BitmapUnion) return stored.with(input) as unknown as Value;
  const bytes = stored as Uint8Array;
  // The column may have been written before ALTER TABLE made it a bitmap.
  if (hot.get(bytes)?.format !== format) format.validate(bytes);
  const small = format.uniteSmall?.(bytes, input);
  return small ?? (new BitmapUnion(format, bytes, undefined, bytes.length).with(input) as unknown as Value);
}
