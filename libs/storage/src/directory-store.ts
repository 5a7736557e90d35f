import { randomUUID } from 'node:crypto';
import { copyFile, link, mkdir, open, readdir, readFile, rename, rm, rmdir, stat, writeFile } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { type ErrorCode, MillraceError } from '@millrace/model';
import { type Content, checkFileName, type FileInfo, type FileStore, missingFile } from './file-store.js';

const chunkBytes = 1024 * 1024;
/** A delete elsewhere may prune a directory between its creation and its first file. */
const directoryTriesMax = 20;

const codes = new Map<string | undefined, ErrorCode>([
  ['ENOSPC', 'STORAGE_FULL'],
  ['EDQUOT', 'STORAGE_FULL'],
  ['EACCES', 'PERMISSION_DENIED'],
  ['EPERM', 'PERMISSION_DENIED'],
  ['EROFS', 'PERMISSION_DENIED'],
  ['ENAMETOOLONG', 'INVALID_NAME'],
  ['ENOTDIR', 'INVALID_NAME'],
  ['EISDIR', 'INVALID_NAME'],
]);

const errnoOf = (error: unknown): string | undefined => (error as NodeJS.ErrnoException).code;

export function diskError(error: unknown): MillraceError {
  return MillraceError.from(error, codes.get(errnoOf(error)) ?? 'UNAVAILABLE');
}

function unlessMissing(error: unknown): undefined {
  if (errnoOf(error) === 'ENOENT' || errnoOf(error) === 'ENOTDIR') return undefined;
  throw diskError(error);
}

/** A write that a crash cuts short leaves a file named `.<uuid>.tmp`, which `list` shows so that it can be removed. */
export class DirectoryStore implements FileStore {
  readonly location: string;

  constructor(root: string) {
    this.location = resolve(root);
  }

  localPath(name: string): string {
    return join(this.location, checkFileName(name));
  }

  async put(name: string, content: Content): Promise<void> {
    await this.#publish(name, (temporary) => writeFile(temporary, content), rename);
  }

  async putIfAbsent(name: string, bytes: Uint8Array): Promise<boolean> {
    let isCreated = true;
    const linkOnce = (temporary: string, path: string): Promise<void> =>
      link(temporary, path).catch((error) => {
        if (errnoOf(error) !== 'EEXIST') throw error;
        isCreated = false;
      });
    await this.#publish(name, (temporary) => writeFile(temporary, bytes), linkOnce);
    return isCreated;
  }

  async upload(name: string, path: string): Promise<void> {
    await this.#publish(name, (temporary) => copyFile(path, temporary), rename);
  }

  async *get(name: string): AsyncGenerator<Uint8Array> {
    const file = await open(this.localPath(name)).catch(unlessMissing);
    if (!file) throw missingFile(this, name);
    try {
      yield* file.createReadStream({ highWaterMark: chunkBytes, autoClose: false });
    } catch (error) {
      throw diskError(error);
    } finally {
      await file.close();
    }
  }

  async read(name: string): Promise<Buffer | undefined> {
    return readFile(this.localPath(name)).catch(unlessMissing);
  }

  async stat(name: string): Promise<FileInfo | undefined> {
    const stats = await stat(this.localPath(name)).catch(unlessMissing);
    return stats?.isFile() ? { name, bytes: stats.size, modifiedMs: Math.floor(stats.mtimeMs) } : undefined;
  }

  async list(directory = ''): Promise<FileInfo[]> {
    const path = directory === '' ? this.location : this.localPath(directory);
    const entries = (await readdir(path, { withFileTypes: true }).catch(unlessMissing)) ?? [];
    const nameOf = (entry: { name: string }): string => (directory === '' ? entry.name : `${directory}/${entry.name}`);
    const files = await Promise.all(entries.filter((entry) => entry.isFile()).map((entry) => this.stat(nameOf(entry))));
    const found = files.filter((file) => file !== undefined);
    for (const entry of entries) {
      if (entry.isDirectory()) for (const file of await this.list(nameOf(entry))) found.push(file);
    }
    return found;
  }

  /** Directories that it empties go too, as on S3. */
  async delete(name: string): Promise<void> {
    const path = this.localPath(name);
    await rm(path).catch(unlessMissing);
    let parent = dirname(path);
    while (
      parent !== this.location &&
      (await rmdir(parent).then(
        () => true,
        () => false,
      ))
    )
      parent = dirname(parent);
    await sync(parent).catch(unlessMissing);
  }

  async #publish(
    name: string,
    fill: (temporary: string) => Promise<void>,
    place: (temporary: string, path: string) => Promise<void>,
  ): Promise<void> {
    const path = this.localPath(name);
    const temporary = join(dirname(path), `.${randomUUID()}.tmp`);
    try {
      await createEmpty(temporary);
      await fill(temporary);
      await sync(temporary);
      await place(temporary, path);
      // Another writer may have made any of these directories and not have synced it yet.
      for (let at = path; at !== this.location; at = dirname(at)) await sync(dirname(at));
    } catch (error) {
      throw diskError(error);
    } finally {
      await rm(temporary).catch(() => undefined);
    }
  }
}

async function createEmpty(path: string): Promise<void> {
  for (let tries = 1; ; tries++) {
    try {
      const first = await mkdir(dirname(path), { recursive: true });
      await writeFile(path, '');
      if (first) for (let at = dirname(path); at.length >= first.length; at = dirname(at)) await sync(dirname(at));
      return;
    } catch (error) {
      if (errnoOf(error) !== 'ENOENT' || tries === directoryTriesMax) throw error;
    }
  }
}

async function sync(path: string): Promise<void> {
  const file = await open(path);
  await file.sync().finally(() => file.close());
}
