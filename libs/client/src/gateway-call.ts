import { retrying } from '@millrace/async';
import { type Bus, decodeBody, encodeBody, headersFor, type Message, NoResponders } from '@millrace/bus';
import { type ErrorBody, MillraceError } from '@millrace/model';

export interface GatewayCall {
  readonly subject: string;
  readonly body: object;
  /** It does no harm when it arrives twice. Any other is sent again only if it certainly reached nobody. */
  readonly isRepeatable: boolean;
  /** For how long it is retried. */
  readonly deadlineMs: number;
  readonly signal: AbortSignal;
}

/** The node then sends an empty message each second until it answers. */
const headers = { ...headersFor('msgpack'), 'Millrace-Heartbeat': 'true' };

/** A node counts as lost when it has been silent for a third of the deadline, within these bounds. */
const silentSecondsMin = 3;
const silentSecondsMax = 10;
/** The longest that a timer can run. A node that is heard may take as long as it needs. */
const replyMsMax = 2 ** 31 - 1;

/** Sends one request to a public subject, and returns its reply or throws the error in it. */
export async function callGateway<T>(bus: Bus, call: GatewayCall): Promise<T> {
  const outcome = await retrying(call, () =>
    requestOnce(bus, call).catch((error: unknown) => {
      if (call.isRepeatable || error instanceof NoResponders) throw error;
      return MillraceError.from(error);
    }),
  );
  if (outcome instanceof MillraceError) throw outcome;
  const reply = decodeBody(outcome.data, 'msgpack') as unknown as T & { error?: ErrorBody };
  if (reply.error) throw MillraceError.fromBody(reply.error);
  return reply;
}

async function requestOnce(bus: Bus, { subject, body, deadlineMs, signal }: GatewayCall): Promise<Message> {
  const patience = Math.min(silentSecondsMax, Math.max(silentSecondsMin, Math.floor(deadlineMs / 3000)));
  const abort = new AbortController();
  const stop = (): void => abort.abort(signal.reason);
  // Ticks are counted instead of time, so that a stall of this process is not taken for silence of the node.
  let silentSeconds = 0;
  const ticker = setInterval(() => {
    if (++silentSeconds < patience) return;
    const fault = `the node that took the request on ${subject} has been silent for ${patience} seconds`;
    abort.abort(new MillraceError('TIMEOUT', `${fault}; it may or may not have carried it out`));
  }, 1000);
  const collect = (message: Message): Message | undefined => {
    silentSeconds = 0;
    return message.data.length > 0 ? message : undefined;
  };
  signal.addEventListener('abort', stop);
  try {
    return await bus.exchange(subject, [encodeBody(body, 'msgpack')], replyMsMax, collect, headers, abort.signal);
  } finally {
    clearInterval(ticker);
    signal.removeEventListener('abort', stop);
  }
}
