import { gzipSync } from 'node:zlib';
import { MillraceError } from '@millrace/model';
import roaring from 'roaring';
import type { VectorRange } from './avro.js';

/** The numbers, from 0, of the rows of a data file that no longer count. */
export type Vector = roaring.RoaringBitmap32;

const fileVersion = 1;
const magic = 0x5e43f2d0;

export function emptyVector(): Vector {
  return new roaring.RoaringBitmap32();
}

/** The index file for some vectors, which are keyed by the names of their data files. */
export function encodeVectors(vectors: ReadonlyMap<string, Vector>): { bytes: Buffer; ranges: VectorRange[] } {
  const pieces: Uint8Array[] = [Buffer.of(fileVersion)];
  const ranges: VectorRange[] = [];
  let offset = 1;
  for (const [name, vector] of vectors) {
    vector.runOptimize();
    const body = Buffer.concat([word(magic), vector.serialize('portable')]);
    pieces.push(word(body.length), body, word(crc32(body)));
    ranges.push({ f0: name, f1: offset, f2: body.length, _CARDINALITY: vector.size });
    offset += body.length + 8;
  }
  return { bytes: Buffer.concat(pieces), ranges };
}

export function decodeVector(file: Buffer, { f0: name, f1: offset, f2: length }: VectorRange): Vector {
  const end = offset + 4 + length;
  const body = file.subarray(offset + 4, end);
  if (!file.subarray(end, end + 4).equals(word(crc32(body))) || body.readUInt32BE(0) !== magic) {
    throw new MillraceError('DATA_DAMAGED', `the deletion vector of ${name} fails its checksum`);
  }
  return roaring.RoaringBitmap32.deserialize(body.subarray(4), 'portable');
}

function word(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value);
  return bytes;
}

/** Early releases of Node 20 have no `crc32`, but a gzip stream ends with that sum and a length. */
function crc32(bytes: Buffer): number {
  const stream = gzipSync(bytes, { level: 0 });
  return stream.readUInt32LE(stream.length - 8);
}
