import { randomBytes } from 'node:crypto';
import type { ClusterContext } from '@millrace/cluster';
import { type BodyFormat, MillraceError } from '@millrace/model';
import { type PagedReply, Pager } from './pager.js';

/** Asks for the page that a cursor names, on the subject that gave the cursor out. */
export interface CursorRequest {
  readonly cursor: string;
  readonly subject: string;
  readonly format: BodyFormat;
  readonly close: boolean;
}

interface OpenCursor {
  readonly subject: string;
  readonly pager: Pager;
  readonly expiry: NodeJS.Timeout;
  /** The page that was asked for last. Asking again repeats it, so a lost reply loses no rows. */
  last: { readonly number: number; readonly body: Promise<Uint8Array> } | undefined;
  isReading: boolean;
}

/** The oldest cursor is closed when a node has more than this many. */
const cursorsMax = 256;
const cursorIdleMs = 60_000;
/** A finished cursor only waits for a repeat of its last page. */
const finishedIdleMs = 5000;
const pageMsMax = 15 * 60_000;
/** A version, the node, a secret and a page number. */
const cursorPattern = /^c1:([\w-]{1,250}):([0-9a-f]{32}):(\d{1,15})$/;

export function looksLikeCursor(value: unknown): boolean {
  return typeof value === 'string' && cursorPattern.test(value);
}

/** Results that are partly sent. A cursor lives on one node, and any other passes its requests on. */
export class Cursors {
  /** Least recently used first. */
  readonly #open = new Map<string, OpenCursor>();

  constructor(private readonly cluster: ClusterContext) {
    cluster.peers.handle('cursor', (request: CursorRequest) => this.#serve(request));
  }

  /** The first page of a reply. */
  async start(subject: string, format: BodyFormat, reply: PagedReply): Promise<Uint8Array> {
    const pager = new Pager(reply);
    const secret = randomBytes(16).toString('hex');
    const body = await this.#read(pager, format, secret, 0);
    if (pager.isDone) return body;
    const expiry = setTimeout(() => this.#expire(secret), cursorIdleMs).unref();
    this.#open.set(secret, { subject, pager, expiry, last: undefined, isReading: false });
    if (this.#open.size > cursorsMax) this.#close(this.#open.keys().next().value as string);
    return body;
  }

  /** A later page, or nothing after `close`. */
  async resume(request: CursorRequest): Promise<Uint8Array | null> {
    const node = cursorPattern.exec(request.cursor)?.[1];
    if (node === undefined) throw notFound();
    const page = await this.cluster.peers.askWhileMember<Uint8Array | null>(node, 'cursor', request, pageMsMax);
    if (page === undefined) throw notFound();
    return page;
  }

  closeAll(): void {
    for (const secret of [...this.#open.keys()]) this.#close(secret);
  }

  async #serve({ cursor, subject, format, close }: CursorRequest): Promise<Uint8Array | null> {
    const [, , secret = '', digits] = cursorPattern.exec(cursor) ?? [];
    const open = this.#open.get(secret);
    const number = Number(digits);
    if (open?.subject !== subject) throw notFound();
    if (close) return this.#close(secret);
    if (open.last?.number === number) return open.last.body;
    if (number !== (open.last?.number ?? 0) + 1 || open.isReading || open.pager.isDone) throw notFound();
    this.#open.delete(secret);
    this.#open.set(secret, open);
    open.isReading = true;
    open.last = { number, body: this.#read(open.pager, format, secret, number) };
    try {
      return await open.last.body;
    } finally {
      open.isReading = false;
      open.expiry.refresh();
      if (open.pager.isDone) setTimeout(() => this.#close(secret), finishedIdleMs).unref();
    }
  }

  async #read(pager: Pager, format: BodyFormat, secret: string, number: number): Promise<Uint8Array> {
    const { bus, peers } = this.cluster;
    try {
      const body = await pager.page(format, bus.payloadBytesMax, `c1:${peers.self}:${secret}:${number + 1}`);
      if (pager.isDone) pager.close();
      return body;
    } catch (error) {
      pager.isDone = true;
      pager.close();
      throw error;
    }
  }

  #expire(secret: string): void {
    if (!this.#open.get(secret)?.isReading) this.#close(secret);
  }

  #close(secret: string): null {
    const open = this.#open.get(secret);
    this.#open.delete(secret);
    clearTimeout(open?.expiry);
    open?.pager.close();
    return null;
  }
}

function notFound(): MillraceError {
  const why = `it is not one of this subject, has been idle for ${cursorIdleMs / 1000} seconds, or its node has stopped`;
  return new MillraceError('CURSOR_NOT_FOUND', `the cursor is unknown: ${why}`);
}
