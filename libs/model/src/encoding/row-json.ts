import { stringifyJson } from '../values/json.js';
import { valuePresenter } from '../values/to-plain.js';
import type { DataType, Field } from '../values/types.js';
import type { ByteReader, ByteWriter } from './bytes.js';
import { bitmapBytesOf, valueCodec } from './row-codec.js';

/** Moves an encoded row, or one of its values, from `input` to `out` as JSON. */
export type JsonWriter = (input: ByteReader, out: ByteWriter) => void;

const [quote, backslash, minus, zero, space, closeBrace] = [34, 92, 45, 48, 32, 125];
const nullText = Buffer.from('null');
const [asInteger, asText, asValue] = [0, 1, 2];

/** Writes what `stringifyJson` makes of a presented row. Integers and plain text go from bytes to bytes. */
export function rowJsonWriter(fields: readonly Field[]): JsonWriter {
  const bitmapBytes = bitmapBytesOf(fields.length);
  const columns = fields.map(({ name, type }, index) => ({
    lead: Buffer.from(`${index === 0 ? '{' : ','}${JSON.stringify(name)}:`),
    way: wayOf(type),
    write: valueWriter(type),
  }));
  return (input, out) => {
    const bitmap = input.skip(bitmapBytes);
    for (let index = 0; index < columns.length; index++) {
      const { lead, way, write } = columns[index] as (typeof columns)[number];
      out.copy(lead, 0, lead.length);
      if (((input.buffer[bitmap + (index >> 3)] as number) & (1 << (index & 7))) === 0) {
        out.copy(nullText, 0, nullText.length);
        continue;
      }
      const { at } = input;
      if (way === asInteger ? copyInteger(input, out) : way === asText && copyText(input, out)) continue;
      input.at = at;
      write(input, out);
    }
    out.byte(closeBrace);
  };
}

function wayOf({ kind }: DataType): number {
  if (kind === 'TINYINT' || kind === 'SMALLINT' || kind === 'INT' || kind === 'BIGINT') return asInteger;
  return kind === 'CHAR' || kind === 'STRING' ? asText : asValue;
}

function valueWriter(type: DataType): JsonWriter {
  const [{ read }, present] = [valueCodec(type), valuePresenter(type)];
  return (input, out) => {
    const plain = present(read(input));
    out.utf8(plain !== 0 && Number.isFinite(plain) ? String(plain) : stringifyJson(plain));
  };
}

/** Writes nothing, and returns false, for an integer of more than 30 bits. */
function copyInteger(input: ByteReader, out: ByteWriter): boolean {
  const zigzag = input.varint();
  if (zigzag >= 2 ** 31 - 1) return false;
  out.reserve(11);
  const { buffer } = out;
  if (zigzag & 1) buffer[out.length++] = minus;
  let rest = (zigzag + 1) >> 1;
  let at = out.length;
  for (let power = 10; power <= rest; power *= 10) at++;
  out.length = at + 1;
  do {
    const tens = (rest / 10) | 0;
    buffer[at--] = zero + rest - 10 * tens;
    rest = tens;
  } while (rest > 0);
  return true;
}

/** Writes nothing, and returns false, for text that needs an escape. */
function copyText(input: ByteReader, out: ByteWriter): boolean {
  const start = input.skip(input.varint());
  const { buffer, at: end } = input;
  for (let at = start; at < end; at++) {
    const byte = buffer[at] as number;
    if (byte < space || byte === quote || byte === backslash) return false;
  }
  out.byte(quote);
  out.copyFrom(input, start, end);
  out.byte(quote);
  return true;
}
