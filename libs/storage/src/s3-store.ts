import { randomUUID } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { MillraceError, present, quoted } from '@millrace/model';
import { diskError } from './directory-store.js';
import { type Content, checkFileName, type FileInfo, type FileStore, missingFile } from './file-store.js';
import type { S3Client, S3Request } from './s3-client.js';

/** The most that an upload holds in memory. S3 takes 10,000 parts, so a file can have 160 GiB. */
const partBytes = 16 * 1024 * 1024;

interface Reply {
  readonly ListBucketResult?: {
    readonly Contents?: readonly { Key: string; Size: string; LastModified: string }[];
    readonly EncodingType?: string;
    readonly NextContinuationToken?: string;
  };
  readonly InitiateMultipartUploadResult?: { readonly UploadId: string };
  readonly CompleteMultipartUploadResult?: unknown;
}

export class S3Store implements FileStore {
  #probed: Promise<void> | undefined;

  constructor(
    readonly location: string,
    private readonly client: S3Client,
    /** Empty, or ends with a slash. */
    private readonly prefix: string,
  ) {}

  localPath(): undefined {
    return undefined;
  }

  async put(name: string, content: Content): Promise<void> {
    const key = this.#key(name);
    const parts = inParts(content instanceof Uint8Array ? [content] : content);
    try {
      const first = (await parts.next()).value as Buffer;
      if (first.length < partBytes) await this.#call({ method: 'PUT', key, body: first });
      else await this.#putParts(key, first, parts);
    } finally {
      await parts.return(undefined);
    }
  }

  async putIfAbsent(name: string, body: Uint8Array): Promise<boolean> {
    checkFileName(name);
    await this.probe();
    return this.#create(name, body);
  }

  async authenticate(): Promise<void> {
    await this.client.credentials.current();
  }

