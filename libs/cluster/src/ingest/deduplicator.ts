// NATS remembers a `Nats-Msg-Id` for a whole stream, which all tables share. So each table remembers its own.

import {
  append,
  type Bus,
  lastMessage,
  nextMessages,
  packVersioned,
  purgeBefore,
  streamState,
  unpackVersioned,
} from '@millrace/bus';
import { eventIdsStream, eventsStream } from '../stores/stores.js';
import { hasWildcard } from './backlog.js';
import type { EventMessage } from './event.js';
import { entryWords, idWindowSeconds, pushEntry, RecentIds } from './recent-ids.js';

/** The ids of events that are about to leave the events stream. */
interface IdRecord {
  /** The description of the events stream. One that is made anew counts from 1 again. */
  readonly stream: string;
  /** The table's events up to this sequence have been applied or rejected. */
  readonly upTo: number;
  /** When the event at `upTo` was stored. */
  readonly second: number;
  /** The words of `RecentIds`' entries, little-endian. */
  readonly entries: Uint8Array;
}

const recordFormatVersion = 1;
const recordBytesMax = 256 * 1024;
const loadBounds = { messagesMax: 256, bytesMax: 1024 * 1024, areSmall: true };
/** Records go this long after they have lapsed, so that one request removes many. */
const trimAfterSeconds = 10;
/** Long enough that the clocks of a node and of NATS need not agree. */
const abandonedAfterSeconds = 3600;

/** Tells which of one table's events repeat an earlier one. Only stored times decide, so a replay finds the same. */
export class Deduplicator {
  readonly #subject: string;
  readonly #ids = new RecentIds();
  /** The entries that no record has yet, and their events' sequences. */
  readonly #unsaved = { words: [] as number[], sequences: [] as number[] };
  #records: { readonly sequence: number; readonly second: number }[] = [];
  #savedUpTo = 0;
  #isLoaded = false;

  /** `stream` is the events stream's description. Records beyond the sequence `recordsEnd` are left unread. */
  constructor(
    private readonly bus: Bus,
    eventsSubject: string,
    private readonly stream: string,
    private readonly recordsEnd = Number.POSITIVE_INFINITY,
  ) {
    this.#subject = bus.subjects.of('ids', ...bus.subjects.tokensOf(eventsSubject).slice(1));
  }

  /** Takes the table's next events, and leaves out the repeats and those that a record says are dealt with. */
  async admit<T extends EventMessage>(messages: readonly T[]): Promise<T[]> {
    const admitted: T[] = [];
    const { words, sequences } = this.#unsaved;
    for (const message of messages) {
      const id = message.header('Nats-Msg-Id');
      if (id) {
        if (!this.#isLoaded) await this.#load();
        if (message.sequence <= this.#savedUpTo) continue;
        const at = words.length;
        pushEntry(words, id, Math.floor(message.time / 1000));
        if (this.#ids.has(words, at)) {
          words.length = at;
          continue;
        }
        this.#ids.add(words, at);
        sequences.push(message.sequence);
      }
      admitted.push(message);
    }
    return admitted;
  }

  /** For one that only reads, and will never `save`. */
  forgetUnsaved(): void {
    this.#unsaved.words.length = 0;
    this.#unsaved.sequences.length = 0;
  }

  /** Stores the ids of the events up to `done`, which are dealt with. Only then may those leave the events stream. */
  async save(done: number): Promise<void> {
    const { words, sequences } = this.#unsaved;
    const entriesMax = Math.floor(Math.min(recordBytesMax, this.bus.payloadBytesMax / 2) / (4 * entryWords));
    for (;;) {
      let count = 0;
      while (count < Math.min(entriesMax, sequences.length) && (sequences[count] as number) <= done) count++;
      if (count === 0) return;
      const entries = Buffer.alloc(4 * entryWords * count);
      for (let word = 0; word < entryWords * count; word++) entries.writeUInt32LE(words[word] as number, 4 * word);
      const [upTo, second] = [sequences[count - 1] as number, words[entryWords * count - 1] as number];
      const record: IdRecord = { stream: this.stream, upTo, second, entries };
      const sequence = await append(this.bus, this.#subject, packVersioned(recordFormatVersion, record));
      this.#records.push({ sequence, second });
      words.splice(0, entryWords * count);
      sequences.splice(0, count);
    }
  }

  /** Removes the records that no event can repeat, once those up to one stored at `time` have left the events stream. */
  async trim(time: number): Promise<void> {
    const earliest = Math.floor(time / 1000) - idWindowSeconds;
    if ((this.#records[0]?.second ?? earliest) >= earliest - trimAfterSeconds) return;
    const kept = this.#records.findIndex(({ second }) => second >= earliest);
    const lapsed = this.#records.splice(0, kept < 0 ? this.#records.length : kept);
    await purgeBefore(this.bus, eventIdsStream(this.bus), this.#subject, (lapsed.at(-1)?.sequence ?? 0) + 1);
  }

  async #load(): Promise<void> {
    const { bus } = this;
    const records: { sequence: number; second: number }[] = [];
    const place = { stream: eventIdsStream(bus), filter: this.#subject, ...loadBounds };
    for (let from = 1; from <= this.recordsEnd; ) {
      const messages = await nextMessages(bus, { ...place, from });
      for (const { sequence, data } of messages) {
        const record = sequence > this.recordsEnd ? undefined : recordIn(data);
        if (record?.stream !== this.stream) continue;
        const entries = Buffer.from(record.entries);
        const words = Uint32Array.from({ length: entries.length / 4 }, (_, word) => entries.readUInt32LE(4 * word));
        for (let at = 0; at < words.length; at += entryWords) this.#ids.add(words, at);
        records.push({ sequence, second: record.second });
        this.#savedUpTo = Math.max(this.#savedUpTo, record.upTo);
      }
      if (messages.length === 0) break;
      from = (messages.at(-1)?.sequence ?? 0) + 1;
    }
    this.#records = records;
    this.#isLoaded = true;
  }
}

/** Removes the last records of tables whose events have stopped. */
export async function sweepIdRecords(bus: Bus): Promise<void> {
  const stream = eventIdsStream(bus);
  for (const subject of (await streamState(bus, stream, bus.subjects.of('ids', '>'))).subjects.keys()) {
    const table = bus.subjects.tableOf(subject);
    const last = hasWildcard(table) ? undefined : await lastMessage(bus, stream, subject);
    if (!last || (recordIn(last.data)?.second ?? 0) > Date.now() / 1000 - abandonedAfterSeconds) continue;
    const { subjects: waiting } = await streamState(bus, eventsStream(bus), bus.subjects.table('events', table));
    if (waiting.size === 0) await purgeBefore(bus, stream, subject, last.sequence + 1);
  }
}

/** JetStream acknowledges an event, in JSON, on any subject that its publisher names. That is no record. */
function recordIn(data: Uint8Array): IdRecord | undefined {
  if (data.length === 0 || data[0] === '{'.charCodeAt(0)) return undefined;
  return unpackVersioned<IdRecord>(recordFormatVersion, data, "a record of events' ids");
}
