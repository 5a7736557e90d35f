// NATS drops a connection for which it holds more than `max_pending`, 64 MiB by default. Both directions are therefore
// bounded by what may still be unread, and not by what is unanswered, so that a slow actor or stream holds up no other.

import { ByteWindow } from '@millrace/async';
import { hasCode, MiB, MillraceError } from '@millrace/model';
import type { Bus } from './bus.js';

/** Several senders may share one receiver. */
const sentBytesMax = 8 * MiB;
const fetchedBytesMax = 32 * MiB;
/** A request of this size needs no room, so lookups and control messages pass those that wait. */
const smallBytesMax = 2048;
/** What takes longer than this may have been read all the same, which is then worth a question. */
const promptMs = 100;
const receiptTimeoutMs = 500;

export class FlowControl {
  readonly #sent = new ByteWindow(sentBytesMax);
  readonly #fetched = new ByteWindow(fetchedBytesMax);
  /** How many requests wait on each subject, where they keep their order. */
  readonly #queued = new Map<string, number>();

  constructor(private readonly bus: Bus) {}

  /**
   * Runs `request` once there is room for an internal request of `bytes`. That room stays taken after a timeout, until the
   * receiver has read the request, or retries would pile up before a stalled node. The wait ends if nothing moves for `timeoutMs`.
   */
  send<T>(subject: string, bytes: number, timeoutMs: number, request: () => Promise<T>): Promise<T> {
    if (bytes <= smallBytesMax && !this.#queued.has(subject)) return request();
    return new Promise((resolve, reject) => {
      let { progress } = this.#sent;
      let isRead = false;
      const patience = setInterval(() => {
        if (progress === this.#sent.progress) {
          stopWaiting();
          leave();
          reject(new MillraceError('TIMEOUT', `earlier requests have not been read by their node in ${timeoutMs} ms`));
        }
        progress = this.#sent.progress;
      }, timeoutMs);
      const stopWaiting = (): void => {
        clearInterval(patience);
        this.#count(subject, -1);
      };
      const start = (): void => {
        stopWaiting();
        const release = (): void => {
          isRead = true;
          clearTimeout(timer);
          leave();
        };
        const timer = setTimeout(() => void this.#receipt(subject, () => isRead).then(release), promptMs);
        const reply = request();
        reply.then(release, (error: unknown) => hasCode(error, 'TIMEOUT') || release());
        resolve(reply);
      };
      this.#count(subject, 1);
      const leave = this.#sent.enter(bytes, start);
    });
  }

  /** Calls `ask`, which must not throw, once there is room for an answer of `bytes`. The result says that it has come, or is not wanted. */
  expect(bytes: number, ask: () => void): () => void {
    let timer: NodeJS.Timeout | undefined;
    const leave = this.#fetched.enter(bytes, () => {
      // The server's answer to a ping comes after all else that it holds for this connection.
      timer = setTimeout(() => void this.bus.flush().then(leave, leave), promptMs);
      ask();
    });
    return () => {
      clearTimeout(timer);
      leave();
    };
  }

  /** Runs `request` once there is room for a reply of `bytes`. */
  fetch<T>(bytes: number, request: () => Promise<T>): Promise<T> {
    return new Promise((resolve) => {
      const done = this.expect(bytes, () => resolve(request().finally(() => done())));
    });
  }

  /** A node refuses an empty request as soon as it reads it, by when it has read all that was sent before. */
  async #receipt(subject: string, isRead: () => boolean): Promise<void> {
    for (let isSilent = true; isSilent && !isRead(); ) {
      isSilent = await this.bus.request(subject, new Uint8Array(), receiptTimeoutMs).then(
        () => false,
        (error: unknown) => hasCode(error, 'TIMEOUT'),
      );
    }
  }

  #count(subject: string, change: number): void {
    const count = (this.#queued.get(subject) ?? 0) + change;
    if (count > 0) this.#queued.set(subject, count);
    else this.#queued.delete(subject);
  }
}