  /**
   * Throws UNSUPPORTED unless the store refuses to create a file twice. One that ignores `If-None-Match` would let two
   * commits overwrite each other in silence. A pass is remembered.
   */
  probe(): Promise<void> {
    this.#probed ??= this.#probe().catch((error: unknown) => {
      this.#probed = undefined;
      throw error;
    });
    return this.#probed;
  }

  async upload(name: string, path: string): Promise<void> {
    checkFileName(name);
    await this.put(name, createReadStream(path, { highWaterMark: 1024 * 1024 })).catch((error) => {
      throw diskError(error);
    });
  }

  async *get(name: string): AsyncGenerator<Uint8Array> {
    const response = await this.client.send({ method: 'GET', key: this.#key(name), accept: [404] });
    if (!response.ok) throw missingFile(this, name);
    try {
      if (response.body) yield* response.body;
    } catch (error) {
      throw this.client.unreachable(error);
    }
  }

  async read(name: string): Promise<Buffer | undefined> {
    const { ok, body } = await this.#call({ method: 'GET', key: this.#key(name), accept: [404] });
    return ok ? body : undefined;
  }

  async stat(name: string): Promise<FileInfo | undefined> {
    const { ok, headers } = await this.#call({ method: 'HEAD', key: this.#key(name), accept: [404] });
    const modifiedMs = Date.parse(headers.get('last-modified') ?? '');
    return ok ? { name, bytes: Number(headers.get('content-length')), modifiedMs } : undefined;
  }

  async list(directory = ''): Promise<FileInfo[]> {
    const prefix = directory === '' ? this.prefix : `${this.#key(directory)}/`;
    const files: FileInfo[] = [];
    let token: string | undefined;
    do {
      const query = { 'list-type': '2', 'encoding-type': 'url', prefix, ...(token && { 'continuation-token': token }) };
      const page = (await this.#xml({ method: 'GET', key: '', query })).ListBucketResult;
      if (!page) throw new MillraceError('UNAVAILABLE', `${this.location} did not answer with a list of files`);
      for (const { Key, Size, LastModified } of page.Contents ?? []) {
        const key = page.EncodingType === 'url' ? decodeURIComponent(Key.replaceAll('+', ' ')) : Key;
        // Other tools mark directories with such keys.
        if (key.endsWith('/')) continue;
        files.push({ name: key.slice(this.prefix.length), bytes: Number(Size), modifiedMs: Date.parse(LastModified) });
      }
      token = page.NextContinuationToken;
    } while (token);
    return files;
  }

  async delete(name: string): Promise<void> {
    await this.#call({ method: 'DELETE', key: this.#key(name), accept: [404] });
  }

  async #probe(): Promise<void> {
    const name = `.millrace-probe-${randomUUID()}`;
    const isCreated = await this.#create(name, Buffer.of(1));
    try {
      if (!isCreated || (await this.#create(name, Buffer.of(2)))) throw this.#unconditional();
    } finally {
      await this.delete(name).catch(() => undefined);
    }
  }

  async #create(name: string, body: Uint8Array): Promise<boolean> {
    let isRetried = false;
    const onRetry = (): void => {
      isRetried = true;
    };
    const [key, headers] = [this.#key(name), { 'If-None-Match': '*' }];
    const { ok, status } = await this.#call({ method: 'PUT', key, body, headers, accept: [412, 501], onRetry });
    if (status === 501) throw this.#unconditional();
    // The file that refused a second try may be that of the first, whose reply was lost.
    return ok || (isRetried && (await this.read(name))?.equals(body) === true);
  }

  #unconditional(): MillraceError {
    const why = 'does not honour If-None-Match, without which commits to a lake could overwrite each other';
    return new MillraceError('UNSUPPORTED', `the store of ${this.location} ${why}`);
  }

  async #putParts(key: string, first: Buffer, rest: AsyncIterable<Buffer>): Promise<void> {
    const started = await this.#xml({ method: 'POST', key, query: { uploads: '' } });
    const query = { uploadId: present(started.InitiateMultipartUploadResult, 'the id of an upload').UploadId };
    const listed: string[] = [];
    const send = async (body: Buffer): Promise<void> => {
      const partNumber = String(listed.length + 1);
      const { headers } = await this.#call({ method: 'PUT', key, query: { ...query, partNumber }, body });
      listed.push(`<Part><PartNumber>${partNumber}</PartNumber><ETag>${headers.get('etag')}</ETag></Part>`);
    };
    try {
      await send(first);
      for await (const part of rest) if (part.length > 0) await send(part);
      const body = Buffer.from(`<CompleteMultipartUpload>${listed.join('')}</CompleteMultipartUpload>`);
      // S3 can report a failure here in the body of a 200.
      if (!(await this.#xml({ method: 'POST', key, query, body })).CompleteMultipartUploadResult) {
        throw new MillraceError('UNAVAILABLE', `S3 did not complete the upload of ${quoted(key)}`);
      }
    } catch (error) {
      await this.#call({ method: 'DELETE', key, query }).catch(() => undefined);
      throw error;
    }
  }

  async #call(request: S3Request): Promise<{ ok: boolean; status: number; headers: Headers; body: Buffer }> {
    const response = await this.client.send(request);
    try {
      const body = response.ok ? Buffer.from(await response.arrayBuffer()) : Buffer.alloc(0);
      return { ok: response.ok, status: response.status, headers: response.headers, body };
    } catch (error) {
      throw this.client.unreachable(error);
    }
  }

  async #xml(request: S3Request): Promise<Reply> {
    const { XMLParser } = await import('fast-xml-parser');
    const parser = new XMLParser({ parseTagValue: false, isArray: (tag) => tag === 'Contents' });
    return parser.parse((await this.#call(request)).body);
  }

  #key(name: string): string {
    return this.prefix + checkFileName(name);
  }
}

/** Whole parts, then one that is shorter and may be empty. */
async function* inParts(chunks: Iterable<Uint8Array> | AsyncIterable<Uint8Array>): AsyncGenerator<Buffer> {
  let held: Uint8Array[] = [];
  let room = partBytes;
  for await (let chunk of chunks) {
    while (chunk.length >= room) {
      yield Buffer.concat([...held, chunk.subarray(0, room)]);
      [held, chunk, room] = [[], chunk.subarray(room), partBytes];
    }
    // The source may reuse its buffer.
    held.push(Buffer.from(chunk));
    room -= chunk.length;
  }
  yield Buffer.concat(held);
}
