import { createHash } from 'node:crypto';
import { MillraceError, toBuffer } from '@millrace/model';
import type { Bus } from '../connection/bus.js';
import { lastMessage } from './last-message.js';
import { readRange } from './stream-range.js';
import { append, ensureStream, purgeSubject, streamState } from './streams.js';

/** Named blobs of any size, streamed in and out. A name is written once. */
export interface BlobStore {
  put(name: string, chunks: AsyncIterable<Uint8Array>): Promise<void>;
  /** The bytes in chunks of any size. A missing blob, or one that fails its checksum, throws DATA_DAMAGED. */
  get(name: string): AsyncIterable<Uint8Array>;
  delete(name: string): Promise<void>;
  /** Every name, those of unfinished puts included. */
  list(): Promise<string[]>;
}

/**
 * Blobs in a NATS object store. The client's own implementation buffers a whole download and waits for ever on a
 * lost chunk, so this one speaks the store's format over our streams.
 */
export class ObjectStore implements BlobStore {
  readonly #bucket: string;
  readonly #stream: string;

  constructor(
    private readonly bus: Bus,
    name: string,
  ) {
    this.#bucket = bus.subjects.storage(name);
    this.#stream = `OBJ_${this.#bucket}`;
  }

  async ensure(replicas: number): Promise<void> {
    const subjects = [`$O.${this.#bucket}.C.>`, `$O.${this.#bucket}.M.>`];
    await ensureStream(this.bus, { name: this.#stream, subjects, replicas });
  }

  async put(name: string, chunks: AsyncIterable<Uint8Array>): Promise<void> {
    await this.delete(name);
    const hash = createHash('sha256');
    const step = this.bus.quotableBytesMax;
    let [size, count] = [0, 0];
    for await (const chunk of chunks) {
      hash.update(chunk);
      size += chunk.length;
      for (let at = 0; at < chunk.length; at += step, count++) {
        await append(this.bus, this.#subject('C', name), chunk.subarray(at, at + step));
      }
    }
    const digest = `SHA-256=${paddedBase64Url(hash.digest())}`;
    const info = { name, bucket: this.#bucket, nuid: tokenOf(name), size, chunks: count, digest };
    await append(this.bus, this.#subject('M', name), Buffer.from(JSON.stringify(info)));
  }

  async *get(name: string): AsyncGenerator<Uint8Array> {
    const meta = await lastMessage(this.bus, this.#stream, this.#subject('M', name));
    if (!meta) throw new MillraceError('DATA_DAMAGED', `object ${name} is missing`);
    const hash = createHash('sha256');
    const chunks = { stream: this.#stream, filter: this.#subject('C', name), from: 1, to: meta.sequence - 1 };
    for await (const messages of readRange(this.bus, chunks)) {
      for (const { data } of messages) {
        hash.update(data);
        yield data;
      }
    }
    if (!toBuffer(meta.data).includes(`"SHA-256=${paddedBase64Url(hash.digest())}"`)) {
      throw new MillraceError('DATA_DAMAGED', `object ${name} fails its checksum`);
    }
  }

  async delete(name: string): Promise<void> {
    await purgeSubject(this.bus, this.#stream, this.#subject('M', name));
    await purgeSubject(this.bus, this.#stream, this.#subject('C', name));
  }

  async list(): Promise<string[]> {
    const root = `$O.${this.#bucket}.C.`;
    const { subjects } = await streamState(this.bus, this.#stream, `${root}>`);
    return [...subjects.keys()].map((subject) => Buffer.from(subject.slice(root.length), 'base64url').toString());
  }

  #subject(kind: 'C' | 'M', name: string): string {
    return `$O.${this.#bucket}.${kind}.${tokenOf(name)}`;
  }
}

function tokenOf(name: string): string {
  return paddedBase64Url(Buffer.from(name));
}

function paddedBase64Url(bytes: Buffer): string {
  return bytes.toString('base64').replaceAll('+', '-').replaceAll('/', '_');
}
