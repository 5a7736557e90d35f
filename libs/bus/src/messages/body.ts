import {
  type BodyFormat,
  checkDepth,
  ExactNumber,
  MillraceError,
  type Plain,
  type PlainObject,
  parseJson,
  setProperty,
  stringifyJson,
} from '@millrace/model';
import { addExtension, Packr, Unpackr } from 'msgpackr';
import type { Headers, Message } from '../connection/bus.js';

// Bodies on the public subjects: JSON, or standard MessagePack with no extension of msgpackr's own.
const packr = new Packr({
  useRecords: false,
  variableMapSize: true,
  skipValues: [undefined],
  encodeUndefinedAsNil: true,
  largeBigIntToFloat: true,
} as ConstructorParameters<typeof Packr>[0]);
// Maps are read as Maps because msgpackr renames a `__proto__` member of an object.
const unpackr = new Unpackr({ useRecords: false, mapsAsObjects: false });
addExtension({ Class: ExactNumber, write: (number: ExactNumber) => Number(number.text) });

const utf8 = new TextDecoder('utf-8', { fatal: true });
const msgpackHeaders: Headers = { 'Content-Type': 'application/msgpack' };

export function formatOf(message: Pick<Message, 'header'>): BodyFormat {
  const type = message.header('Content-Type');
  return type !== undefined && /^application\/(x-|vnd\.)?msgpack\b/i.test(type) ? 'msgpack' : 'json';
}

export function headersFor(format: BodyFormat): Headers | undefined {
  return format === 'msgpack' ? msgpackHeaders : undefined;
}

export function decodeBody(bytes: Uint8Array, format: BodyFormat): Plain {
  let decoded: unknown;
  try {
    decoded = format === 'json' ? utf8.decode(bytes) : unpackr.unpack(bytes);
  } catch (error) {
    const fault = format === 'json' ? 'JSON: the body is not UTF-8' : `MessagePack: ${(error as Error).message}`;
    throw new MillraceError('MALFORMED_BODY', `malformed ${fault.slice(0, 200)}`);
  }
  return format === 'json' ? parseJson(decoded as string) : withObjects(decoded, 0);
}

function withObjects(value: unknown, depth: number): Plain {
  if (typeof value !== 'object' || value === null) return (value ?? null) as Plain;
  if (value instanceof Uint8Array || value instanceof Date) return value as Plain;
  // A value at the limit may stand inside a row, a list of rows and a reply.
  checkDepth((depth - 8) / 2);
  if (Array.isArray(value)) return value.map((item) => withObjects(item, depth + 1));
  if (!(value instanceof Map)) throw new MillraceError('MALFORMED_BODY', 'the body is not standard MessagePack');
  const object: PlainObject = {};
  for (const [key, member] of value) {
    const name = key instanceof Uint8Array ? Buffer.from(key).toString('base64') : key;
    const text = typeof name === 'object' ? stringifyJson(withObjects(name, depth + 1)) : String(name);
    setProperty(object, text, withObjects(member, depth + 1));
  }
  return object;
}

export function encodeBody(value: unknown, format: BodyFormat): Uint8Array {
  return format === 'json' ? Buffer.from(stringifyJson(value)) : packr.pack(value);
}

/** Makes an array of items that `encodeBody` has encoded. It adds at most 5 bytes, and one for each item. */
export function joinItems(items: readonly Uint8Array[], format: BodyFormat): Uint8Array {
  if (format === 'msgpack') {
    const header = Buffer.from([0xdd, 0, 0, 0, 0]);
    header.writeUInt32BE(items.length, 1);
    return Buffer.concat([header, ...items]);
  }
  const bytes = Buffer.alloc(
    items.reduce((sum, item) => sum + item.length + 1, items.length ? 1 : 2),
    ',',
  );
  let at = 1;
  for (const item of items) {
    bytes.set(item, at);
    at += item.length + 1;
  }
  bytes.write('[', 0);
  bytes.write(']', bytes.length - 1);
  return bytes;
}

/** Makes an object of at most 15 members that are already encoded. */
export function joinMembers(members: readonly (readonly [string, Uint8Array])[], format: BodyFormat): Uint8Array {
  if (format === 'msgpack') {
    const parts = members.flatMap(([name, value]) => [packr.pack(name), value]);
    return Buffer.concat([Uint8Array.of(0x80 + members.length), ...parts]);
  }
  const parts = members.flatMap(([name, value], index) => [Buffer.from(`${index ? ',' : ''}"${name}":`), value]);
  return Buffer.concat([Buffer.from('{'), ...parts, Buffer.from('}')]);
}
