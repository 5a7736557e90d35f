import { createHash } from 'node:crypto';
import { createReadStream, createWriteStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { join } from 'node:path';
import { pipeline as pipe, Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { createGunzip } from 'node:zlib';
import { fileError } from './errors.js';
import { scratchDirectory } from './scratch.js';

const headBytesMax = 64 * 1024;

/** A file that can be read any number of times, with gzip undone. */
export class Source {
  /** How far the latest reading has come, from 0 to 1. */
  fraction = 0;

  /** `-` is standard input. That, like any pipe, is first copied to a scratch file. */
  static async open(given: string): Promise<Source> {
    const name = given === '-' ? 'standard input' : given;
    try {
      const isFile = given !== '-' && (await stat(given)).isFile();
      const path = isFile ? given : await spool(given === '-' ? process.stdin : createReadStream(given));
      const magic = await firstBytes(createReadStream(path, { end: 1 }));
      return new Source(name, path, (await stat(path)).size, magic[0] === 0x1f && magic[1] === 0x8b);
    } catch (error) {
      throw fileError('read', name, error);
    }
  }

  private constructor(
    /** What the user calls it. */
    readonly name: string,
    private readonly path: string,
    private readonly size: number,
    private readonly isGzip: boolean,
  ) {}

  async *bytes(): AsyncGenerator<Buffer> {
    const file = createReadStream(this.path);
    const stream = this.isGzip ? pipe(file, createGunzip({ chunkSize: headBytesMax }), () => undefined) : file;
    try {
      for await (const chunk of stream) {
        this.fraction = file.bytesRead / this.size;
        yield chunk;
      }
    } catch (error) {
      throw fileError('read', this.name, error);
    } finally {
      file.destroy();
    }
  }

  head(): Promise<Buffer> {
    return firstBytes(this.bytes());
  }

  /** Names the content, whatever the file is called and whether or not it is compressed. */
  async digest(): Promise<string> {
    const hash = createHash('sha256');
    for await (const chunk of this.bytes()) hash.update(chunk);
    return hash.digest('hex');
  }

  /** The path of an uncompressed copy or the file itself, for readers that seek. */
  async seekablePath(): Promise<string> {
    return this.isGzip ? spool(Readable.from(this.bytes())) : this.path;
  }
}

async function spool(input: Readable): Promise<string> {
  const path = join(scratchDirectory(), 'input');
  await pipeline(input, createWriteStream(path));
  return path;
}

async function firstBytes(chunks: AsyncIterable<Buffer>): Promise<Buffer> {
  let head = Buffer.alloc(0);
  for await (const chunk of chunks) {
    head = Buffer.concat([head, chunk]);
    if (head.length >= headBytesMax) break;
  }
  return head.subarray(0, headBytesMax);
}
