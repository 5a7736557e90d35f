import { MillraceError } from '../errors.js';
import { type Write, WriteOp } from '../table/table.js';
import { pow10 } from '../values/decimal.js';
import type { DataType, MapEntry, PartialRow, Row, Value } from '../values/types.js';
import type { ByteReader, ByteWriter } from './bytes.js';
import { countFields } from './expansion.js';

export interface Codec<T> {
  write(out: ByteWriter, value: T): void;
  read(input: ByteReader): T;
}

// Fixed-width and small integer types share codecs, which keeps the call sites that use them few-shaped.
const intCodec: Codec<Value> = { write: (out, value) => out.signed(value as number), read: (from) => from.signed() };
const bigCodec: Codec<Value> = { write: (out, value) => out.big(value as bigint), read: (from) => from.big() };
const textCodec: Codec<Value> = { write: (out, value) => out.text(value as string), read: (from) => from.text() };
const doubleCodec: Codec<Value> = {
  write: (out, value) => out.float64(value as number),
  read: (from) => from.float64(),
};

// The commonest codecs are told apart here, where V8 can inline them, as it cannot at a call with many targets.
function writeValue(out: ByteWriter, codec: Codec<Value>, value: Value): void {
  if (codec === intCodec) out.signed(value as number);
  else if (codec === textCodec) out.text(value as string);
  else if (codec === bigCodec) out.big(value as bigint);
  else if (codec === doubleCodec) out.float64(value as number);
  else codec.write(out, value);
}

function readValue(from: ByteReader, codec: Codec<Value>): Value {
  if (codec === intCodec) return from.signed();
  if (codec === textCodec) return from.text();
  if (codec === bigCodec) return from.big();
  return codec === doubleCodec ? from.float64() : codec.read(from);
}

/** How the encoding of a value ends: after a fixed width, with a varint, after a count of bytes, or with its parts. */
export const Shape = { boolean: 0, int: 1, big: 2, float32: 3, float64: 4, text: 5, bytes: 6, nested: 7 } as const;
export type Shape = (typeof Shape)[keyof typeof Shape];

const shapes: Record<DataType['kind'], Shape> = {
  BOOLEAN: Shape.boolean,
  TINYINT: Shape.int,
  SMALLINT: Shape.int,
  INT: Shape.int,
  DATE: Shape.int,
  TIME: Shape.int,
  BIGINT: Shape.big,
  DECIMAL: Shape.big,
  TIMESTAMP: Shape.big,
  TIMESTAMP_LTZ: Shape.big,
  FLOAT: Shape.float32,
  DOUBLE: Shape.float64,
  CHAR: Shape.text,
  STRING: Shape.text,
  VARIANT: Shape.text,
  BINARY: Shape.bytes,
  BYTES: Shape.bytes,
  ARRAY: Shape.nested,
  MAP: Shape.nested,
  ROW: Shape.nested,
};

export function shapeOf(type: DataType): Shape {
  return shapes[type.kind];
}

const scalarCodecs: Record<Exclude<Shape, typeof Shape.nested>, Codec<Value>> = {
  [Shape.boolean]: { write: (out, value) => out.byte(value ? 1 : 0), read: (from) => from.byte() !== 0 },
  [Shape.int]: intCodec,
  [Shape.big]: bigCodec,
  [Shape.float32]: { write: (out, value) => out.float32(value as number), read: (from) => from.float32() },
  [Shape.float64]: doubleCodec,
  [Shape.text]: textCodec,
  [Shape.bytes]: { write: (out, value) => out.bytes(value as Uint8Array), read: (from) => from.bytes() },
};

