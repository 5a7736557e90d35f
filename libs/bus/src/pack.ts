import { MillraceError } from '@millrace/model';
import { Packr } from 'msgpackr';

const packr = new Packr({ useRecords: false, useBigIntExtension: true, variableMapSize: true });

/** MessagePack behind one byte that gives the format's version. */
export function packVersioned(version: number, value: unknown): Buffer {
  const body = packr.pack(value);
  const bytes = Buffer.allocUnsafe(1 + body.length);
  bytes[0] = version;
  bytes.set(body, 1);
  return bytes;
}

/** The inverse of `packVersioned`. Byte arrays in the result share memory with `bytes`. */
export function unpackVersioned<T>(version: number, bytes: Uint8Array, what: string): T {
  if (bytes[0] !== version) {
    throw new MillraceError('UNKNOWN_FORMAT', `${what} has format version ${bytes[0]}; this release reads ${version}`);
  }
  try {
    return packr.unpack(bytes.subarray(1));
  } catch (error) {
    throw new MillraceError('MALFORMED_BODY', `${what} is malformed: ${(error as Error).message.slice(0, 200)}`);
  }
}
