import { type ByteReader, type ByteWriter, MillraceError, present } from '@millrace/model';

/** Thrift's compact protocol, with no schema, so that a Parquet footer can be changed in a few places and kept in the rest. */

export const Wire = {
  true: 1,
  false: 2,
  byte: 3,
  i16: 4,
  i32: 5,
  i64: 6,
  double: 7,
  binary: 8,
  list: 9,
  struct: 12,
} as const;

export type Struct = Map<number, Item>;

interface List {
  readonly wire: number;
  readonly items: readonly Content[];
}

type Content = undefined | number | bigint | Uint8Array | List | Struct;

export interface Item {
  readonly wire: number;
  readonly content?: Content;
}

export const i32 = (value: number): Item => ({ wire: Wire.i32, content: BigInt(value) });
export const i64 = (value: number): Item => ({ wire: Wire.i64, content: BigInt(value) });
export const bool = (value: boolean): Item => ({ wire: value ? Wire.true : Wire.false });
export const text = (value: string): Item => ({ wire: Wire.binary, content: Buffer.from(value) });
export const struct = (...fields: [number, Item][]): Item => ({ wire: Wire.struct, content: new Map(fields) });
export const list = (wire: number, items: readonly Content[]): Item => ({ wire: Wire.list, content: { wire, items } });
export const structs = (items: readonly Item[]): Item =>
  list(
    Wire.struct,
    items.map(({ content }) => content),
  );

/** The items of a field that is a list of structs. */
export function structsAt(parent: Struct, id: number): readonly Struct[] {
  return ((parent.get(id)?.content as List | undefined)?.items ?? []) as Struct[];
}

export function structAt(parent: Struct, id: number): Struct {
  return present(parent.get(id), `field ${id} of a Parquet structure`).content as Struct;
}

/** 0 when the field is absent. */
export function numberAt(parent: Struct, id: number): number {
  return Number(parent.get(id)?.content ?? 0);
}

export function readStruct(input: ByteReader): Struct {
  const fields: Struct = new Map();
  let id = 0;
  for (let head = input.byte(); head !== 0; head = input.byte()) {
    id = head >> 4 === 0 ? input.signed() : id + (head >> 4);
    const wire = head & 15;
    fields.set(id, wire <= Wire.false ? { wire } : { wire, content: readContent(input, wire) });
  }
  return fields;
}

function readContent(input: ByteReader, wire: number): Content {
  if (wire <= Wire.byte) return input.byte();
  if (wire <= Wire.i64) return input.big();
  if (wire === Wire.double) return input.float64();
  if (wire === Wire.binary) return input.buffer.subarray(input.skip(input.varint()), input.at);
  if (wire === Wire.struct) return readStruct(input);
  if (wire !== Wire.list) throw new MillraceError('DATA_DAMAGED', `a Parquet footer has the unknown wire type ${wire}`);
  const head = input.byte();
  const length = head >> 4 === 15 ? input.count() : head >> 4;
  return { wire: head & 15, items: Array.from({ length }, () => readContent(input, head & 15)) };
}

export function writeStruct(out: ByteWriter, fields: Struct): void {
  let last = 0;
  for (const [id, { wire, content }] of [...fields].sort(([a], [b]) => a - b)) {
    out.byte(id - last > 15 ? wire : ((id - last) << 4) | wire);
    if (id - last > 15) out.signed(id);
    if (wire > Wire.false) writeContent(out, wire, content);
    last = id;
  }
  out.byte(0);
}

function writeContent(out: ByteWriter, wire: number, content: Content): void {
  if (wire <= Wire.byte) out.byte(content as number);
  else if (wire <= Wire.i64) out.big(content as bigint);
  else if (wire === Wire.double) out.float64(content as number);
  else if (wire === Wire.binary) out.bytes(content as Uint8Array);
  else if (wire === Wire.struct) writeStruct(out, content as Struct);
  else writeList(out, content as List);
}

function writeList(out: ByteWriter, { wire, items }: List): void {
  out.byte((Math.min(items.length, 15) << 4) | wire);
  if (items.length >= 15) out.varint(items.length);
  for (const item of items) writeContent(out, wire, item);
}
