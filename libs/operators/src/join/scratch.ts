import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { open, type RootDatabase } from 'lmdb';

/** A node's space on disk for what its joins can rebuild. It starts empty, and is never synced. */
export class Scratch {
  #database: RootDatabase<Buffer, Uint8Array> | undefined;
  #prefixes = 0;

  constructor(private readonly directory: string) {
    this.#remove();
  }

  get database(): RootDatabase<Buffer, Uint8Array> {
    this.#database ??= open({
      path: join(this.directory, 'joins.mdb'),
      encoding: 'binary',
      keyEncoding: 'binary',
      noSync: true,
      overlappingSync: false,
    });
    return this.#database;
  }

  /** A start for keys that nobody else has. */
  newPrefix(): string {
    return `${(this.#prefixes++).toString(36)}:`;
  }

  async close(): Promise<void> {
    await this.#database?.close();
    this.#remove();
  }

  #remove(): void {
    rmSync(this.directory, { recursive: true, force: true });
  }
}
