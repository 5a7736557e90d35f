// Waiting events and rejected rows, on their way out of a cluster and into another.
import { formatHeader } from '@millrace/access';
import { append, fence, type Headers, lastMessage, type QuotedMessage, readRange } from '@millrace/bus';
import {
  Deduplicator,
  type EventsOrigin,
  eventsStream,
  positionHeader,
  positionOf,
  rejectedStream,
  type StoredOrigin,
} from '@millrace/cluster';
import { hasCode, MillraceError } from '@millrace/model';
import type { Cut } from './cut.js';
import type { MessageRecord } from './format.js';
import { patiently, type Site } from './site.js';

/** Those that decide how a body is read. */
const keptHeaders = ['Content-Type', formatHeader, 'Millrace-Version'];

/**
 * Leaves out the events that repeat an id, since a restored event has none. `idsEnd` is where the records of ids ended
 * once history was pinned, so the events that they cover were applied before the cut.
 */
export async function* messagesOf(
  site: Site,
  cut: Cut,
  origin: StoredOrigin,
  idsEnd: number,
): AsyncGenerator<MessageRecord> {
  const { bus, signal } = site;
  const repeatsBySubject = new Map<string, Deduplicator>();
  const isRepeat = async (message: QuotedMessage): Promise<boolean> => {
    if (!message.header('Nats-Msg-Id')) return false;
    const repeats =
      repeatsBySubject.get(message.subject) ?? new Deduplicator(bus, message.subject, origin.stream, idsEnd);
    repeatsBySubject.set(message.subject, repeats);
    const admitted = await patiently(site, () => repeats.admit([message]));
    repeats.forgetUnsaved();
    return admitted.length === 0;
  };
  const streams = [
    [eventsStream(bus), 'events', cut.events, (message: QuotedMessage) => positionOf(origin, message)],
    [rejectedStream(bus), 'dead', cut.rejected, (message: QuotedMessage) => message.sequence],
  ] as const;
  for (const [stream, kind, { lastSequence: to }, sequenceOf] of streams) {
    const range = { stream, filter: bus.subjects.of(kind, '*', '*'), from: 1, to };
    for await (const messages of readRange(bus, range, signal)) {
      for (const message of messages) {
        const { subject, data } = message;
        const tokens = bus.subjects.tokensOf(subject);
        // Such a subject names no table, and could not be fenced.
        if (tokens.some((token) => token === '*' || token === '>')) continue;
        if (kind === 'events' && (await isRepeat(message))) continue;
        const headers = Object.fromEntries(
          keptHeaders.flatMap((name) =>
            message.header(name) === undefined ? [] : [[name, message.header(name) as string]],
          ),
        );
        yield { kind: 'message', tokens, sequence: sequenceOf(message), headers, data };
      }
    }
  }
}

/** Puts a backup's messages into empty streams, and notes where the events went. */
export class MessageRestore {
  /** The newest sequence of each subject. */
  readonly #tails = new Map<string, number>();
  readonly #large: [sequence: number, position: number][] = [];
  #last = 0;

  constructor(private readonly site: Site) {}

  get placed(): Pick<EventsOrigin, 'restoredUpTo' | 'large'> {
    return { restoredUpTo: this.#last, large: this.#large };
  }

  async put({ tokens, sequence: position, headers, data }: MessageRecord): Promise<void> {
    const { bus } = this.site;
    const subject = bus.subjects.of(...tokens);
    if (tokens[0] !== 'events') return void (await patiently(this.site, () => append(bus, subject, data, headers)));
    const tail = this.#tails.get(subject) ?? 0;
    try {
      this.#last = await this.#putFenced(subject, data, { ...headers, [positionHeader]: String(position) }, tail);
    } catch (error) {
      if (!hasCode(error, 'LIMIT_EXCEEDED')) throw error;
      // Without room for a fence, it is sent only once.
      this.#last = await append(bus, subject, data, Object.keys(headers).length > 0 ? headers : undefined);
      this.#large.push([this.#last, position]);
    }
    this.#tails.set(subject, this.#last);
  }

  /** The fence makes sure that a repeat stores nothing twice, and that nobody else's event comes between two. */
  #putFenced(subject: string, data: Uint8Array, headers: Headers, tail: number): Promise<number> {
    const { bus } = this.site;
    let attempts = 0;
    return patiently(this.site, async () => {
      attempts++;
      try {
        return await append(bus, subject, data, { ...headers, ...fence(tail) });
      } catch (error) {
        if (!hasCode(error, 'VERSION_CONFLICT')) throw error;
        const last = await lastMessage(bus, eventsStream(bus), subject);
        if (attempts > 1 && last && Buffer.compare(last.data, data) === 0) return last.sequence;
        throw new MillraceError('IN_USE', `somebody publishes on ${subject}; stop them, and run the restore again`);
      }
    });
  }
}
