import { createWriteStream } from 'node:fs';
import { realpath, rename, rm, stat } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';
import { fileError } from '../errors.js';
import { removeAtExit } from '../scratch.js';

/** Writes a file whole or not at all, with gzip when its name ends in `.gz`. A pipe or a device is written directly. */
export async function writeWhole(path: string, chunks: AsyncIterable<string | Uint8Array>): Promise<void> {
  const existing = await stat(path).catch(() => undefined);
  const target = existing?.isFile() ? await realpath(path) : path;
  const temporary = existing && !existing.isFile() ? undefined : removeAtExit(`${target}.${process.pid}.part`);
  try {
    const file = createWriteStream(temporary ?? path, {
      mode: existing?.mode ?? 0o666,
      flush: temporary !== undefined,
    });
    await (/\.gz$/i.test(path) ? pipeline(chunks, createGzip(), file) : pipeline(chunks, file));
    if (temporary) await rename(temporary, target);
  } catch (error) {
    if (temporary) await rm(temporary, { force: true }).catch(() => undefined);
    throw 'syscall' in (error as object) ? fileError('write', path, error) : error;
  }
}