/** The compact encoding of a non-null value. */
export function valueCodec(type: DataType): Codec<Value> {
  switch (type.kind) {
    case 'TIMESTAMP':
    case 'TIMESTAMP_LTZ': {
      const unit = pow10(9 - type.precision);
      return { write: (out, value) => out.big((value as bigint) / unit), read: (from) => from.big() * unit };
    }
    case 'ARRAY': {
      const element = valueCodec(type.element);
      return listCodec({
        write: (out, value) => {
          out.byte(value === null ? 0 : 1);
          if (value !== null) element.write(out, value);
        },
        read: (from) => (from.byte() === 0 ? null : element.read(from)),
      });
    }
    case 'MAP':
      return listCodec(rowCodec([type.key, type.value]) as Codec<MapEntry> as Codec<Value>);
    case 'ROW': {
      const { write, read } = rowCodec(type.fields.map((field) => field.type)) as Codec<Value>;
      return {
        write,
        read: (from) => {
          countFields(type.fields.length);
          return read(from);
        },
      };
    }
    default:
      return scalarCodecs[shapeOf(type) as keyof typeof scalarCodecs];
  }
}

function listCodec(item: Codec<Value>): Codec<Value> {
  return {
    write: (out, list) => {
      out.varint((list as Row).length);
      for (const value of list as Row) item.write(out, value);
    },
    read: (from) => Array.from({ length: from.count() }, () => item.read(from)),
  };
}

export function bitmapBytesOf(columns: number): number {
  return Math.max(1, Math.ceil(columns / 8));
}

/** A whole row: a bitmap of the columns that hold a value, then those values. */
export function rowCodec(types: readonly DataType[]): Codec<Row> {
  const codecs = types.map(valueCodec);
  const bitmapBytes = bitmapBytesOf(types.length);
  const nulls: Value[] = types.map(() => null);
  return {
    write: (out, row) => {
      const bitmap = out.length;
      out.zeros(bitmapBytes);
      for (let index = 0; index < codecs.length; index++) {
        const value = row[index] as Value;
        if (value === null) continue;
        (out.buffer[bitmap + (index >> 3)] as number) |= 1 << (index & 7);
        writeValue(out, codecs[index] as Codec<Value>, value);
      }
    },
    read: (from) => {
      const bitmap = from.skip(bitmapBytes);
      const row = nulls.slice();
      for (let index = 0; index < codecs.length; index++) {
        if ((from.buffer[bitmap + (index >> 3)] as number) & (1 << (index & 7))) {
          row[index] = readValue(from, codecs[index] as Codec<Value>);
        }
      }
      return row;
    },
  };
}

/**
 * The named columns alone. Each is a varint tag, twice its place from 1 plus one if it is null, then its value.
 * A zero tag ends the row.
 */
export function partialRowCodec(types: readonly DataType[]): Codec<PartialRow> {
  const codecs = types.map(valueCodec);
  const unnamed: (Value | undefined)[] = types.map(() => undefined);
  return {
    write: (out, row) => {
      for (let index = 0; index < codecs.length; index++) {
        const value = row[index];
        if (value === undefined) continue;
        out.varint(2 * index + (value === null ? 3 : 2));
        if (value !== null) writeValue(out, codecs[index] as Codec<Value>, value);
      }
      out.byte(0);
    },
    read: (from) => {
      const row = unnamed.slice();
      for (let tag = from.varint(); tag !== 0; tag = from.varint()) {
        const index = (tag >> 1) - 1;
        const codec = codecs[index];
        if (!codec) throw new MillraceError('MALFORMED_BODY', `an encoded row names column ${index}, past the last`);
        row[index] = tag & 1 ? null : readValue(from, codec);
      }
      return row;
    },
  };
}

/** Stands for the operation of an upsert that has a value in every column, and is encoded as a whole row. */
export const fullUpsert = 0x80;

/** The operation as a byte, then the named columns. */
export function writeCodec(types: readonly DataType[]): Codec<Write> {
  const [partialRows, rows] = [partialRowCodec(types), rowCodec(types)];
  return {
    write: (out, { op, row }) => {
      let isFull = op === WriteOp.upsert;
      for (let index = 0; isFull && index < types.length; index++) isFull = (row[index] ?? null) !== null;
      out.byte(isFull ? fullUpsert : op);
      if (isFull) rows.write(out, row as Row);
      else partialRows.write(out, row);
    },
    read: (from) => {
      const op = from.byte();
      if (op === fullUpsert) return { op: WriteOp.upsert, row: rows.read(from) };
      if (op > WriteOp.assign) throw new MillraceError('MALFORMED_BODY', `unknown write operation ${op}`);
      return { op: op as WriteOp, row: partialRows.read(from) };
    },
  };
}
