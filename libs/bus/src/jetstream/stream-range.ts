import { retrying, throwIfStopped } from '@millrace/async';
import { MillraceError } from '@millrace/model';
import type { Bus } from '../connection/bus.js';
import { nextMessages } from './next-messages.js';
import { type ReaderOptions, StreamReader } from './stream-reader.js';
import { getMessage, type QuotedMessage } from './streams.js';

/** How long a read may make no progress, which is longer than an election takes. */
const stallMsMax = 30_000;
const quietMs = 250;
/** A range of fewer sequences is asked for message by message, since a consumer takes two rounds of the cluster's Raft group. */
const shortRange = 32;

/**
 * The messages from `from` up to `to`, through lost consumers and changes of leader. A consumer may sit on a replica
 * that lags, so when it falls silent early only the stream's leader can say that nothing more is there.
 */
export async function* readRange(
  bus: Bus,
  options: ReaderOptions & { readonly from: number; readonly to: number },
  signal?: AbortSignal,
): AsyncGenerator<QuotedMessage[]> {
  const { stream, filter, from, to } = options;
  const reader = new StreamReader(bus, { ...options, takesTurns: true });
  let next = Math.max(1, from);
  let isDoubted = false;
  const fetch = (): Promise<QuotedMessage[]> => {
    if (to - from >= shortRange)
      return reader.caughtUp && isDoubted ? reader.read(quietMs, signal) : reader.readPending(signal);
    const page = { stream, filter, from: next, to, messagesMax: shortRange, bytesMax: bus.payloadBytesMax };
    return bus.flow.fetch(bus.payloadBytesMax, () => nextMessages(bus, page, signal));
  };
  const step = async (): Promise<QuotedMessage[]> => {
    const messages = await fetch();
    throwIfStopped(signal);
    if (messages.length > 0) return messages;
    const waiting = await getMessage(bus, stream, { seq: next, next_by_subj: filter });
    if (waiting === undefined || waiting.sequence > to) return [];
    isDoubted = true;
    throw new MillraceError('UNAVAILABLE', `stream ${stream} does not deliver ${filter}`);
  };
  try {
    while (next <= to) {
      const messages = await retrying({ deadlineMs: stallMsMax, signal }, step);
      next = (messages.at(-1)?.sequence ?? to) + 1;
      yield next > to + 1 ? messages.filter(({ sequence }) => sequence <= to) : messages;
    }
  } finally {
    reader.close();
  }
}
