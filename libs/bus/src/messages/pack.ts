import { MillraceError } from '@millrace/model';
import { Packr, RESERVE_START_SPACE, Unpackr } from 'msgpackr';

const options = { useRecords: false, useBigIntExtension: true, variableMapSize: true };
const packr = new Packr(options);

/** A small message is read from here, since msgpackr makes a view of each new buffer at more cost than a copy. */
const small = Buffer.alloc(128);
const smallUnpackr = new Unpackr({ ...options, copyBuffers: true });

/** MessagePack behind one byte that gives the format's version. */
export function packVersioned(version: number, value: unknown): Buffer {
  const bytes = packr.pack(value, RESERVE_START_SPACE + 1);
  bytes[0] = version;
  return bytes;
}

/** The inverse of `packVersioned`. Byte arrays in the result may share memory with `bytes`. */
export function unpackVersioned<T>(version: number, bytes: Uint8Array, what: string): T {
  if (bytes[0] !== version) {
    throw new MillraceError('UNKNOWN_FORMAT', `${what} has format version ${bytes[0]}; this release reads ${version}`);
  }
  try {
    if (bytes.length > small.length || bytes.length < 2) return packr.unpack(bytes.subarray(1));
    for (let at = 1; at < bytes.length; at++) small[at - 1] = bytes[at] as number;
    return smallUnpackr.unpack(small, bytes.length - 1);
  } catch (error) {
    throw new MillraceError('MALFORMED_BODY', `${what} is malformed: ${(error as Error).message.slice(0, 200)}`);
  }
}
