import { ByteWriter, compareText, ExactNumber, formatDecimal, type Plain, type PlainObject } from '@millrace/model';

/** Parquet's variant encoding, for the values that JSON has. */

export const Basic = { primitive: 0, shortString: 1, object: 2, array: 3 } as const;
export const Primitive = {
  null: 0,
  true: 1,
  false: 2,
  int8: 3,
  int16: 4,
  int32: 5,
  int64: 6,
  double: 7,
  decimal16: 10,
  string: 16,
} as const;

const shortStringBytesMax = 63;
const decimalDigitsMax = 38;
const metadataVersion = 1;

export function isInt64(value: Plain): value is number | bigint {
  return typeof value === 'bigint' ? BigInt.asIntN(64, value) === value : Number.isSafeInteger(value);
}

/**
 * Encodes the parts of one value, which share a dictionary of keys. All are written to one buffer. The width of a
 * header depends on what follows it, so that is written first and then moved up.
 */
export class VariantEncoder {
  /** False once it has met a number or a string that the encoding cannot hold. */
  isExact = true;
  readonly #out = new ByteWriter(128);
  #ids?: Map<string, number>;

  /** The dictionary starts with `keys`, in which a key may stand twice. */
  constructor(private readonly keys: string[] = []) {}

  /** Call it after all parts are encoded. */
  metadata(): Buffer {
    const start = this.#out.length;
    const numbers = [this.keys.length, 0];
    for (const key of this.keys) {
      this.#utf8(key);
      numbers.push(this.#out.length - start);
    }
    const width = widthOf(Math.max(this.keys.length, this.#out.length - start));
    this.#pack(this.#header(start, metadataVersion | ((width - 1) << 6), numbers.length * width), numbers, width);
    return this.#since(start);
  }

  encode(value: Plain): Buffer {
    const start = this.#out.length;
    this.#value(value);
    return this.#since(start);
  }

  /** An object with only these of its members. */
  encodeMembers(object: PlainObject, names: readonly string[]): Buffer {
    const start = this.#out.length;
    this.#object(object, names);
    return this.#since(start);
  }

  #value(value: Plain): void {
    if (value === null) this.#primitive(Primitive.null);
    else if (typeof value === 'boolean') this.#primitive(value ? Primitive.true : Primitive.false);
    else if (typeof value === 'string') this.#string(value);
    else if (isInt64(value)) this.#integer(value);
    else if (typeof value === 'number') this.#double(value);
    else if (typeof value === 'bigint' || value instanceof ExactNumber) this.#longNumber(String(value));
    else if (Array.isArray(value)) this.#array(value);
    else this.#object(value as PlainObject, Object.keys(value));
  }

  /** Fields are indexed in the order of their names, as the format asks, and their values lie in the order given. */
  #object(object: PlainObject, names: readonly string[]): void {
    const start = this.#out.length;
    const fields = names.map((name) => {
      const offset = this.#out.length - start;
      this.#value(object[name] as Plain);
      return { name, offset, id: this.#idOf(name) };
    });
    fields.sort((a, b) => compareText(a.name, b.name));
    const [ids, offsets] = [fields.map(({ id }) => id), fields.map(({ offset }) => offset)];
    offsets.push(this.#out.length - start);
    const [countWidth, idWidth] = [names.length > 255 ? 4 : 1, widthOf(this.keys.length)];
    const width = widthOf(this.#out.length - start);
    const head = Basic.object | ((width - 1) << 2) | ((idWidth - 1) << 4) | (countWidth > 1 ? 64 : 0);
    const countAt = this.#header(start, head, countWidth + ids.length * idWidth + offsets.length * width);
    const idsAt = this.#pack(countAt, [names.length], countWidth);
    this.#pack(this.#pack(idsAt, ids, idWidth), offsets, width);
  }

  #array(items: readonly Plain[]): void {
    const start = this.#out.length;
    const offsets = [0];
    for (const item of items) {
      this.#value(item);
      offsets.push(this.#out.length - start);
    }
    const [countWidth, width] = [items.length > 255 ? 4 : 1, widthOf(this.#out.length - start)];
    const head = Basic.array | ((width - 1) << 2) | (countWidth > 1 ? 16 : 0);
    const countAt = this.#header(start, head, countWidth + offsets.length * width);
    this.#pack(this.#pack(countAt, [items.length], countWidth), offsets, width);
  }

  #string(text: string): void {
    const start = this.#out.length;
    this.#utf8(text);
    const size = this.#out.length - start;
    if (size <= shortStringBytesMax) this.#header(start, Basic.shortString | (size << 2), 0);
    else this.#pack(this.#header(start, Basic.primitive | (Primitive.string << 2), 4), [size], 4);
  }

  #integer(value: number | bigint): void {
    const magnitude = value < 0 ? -Number(value) - 1 : Number(value);
    const step = magnitude < 2 ** 7 ? 0 : magnitude < 2 ** 15 ? 1 : magnitude < 2 ** 31 ? 2 : 3;
    const at = this.#primitive(Primitive.int8 + step, 1 << step);
    if (step === 3) this.#out.view.setBigInt64(at, BigInt(value), true);
    else this.#pack(at, [Number(value)], 1 << step);
  }

  #double(value: number): void {
    this.#primitive(Primitive.double);
    this.#out.float64(value);
  }

  #longNumber(text: string): void {
    const [, whole, fraction = ''] = /^(-?\d{1,38})(?:\.(\d{1,38}))?$/.exec(text) ?? [];
    const unscaled = whole === undefined ? undefined : BigInt(whole + fraction);
    if (
      unscaled === undefined ||
      String(unscaled).replace('-', '').length > decimalDigitsMax ||
      formatDecimal(unscaled, fraction.length) !== text
    ) {
      this.isExact = false;
      this.#double(Number(text));
      return;
    }
    const at = this.#primitive(Primitive.decimal16, 17);
    const { view } = this.#out;
    view.setUint8(at, fraction.length);
    view.setBigUint64(at + 1, BigInt.asUintN(64, unscaled), true);
    view.setBigInt64(at + 9, unscaled >> 64n, true);
  }

  #utf8(text: string): void {
    this.isExact &&= text.isWellFormed();
    this.#out.utf8(text);
  }

  /** Gives the place of the `bytes` that it leaves free. */
  #primitive(type: number, bytes = 0): number {
    this.#out.byte(Basic.primitive | (type << 2));
    this.#out.zeros(bytes);
    return this.#out.length - bytes;
  }

  /** Puts `head` and `bytes` of free room before all that was written since `start`. Gives the place of the room. */
  #header(start: number, head: number, bytes: number): number {
    const out = this.#out;
    out.reserve(1 + bytes);
    out.buffer.copyWithin(start + 1 + bytes, start, out.length);
    out.buffer[start] = head;
    out.length += 1 + bytes;
    return start + 1;
  }

  /** Fills free room with little-endian numbers, and gives the place after them. */
  #pack(start: number, numbers: readonly number[], width: number): number {
    const { buffer } = this.#out;
    let at = start;
    for (const number of numbers) for (let shift = 0; shift < 8 * width; shift += 8) buffer[at++] = number >> shift;
    return at;
  }

  #since(start: number): Buffer {
    return this.#out.buffer.subarray(start, this.#out.length);
  }

  #idOf(key: string): number {
    this.#ids ??= new Map(this.keys.map((known, id) => [known, id]));
    let id = this.#ids.get(key);
    if (id === undefined) {
      id = this.keys.push(key) - 1;
      this.#ids.set(key, id);
    }
    return id;
  }
}

function widthOf(largest: number): number {
  return Math.max(1, Math.ceil((32 - Math.clz32(largest)) / 8));
}
