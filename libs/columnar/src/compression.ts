import { type ByteWriter, type Compression, copyBytes, MillraceError, toBuffer } from '@millrace/model';
import { compressFrameSync, decompressFrameSync } from 'lz4-napi';
import zstd from 'zstd-napi/binding.js';
import { damaged } from './bounds.js';

export type Codec = Exclude<Compression, 'none'>;

/** Columns are compressed before a write is acknowledged, so speed comes first: this level takes half the time of 1. */
const columnLevel = -1;
const columnContext = new zstd.CCtx();
const blockContext = new zstd.CCtx();
blockContext.setParameter(zstd.CParameter.checksumFlag, 1);
const readContext = new zstd.DCtx();

/** Appends `bytes` to `out` as one frame. */
export function appendFrame(out: ByteWriter, bytes: Buffer, codec: Codec): void {
  if (codec === 'lz4') {
    out.raw(compressFrameSync(bytes));
    return;
  }
  out.reserve(zstd.compressBound(bytes.length));
  out.length += columnContext.compress(out.buffer.subarray(out.length), bytes, columnLevel);
}

/** Expands a frame that must hold exactly `size` bytes. */
export function expandFrame(frame: Buffer, size: number, codec: Codec): Buffer {
  const bytes = orDamaged(() => (codec === 'lz4' ? expandLz4(frame, size) : expandZstd(frame, size)));
  if (bytes?.length !== size) throw damaged(`a ${codec} frame does not hold the ${size} bytes that it should`);
  return bytes;
}

function expandZstd(frame: Buffer, size: number): Buffer | undefined {
  if (zstd.getFrameContentSize(frame) !== size) return undefined;
  const bytes = Buffer.allocUnsafe(size);
  return readContext.decompress(bytes, frame) === size ? bytes : undefined;
}

/** lz4-napi takes no output bound, so the frame may have no more blocks than `size` bytes need. */
function expandLz4(frame: Buffer, size: number): Buffer | undefined {
  const headerBytes = 7;
  const optionalFieldFlags = 0x1d;
  if (frame.readUInt8(4) & optionalFieldFlags) return undefined;
  const blockBytesMax = 2 ** (8 + 2 * ((frame.readUInt8(5) >> 4) & 7));
  let at = headerBytes;
  for (let left = size; left > 0; left -= blockBytesMax) at += 4 + (frame.readUInt32LE(at) & 0x7fffffff);
  return at + 4 === frame.length && frame.readUInt32LE(at) === 0 ? decompressFrameSync(frame) : undefined;
}

function orDamaged<T>(read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw damaged(`a compressed frame cannot be read (${MillraceError.from(error).message})`);
  }
}

/** One zstd frame that states its size and ends with a checksum. */
export function compressBlock(bytes: Uint8Array): Uint8Array {
  const frame = Buffer.allocUnsafe(zstd.compressBound(bytes.length));
  return copyBytes(frame, 0, blockContext.compress2(frame, bytes));
}

/** Undoes `compressBlock`. A block that claims over `bytesMax` bytes is DATA_DAMAGED, before anything is allocated. */
export function decompressBlock(bytes: Uint8Array, bytesMax: number): Uint8Array {
  const size = orDamaged(() => zstd.getFrameContentSize(bytes));
  if (size === null) throw damaged('a block does not state its size');
  if (size > bytesMax) throw damaged(`a block claims ${size} bytes, over the bound of ${bytesMax}`);
  return expandFrame(toBuffer(bytes), size, 'zstd');
}
