import { isUtf8 } from 'node:buffer';
import { decodedInputOf, inputOf, type MessageInput, TableIo } from '@millrace/access';
import { decodeBody, formatOf, type StreamMessage } from '@millrace/bus';
import {
  type BodyFormat,
  Expansion,
  expansionAtMost,
  MiB,
  MillraceError,
  stringifyJson,
  type TableCodec,
  toBuffer,
  type Write,
  weightOf,
} from '@millrace/model';
import { type EventsOrigin, positionOf } from './origin.js';
import type { RejectedRow } from './rejected.js';

export type RejectedEvent = RejectedRow & { readonly format: BodyFormat };

export type EventMessage = Pick<StreamMessage, 'sequence' | 'time' | 'data' | 'header'>;

/** Rows that have been read, and are sent together: those of some whole events, or one part of a large one. */
export class Slice {
  readonly writes: Write[] = [];
  /** For each write, its event and the index of its row there. */
  readonly events: ParsedEvent[] = [];
  readonly indexes: number[] = [];
  readonly rejected: RejectedEvent[] = [];
  /** About the memory that they take. */
  bytes = 0;
  /** The event that was read last, which may have had no row. */
  last: ParsedEvent | undefined;
}

/** An event that may expand beyond this is written in parts. Raising it would apply an unfinished one's rows twice. */
export const wholeBytesMax = 32 * MiB;
const partBytesMax = 4 * MiB;
/** What a rejected row takes. */
const rejectionBytes = 512;
/** What a write that is held encoded takes beyond its bytes. */
const encodedWriteBytes = 128;
/** A larger body is not decoded only to be shown. */
const shownBytesMax = MiB;

/** The most that an event expands to if it is read at once. */
export function wholeBytesOf({ table }: TableCodec, rows: number, bodyBytes: number): number {
  return expansionAtMost(table, rows, bodyBytes) + rows * rejectionBytes;
}

/** All the writes of an event that another node has read without a fault, with the index of each one's row. */
export interface ReadEvent {
  readonly writes: readonly Write[];
  readonly indexes: readonly number[];
  /** Of their encoding. */
  readonly bytes: number;
}

/** One message of the events stream: a row, a change event or an array of them. Each bad row is set aside alone. */
export class ParsedEvent {
  readonly position: number;
  /** Whether `read` gives a part at a time. Once that is so for an event, no change to its table undoes it. */
  readonly isInParts: boolean = false;
  /** The most memory that one `read` takes, apart from a single large row. */
  readonly bytesAtMost: number = 0;
  readonly #format: BodyFormat;
  #input: MessageInput | undefined;
  readonly #refusal: unknown;
  #asSent: MessageInput | undefined;
  #next = 0;

  /** Parses the body, unless it has been read `ahead`, and expands no row. `table` may instead say why the event is refused. */
  constructor(
    readonly message: EventMessage,
    private readonly table: TableCodec | MillraceError,
    private readonly origin: EventsOrigin,
    private readonly ahead?: ReadEvent,
  ) {
    this.position = positionOf(origin, message);
    this.#format = formatOf(message);
    if (ahead) {
      this.bytesAtMost = ahead.bytes + ahead.writes.length * rejectionBytes;
      return;
    }
    try {
      if (table instanceof MillraceError) throw table;
      this.#input = inputOf(TableIo.of(table), message);
      const bytes = wholeBytesOf(table, this.#input.items.length, message.data.length);
      this.isInParts = bytes > wholeBytesMax;
      this.bytesAtMost = this.isInParts ? partBytesMax : bytes;
    } catch (error) {
      this.#refusal = error;
    }
  }

  get isRead(): boolean {
    return this.#next >= (this.#input?.items.length ?? 0);
  }

  /** Adds the event's rows, or their next part, to a slice. */
  read(slice = new Slice()): Slice {
    const { writes, events, indexes, rejected } = slice;
    const input = this.#input;
    const { table } = this;
    slice.last = this;
    if (this.ahead) return this.#addAhead(slice, this.ahead);
    if (!input || table instanceof MillraceError) {
      rejected.push(this.rejection(undefined, this.#refusal));
      return slice;
    }
    const expansion = new Expansion(table.schema);
    const writesBefore = writes.length;
    const rejectedBefore = rejected.length;
    let bytes = 0;
    // A part's values count too, which keeps it below the limit on one write.
    let valueBytes = 0;
    while (!this.isRead && !(this.isInParts && bytes + valueBytes >= partBytesMax)) {
      const index = this.#next++;
      try {
        input.read(input.items[index], writes);
      } catch (error) {
        rejected.push(this.rejection(index, error));
      }
      while (indexes.length < writes.length) {
        if (this.isInParts)
          for (const value of (writes[indexes.length] as Write).row) if (value) valueBytes += weightOf(value);
        events.push(this);
        indexes.push(index);
      }
      bytes = expansion.bytes(writes.length - writesBefore) + (rejected.length - rejectedBefore) * rejectionBytes;
    }
    slice.bytes += bytes;
    return slice;
  }

  /** Describes the refusal of the row at `index`, or of the whole event. */
  rejection(index: number | undefined, cause: unknown): RejectedEvent {
    const { time } = this.message;
    if (this.ahead) this.#input ??= inputOf(TableIo.of(this.table as TableCodec), this.message);
    const row = this.#input?.isList ? index : undefined;
    const error = { ...MillraceError.from(cause).toBody(), ...(row !== undefined && { row }) };
    const id = `${this.origin.id}-${this.position}-${index ?? 'all'}`;
    return { id, source: 'events', time, error, payload: this.#payload(row), format: this.#format };
  }

  #addAhead(slice: Slice, { writes, indexes, bytes }: ReadEvent): Slice {
    for (let at = 0; at < writes.length; at++) {
      slice.writes.push(writes[at] as Write);
      slice.indexes.push(indexes[at] as number);
      slice.events.push(this);
    }
    slice.bytes += bytes + writes.length * encodedWriteBytes;
    return slice;
  }

  #itemAsSent(row: number): unknown {
    const { table, message } = this;
    this.#asSent ??= this.#input?.isScanned ? decodedInputOf(TableIo.of(table as TableCodec), message) : this.#input;
    return this.#asSent?.items[row];
  }

  #payload(row: number | undefined): string {
    const { data } = this.message;
    try {
      if (row !== undefined) return stringifyJson(this.#itemAsSent(row));
      if (this.#format === 'msgpack' && data.length <= shownBytesMax) return stringifyJson(decodeBody(data, 'msgpack'));
    } catch {
      // What cannot be shown as JSON is kept as it came.
    }
    return toBuffer(data).toString(this.#format === 'json' && isUtf8(data) ? 'utf8' : 'base64');
  }
}
