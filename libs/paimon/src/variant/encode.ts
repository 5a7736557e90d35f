import { compareText, ExactNumber, formatDecimal, type Plain, type PlainObject } from '@millrace/model';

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

/** Encodes the parts of one value, which share a dictionary of keys. */
export class VariantEncoder {
  /** False once it has met a number or a string that the encoding cannot hold. */
  isExact = true;
  #ids?: Map<string, number>;

  /** The dictionary starts with `keys`, in which a key may stand twice. */
  constructor(private readonly keys: string[] = []) {}

  /** Call it after all parts are encoded. */
  metadata(): Buffer {
    const names = this.keys.map((key) => this.#utf8(key));
    const offsets = offsetsOf(names);
    const width = widthOf(Math.max(names.length, offsets.at(-1) as number));
    return Buffer.concat([
      Buffer.of(metadataVersion | ((width - 1) << 6)),
      packed([names.length, ...offsets], width),
      ...names,
    ]);
  }

  encode(value: Plain): Buffer {
    if (value === null) return primitive(Primitive.null, 0);
    if (typeof value === 'boolean') return primitive(value ? Primitive.true : Primitive.false, 0);
    if (typeof value === 'string') return this.#string(value);
    if (isInt64(value)) return integer(value);
    if (typeof value === 'number') return double(value);
    if (typeof value === 'bigint' || value instanceof ExactNumber) return this.#longNumber(String(value));
    return Array.isArray(value) ? this.#array(value) : this.object(Object.entries(value as PlainObject));
  }

  /** Fields are indexed in the order of their names, as the format asks, and their values lie in the order given. */
  object(members: readonly (readonly [string, Plain])[]): Buffer {
    const values = members.map(([, value]) => this.encode(value));
    const offsets = offsetsOf(values);
    const size = offsets.at(-1) as number;
    const fields = members
      .map(([name], index) => ({ name, id: this.#idOf(name), offset: offsets[index] as number }))
      .sort((a, b) => compareText(a.name, b.name));
    const [isLarge, idWidth, width] = [members.length > 255, widthOf(this.keys.length), widthOf(size)];
    return Buffer.concat([
      Buffer.of(Basic.object | ((width - 1) << 2) | ((idWidth - 1) << 4) | (Number(isLarge) << 6)),
      packed([members.length], isLarge ? 4 : 1),
      packed(
        fields.map(({ id }) => id),
        idWidth,
      ),
      packed([...fields.map(({ offset }) => offset), size], width),
      ...values,
    ]);
  }

  #array(items: readonly Plain[]): Buffer {
    const values = items.map((item) => this.encode(item));
    const offsets = offsetsOf(values);
    const [isLarge, width] = [items.length > 255, widthOf(offsets.at(-1) as number)];
    const head = Buffer.of(Basic.array | ((width - 1) << 2) | (Number(isLarge) << 4));
    return Buffer.concat([head, packed([items.length], isLarge ? 4 : 1), packed(offsets, width), ...values]);
  }

  #string(text: string): Buffer {
    const bytes = this.#utf8(text);
    if (bytes.length <= shortStringBytesMax)
      return Buffer.concat([Buffer.of(Basic.shortString | (bytes.length << 2)), bytes]);
    return Buffer.concat([primitive(Primitive.string, 0), packed([bytes.length], 4), bytes]);
  }

  #longNumber(text: string): Buffer {
    const [, whole, fraction = ''] = /^(-?\d{1,38})(?:\.(\d{1,38}))?$/.exec(text) ?? [];
    const unscaled = whole === undefined ? undefined : BigInt(whole + fraction);
    if (
      unscaled === undefined ||
      String(unscaled).replace('-', '').length > decimalDigitsMax ||
      formatDecimal(unscaled, fraction.length) !== text
    ) {
      this.isExact = false;
      return double(Number(text));
    }
    const bytes = primitive(Primitive.decimal16, 17);
    bytes[1] = fraction.length;
    bytes.writeBigUInt64LE(BigInt.asUintN(64, unscaled), 2);
    bytes.writeBigInt64LE(unscaled >> 64n, 10);
    return bytes;
  }

  #utf8(text: string): Buffer {
    this.isExact &&= text.isWellFormed();
    return Buffer.from(text);
  }

  #idOf(key: string): number {
    this.#ids ??= new Map(this.keys.map((known, id) => [known, id]));
    const id = this.#ids.get(key) ?? this.keys.push(key) - 1;
    this.#ids.set(key, id);
    return id;
  }
}

function primitive(type: number, bytes: number): Buffer {
  return Buffer.allocUnsafe(1 + bytes).fill(Basic.primitive | (type << 2), 0, 1);
}

function integer(value: number | bigint): Buffer {
  const step = [2 ** 7, 2 ** 15, 2 ** 31, Number.POSITIVE_INFINITY].findIndex(
    (bound) => value < bound && value >= -bound,
  );
  const bytes = primitive(Primitive.int8 + step, 2 ** step);
  if (step === 3) bytes.writeBigInt64LE(BigInt(value), 1);
  else bytes.writeIntLE(Number(value), 1, 2 ** step);
  return bytes;
}

function double(value: number): Buffer {
  const bytes = primitive(Primitive.double, 8);
  bytes.writeDoubleLE(value, 1);
  return bytes;
}

/** Where each piece starts when they are joined, and then where the last ends. */
function offsetsOf(pieces: readonly Buffer[]): number[] {
  const offsets = [0];
  for (const { length } of pieces) offsets.push((offsets.at(-1) as number) + length);
  return offsets;
}

function widthOf(largest: number): number {
  return Math.max(1, Math.ceil((32 - Math.clz32(largest)) / 8));
}

function packed(numbers: readonly number[], width: number): Buffer {
  const bytes = Buffer.allocUnsafe(numbers.length * width);
  for (const [index, number] of numbers.entries()) bytes.writeUIntLE(number, index * width, width);
  return bytes;
}
