import { randomUUID } from 'node:crypto';
import { type FileHandle, open, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { packVersioned, unpackVersioned } from '@millrace/bus';

const spoolFormatVersion = 1;

/** Keeps values out of memory, in a temporary file that has no name and so cannot be left behind. */
export class Spool {
  #end = 0;

  private constructor(private readonly file: FileHandle) {}

  static async open(): Promise<Spool> {
    const path = join(tmpdir(), `millrace-${randomUUID()}`);
    const file = await open(path, 'ax+', 0o600);
    await rm(path);
    return new Spool(file);
  }

  /** Gives a function that reads the value back. Calls must not overlap. */
  async put<T>(value: T): Promise<() => Promise<T>> {
    const bytes = packVersioned(spoolFormatVersion, value);
    const [offset, { length }] = [this.#end, bytes];
    await this.file.appendFile(bytes);
    this.#end += length;
    return async () => {
      const { buffer } = await this.file.read(Buffer.alloc(length), 0, length, offset);
      return unpackVersioned(spoolFormatVersion, buffer, 'a temporary file');
    };
  }

  close(): Promise<void> {
    return this.file.close();
  }
}
