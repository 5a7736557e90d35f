import { randomUUID } from 'node:crypto';
import { type FileHandle, mkdir, open, unlink } from 'node:fs/promises';
import { join } from 'node:path';
import { type DataType, MillraceError } from '@millrace/model';
import { type Pages, pageCodec } from './pages.js';

/** Pages beyond this go to disk. */
const heldBytesMax = 4 * 1024 * 1024;

/** The disk that the spools of one engine share. */
export interface SpoolSpace {
  readonly directory: string;
  readonly bytesMax: number;
  takenBytes: number;
}

/** Gives the same pages, but none before the last has been read. */
export async function* spooled(pages: Pages, types: readonly DataType[], space: SpoolSpace): Pages {
  const { directory, bytesMax } = space;
  const { encode, decode } = pageCodec(types);
  const held: Uint8Array[] = [];
  const storedLengths: number[] = [];
  let file: FileHandle | undefined;
  let storedBytes = 0;
  try {
    let total = 0;
    for await (const page of pages) {
      const bytes = encode(page);
      total += bytes.length;
      if (total <= heldBytesMax) {
        held.push(bytes);
        continue;
      }
      if (storedBytes + bytes.length > bytesMax) {
        throw new MillraceError('LIMIT_EXCEEDED', `the rows to write need more than ${bytesMax} bytes of spill space`);
      }
      if (space.takenBytes + bytes.length > bytesMax) {
        throw new MillraceError('OVERLOADED', `the rows of other statements fill the spill space of ${bytesMax} bytes`);
      }
      storedBytes += bytes.length;
      space.takenBytes += bytes.length;
      file ??= await openUnnamed(directory).catch(throwUnwritable);
      await file.appendFile(bytes).catch(throwUnwritable);
      storedLengths.push(bytes.length);
    }
    for (const bytes of held) yield decode(bytes);
    let offset = 0;
    for (const length of storedLengths) {
      const { buffer, bytesRead } = await (file as FileHandle).read(Buffer.allocUnsafe(length), 0, length, offset);
      offset += length;
      yield decode(buffer.subarray(0, bytesRead));
    }
  } finally {
    space.takenBytes -= storedBytes;
    await file?.close();
  }
}

/** The file has no name, so it goes when it is closed, even by a crash. */
async function openUnnamed(directory: string): Promise<FileHandle> {
  await mkdir(directory, { recursive: true });
  const path = join(directory, randomUUID());
  const file = await open(path, 'wx+');
  await unlink(path);
  return file;
}

function throwUnwritable(error: unknown): never {
  throw MillraceError.from(error, 'STORAGE_FULL').within('the rows to write cannot be spilled');
}
