import { createHash, randomUUID } from 'node:crypto';
import { isInteger, quoted, toBuffer } from '@millrace/model';
import { coerce, mismatch } from '../expr/coerce.js';
import { callOf } from '../expr/tree.js';
import { BIGINT, BYTES, describeType, familyOf, STRING } from '../expr/typing.js';
import { bounded, define, type FunctionDefinition, failure } from './define.js';

function digest(name: string): FunctionDefinition {
  return define(`${name}(bytes BYTES) STRING`, `The ${name} digest in hexadecimal.`, (bytes: Uint8Array) =>
    createHash(name).update(bytes).digest('hex'),
  );
}

const charsets = new Map<string, BufferEncoding>([
  ['UTF-8', 'utf8'],
  ['UTF-16LE', 'utf16le'],
  ['ISO-8859-1', 'latin1'],
]);

function charsetOf(name: string): BufferEncoding {
  const charset = charsets.get(name.toUpperCase());
  if (charset) return charset;
  throw failure(`unknown character set ${quoted(name)}; use ${[...charsets.keys()].join(', ')}`);
}

function urlPart(text: string, part: string, key?: string): string | null {
  if (!URL.canParse(text)) return null;
  const url = new URL(text);
  const query = url.search.slice(1);
  if (key !== undefined) {
    const pair = part === 'QUERY' ? query.split('&').find((candidate) => candidate.startsWith(`${key}=`)) : undefined;
    return pair?.slice(key.length + 1) ?? null;
  }
  const user = url.password ? `${url.username}:${url.password}` : url.username;
  const parts = new Map([
    ['PROTOCOL', url.protocol.slice(0, -1)],
    ['HOST', url.hostname],
    ['PATH', url.pathname],
    ['QUERY', query],
    ['REF', url.hash.slice(1)],
    ['FILE', url.pathname + url.search],
    ['USERINFO', user],
    ['AUTHORITY', user ? `${user}@${url.host}` : url.host],
  ]);
  return parts.get(part) || null;
}

function urlDecode(text: string): string | null {
  try {
    return decodeURIComponent(text.replaceAll('+', ' '));
  } catch {
    return null;
  }
}

export const encodingFunctions: readonly FunctionDefinition[] = [
  ...['MD5', 'SHA1', 'SHA224', 'SHA256', 'SHA384', 'SHA512'].map(digest),
  define('HASH_CODE(text STRING) INT', "The absolute value of Java's hash of the text.", (text: string) => {
    let hash = 0;
    for (let index = 0; index < text.length; index++) hash = (Math.imul(hash, 31) + text.charCodeAt(index)) | 0;
    return Math.abs(hash) | 0;
  }),
  define('TO_BASE64(bytes BYTES) STRING', 'Base64 of bytes or text.', (bytes: Uint8Array) =>
    bounded(toBuffer(bytes).toString('base64')),
  ),
  define('FROM_BASE64(text STRING) STRING', 'The UTF-8 text that base64 holds.', (text: string) =>
    Buffer.from(text, 'base64').toString('utf8'),
  ),
  define('HEX(value ANY) STRING', 'An integer, bytes or text in upper-case hexadecimal.', {
    bind: ([value]) => {
      if (isInteger(value.type)) return callOf('HEX', [coerce(value, BIGINT)], STRING);
      if (['text', 'binary', 'null'].includes(familyOf(value.type)))
        return callOf('HEX', [coerce(value, BYTES)], STRING);
      throw mismatch(`HEX takes an integer, bytes or text, not ${describeType(value.type)}`);
    },
    run: (value: bigint | Uint8Array) =>
      bounded(
        typeof value === 'bigint' ? BigInt.asUintN(64, value).toString(16) : toBuffer(value).toString('hex'),
      ).toUpperCase(),
  }),
  define('UNHEX(text STRING) BYTES', 'The bytes that hexadecimal text spells; NULL for other text.', (text: string) =>
    /[^\da-fA-F]/.test(text) ? null : Buffer.from(text.length % 2 === 0 ? text : `0${text}`, 'hex'),
  ),
  define('BIN(value BIGINT) STRING', 'An integer in binary.', (value: bigint) => BigInt.asUintN(64, value).toString(2)),
  define('ENCODE(text STRING, charset STRING) BYTES', 'Text as UTF-8, UTF-16LE or ISO-8859-1 bytes.', {
    prepare: [1, charsetOf],
    run: (text: string, charset: BufferEncoding) => bounded(Buffer.from(text, charset)),
  }),
  define('DECODE(bytes BYTES, charset STRING) STRING', 'The inverse of ENCODE.', {
    prepare: [1, charsetOf],
    run: (bytes: Uint8Array, charset: BufferEncoding) => toBuffer(bytes).toString(charset).toWellFormed(),
  }),
  define('URL_ENCODE(text STRING) STRING', 'Encodes text as an HTML form does.', (text: string) =>
    bounded(new URLSearchParams([['', text]]).toString().slice(1)),
  ),
  define('URL_DECODE(text STRING) STRING', 'The inverse of URL_ENCODE; NULL for a bad escape.', urlDecode),
  define(
    'PARSE_URL(url STRING, part STRING, key STRING?) STRING',
    'The PROTOCOL, HOST, PATH, QUERY (or its value for `key`), REF, FILE, USERINFO or AUTHORITY; NULL if absent.',
    urlPart,
  ),
  define('UUID() STRING', 'A random UUID.', { varies: 'chance', run: () => randomUUID() }),
];
