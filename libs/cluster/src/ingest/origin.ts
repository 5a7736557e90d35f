import {
  type Bus,
  type KeyValueStore,
  packVersioned,
  type StreamMessage,
  streamState,
  unpackVersioned,
} from '@millrace/bus';
import { ignoring } from '@millrace/model';

/**
 * Gives each event the writer and the position under which buckets know it. The two also choose its bucket in a log
 * table without a bucket key, and name its rejected rows, so they stay the same through a restore.
 */
export interface EventsOrigin {
  /** Differs between two streams whose positions have nothing to do with each other. */
  readonly id: string;
  /** An event's position is this plus its sequence, unless a restore has put it there. */
  readonly base: number;
  /** The events up to this sequence come from a backup, and have their position in a header. */
  readonly restoredUpTo: number;
  /** The positions of restored events that leave no room for that header. */
  readonly large: readonly (readonly [sequence: number, position: number])[];
}

export interface StoredOrigin extends EventsOrigin {
  /** The description of the stream that it belongs to. A stream that is made anew counts from 1 again. */
  readonly stream: string;
}

export const positionHeader = 'Millrace-Position';

const originKey = 'events';
const originFormatVersion = 1;

export function eventsWriter({ id }: Pick<EventsOrigin, 'id'>): string {
  return `events:${id}`;
}

export function positionOf(origin: EventsOrigin, message: Pick<StreamMessage, 'sequence' | 'header'>): number {
  if (message.sequence > origin.restoredUpTo) return origin.base + message.sequence;
  const large = origin.large.find(([each]) => each === message.sequence);
  return large?.[1] ?? (Number(message.header(positionHeader)) || origin.base + message.sequence);
}

/**
 * The origin of a stream, which is stored when it is first asked for. Its id is the stream's time of creation as NATS
 * reports it then: buckets may already know that id from nodes that store no origin, and NATS may later report another.
 */
export async function originOf(bus: Bus, stream: string, control: KeyValueStore): Promise<StoredOrigin> {
  for (;;) {
    const [{ value, revision }, state] = await Promise.all([control.get(originKey), streamState(bus, stream)]);
    const stored = value && unpackVersioned<StoredOrigin>(originFormatVersion, value, "the events' origin");
    if (stored?.stream === state.description) return stored;
    const id = Date.parse(state.created).toString(36);
    const fresh: StoredOrigin = { id, base: 0, restoredUpTo: 0, large: [], stream: state.description };
    await control
      .put(originKey, packVersioned(originFormatVersion, fresh), revision)
      .catch(ignoring('VERSION_CONFLICT'));
  }
}

/** Makes a stream continue the events of another. No table may exist meanwhile. */
export async function replaceOrigin(
  bus: Bus,
  stream: string,
  control: KeyValueStore,
  origin: EventsOrigin,
): Promise<void> {
  const stored: StoredOrigin = { ...origin, stream: (await streamState(bus, stream)).description };
  const { revision } = await control.get(originKey);
  await control.replace(originKey, packVersioned(originFormatVersion, stored), revision);
}
