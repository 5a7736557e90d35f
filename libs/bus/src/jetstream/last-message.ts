import { MillraceError, toBuffer } from '@millrace/model';
import type { Bus } from '../connection/bus.js';
import { StreamReader } from './stream-reader.js';
import { getMessage, type StoredMessage, type StreamState, streamState } from './streams.js';

const rememberedStreamsMax = 16_384;
const deliveryMsMax = 5000;

/** The streams that lie in the cluster of each server that a bus has been connected to. */
const nearStreams = new WeakMap<object, Set<string>>();

/**
 * The newest message of a subject, as the stream's leader has it.
 *
 * The leader sends it in base64, and a leaf node's link closes on a reply that exceeds `max_payload`. From a stream in
 * another cluster it therefore comes through a consumer, and the leader only confirms that nothing follows it.
 */
export async function lastMessage(bus: Bus, stream: string, subject: string): Promise<StoredMessage | undefined> {
  const state = await stateUnlessNear(bus, stream, subject);
  if (state?.subjects.size === 0) return undefined;
  const isFar = state && !state.isNear && state.bytes > bus.quotableBytesMax;
  const last = await (isFar
    ? lastFromAfar(bus, stream, subject, state.lastSequence)
    : getMessage(bus, stream, { last_by_subj: subject }));
  return last && { sequence: last.sequence, data: toBuffer(last.data) };
}

/** Asks nothing about a stream that has been found near since the bus connected to its server. */
export async function stateUnlessNear(bus: Bus, stream: string, subject: string): Promise<StreamState | undefined> {
  const server = bus.connection.info ?? {};
  const near = nearStreams.get(server) ?? new Set();
  nearStreams.set(server, near);
  if (near.has(stream)) return undefined;
  const state = await streamState(bus, stream, subject);
  if (near.size >= rememberedStreamsMax) near.clear();
  if (state.isNear) near.add(stream);
  return state;
}

async function lastFromAfar(
  bus: Bus,
  stream: string,
  subject: string,
  end: number,
): Promise<StoredMessage | undefined> {
  const reader = new StreamReader(bus, { stream, filter: subject, from: 'last', messagesMax: 1 });
  let last: StoredMessage | undefined;
  try {
    [last] = await reader.readPending();
  } finally {
    reader.close();
  }
  // The consumer may sit on a replica that lags.
  for (const deadline = performance.now() + deliveryMsMax; (last?.sequence ?? 0) < end; ) {
    if (performance.now() > deadline) throw new MillraceError('UNAVAILABLE', `a replica of stream ${stream} is behind`);
    const next = await getMessage(bus, stream, { seq: (last?.sequence ?? 0) + 1, next_by_subj: subject });
    if (!next) break;
    last = next;
  }
  return last;
}
