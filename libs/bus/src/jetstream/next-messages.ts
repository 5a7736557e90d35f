import { throwIfStopped } from '@millrace/async';
import type { Bus } from '../connection/bus.js';
import { stateUnlessNear } from './last-message.js';
import { StreamReader } from './stream-reader.js';
import { getMessage, type QuotedMessage } from './streams.js';

interface Page {
  readonly stream: string;
  readonly filter: string;
  readonly from: number;
  /** A page ends once it has reached any of these three. */
  readonly to?: number;
  readonly messagesMax: number;
  readonly bytesMax: number;
  /** Set when no message exceeds the bus's `quotableBytesMax`. */
  readonly areSmall?: boolean;
}

/**
 * The first messages under a filter from a sequence on, asked of the stream's leader one by one, with no consumer.
 * Behind a leaf node, large ones take a consumer for the moment, whose replica may not have them yet.
 */
export async function nextMessages(bus: Bus, page: Page, signal?: AbortSignal): Promise<QuotedMessage[]> {
  const { stream, filter, to = Number.POSITIVE_INFINITY } = page;
  const state = page.areSmall ? undefined : await stateUnlessNear(bus, stream, filter);
  if (state?.subjects.size === 0) return [];
  if (state && !state.isNear) {
    const reader = new StreamReader(bus, page);
    return reader.readPending(signal).finally(() => reader.close());
  }
  const messages: QuotedMessage[] = [];
  for (let [seq, bytes] = [page.from, 0]; seq <= to && messages.length < page.messagesMax && bytes < page.bytesMax; ) {
    throwIfStopped(signal);
    const message = await getMessage(bus, stream, { seq, next_by_subj: filter });
    if (!message) break;
    messages.push(message);
    [seq, bytes] = [message.sequence + 1, bytes + message.data.length];
  }
  return messages;
}
