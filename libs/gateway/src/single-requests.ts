// Requests for one row, in JSON and with no header, are served together with the others that arrive in the same read of the
// connection. Whatever is unusual about one is left to the general way, which alone decides why a request is refused.
import type { Message } from '@millrace/bus';
import type { MillraceError } from '@millrace/model';

export interface SingleRequests {
  /** Returns false, having done nothing, for a request that must go the general way. */
  take(request: Message, outcomes: Outcomes): boolean;
}

/** What becomes of the requests that have been taken. Each gets exactly one of these calls, which must not throw. */
export interface Outcomes {
  answer(request: Message, reply: Uint8Array): void;
  refuse(request: Message, error: MillraceError): void;
  /** The request has had no effect, and must go the general way. */
  giveBack(request: Message): void;
}

/** Each bucket has its own batches, so one that is unavailable holds up no request for another. */
export const batchRequestsMax = 1024;
export const bodyBytesMax = 16 * 1024;
