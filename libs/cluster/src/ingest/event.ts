import { isUtf8 } from 'node:buffer';
import { inputOf, type MessageInput, type TableIo } from '@millrace/access';
import { decodeBody, formatOf, type StreamMessage } from '@millrace/bus';
import { type BodyFormat, MillraceError, stringifyJson, toBuffer, type Write } from '@millrace/model';
import { type EventsOrigin, positionOf } from './origin.js';
import type { RejectedRow } from './rejected.js';

export type RejectedEvent = RejectedRow & { readonly format: BodyFormat };

/** One message of the events stream: a row, a change event or an array of them. Each bad row is set aside alone. */
export class ParsedEvent {
  readonly position: number;
  readonly writes: Write[] = [];
  readonly rejected: RejectedEvent[] = [];
  /** For each write, the index of its row in the event. */
  readonly #indexes: number[] = [];
  readonly #format: BodyFormat;
  #rows: readonly unknown[] | undefined;

  /** `table` reads rows, or says why the table takes none. */
  constructor(
    readonly message: StreamMessage,
    table: TableIo | MillraceError,
    private readonly origin: EventsOrigin,
  ) {
    this.position = positionOf(origin, message);
    this.#format = formatOf(message);
    try {
      if (table instanceof MillraceError) throw table;
      const input = inputOf(table, message);
      if (input.isList) this.#rows = input.items;
      for (const [index, row] of input.items.entries()) this.#read(input, row, index);
    } catch (error) {
      this.rejected.push(this.rejection(undefined, error));
    }
  }

  /** Describes the refusal of one of `writes`, or of the whole event. */
  rejection(write: number | undefined, error: unknown): RejectedEvent {
    return this.#describe(write === undefined ? undefined : this.#indexes[write], error);
  }

  #read(input: MessageInput, row: unknown, index: number): void {
    try {
      input.read(row, this.writes);
      while (this.#indexes.length < this.writes.length) this.#indexes.push(index);
    } catch (error) {
      this.rejected.push(this.#describe(index, error));
    }
  }

  #describe(index: number | undefined, cause: unknown): RejectedEvent {
    const { time } = this.message;
    const error = { ...MillraceError.from(cause).toBody(), ...(this.#rows && index !== undefined && { row: index }) };
    const id = `${this.origin.id}-${this.position}-${index ?? 'all'}`;
    return { id, source: 'events', time, error, payload: this.#payload(index), format: this.#format };
  }

  #payload(index: number | undefined): string {
    const { data } = this.message;
    try {
      if (this.#rows && index !== undefined) return stringifyJson(this.#rows[index]);
      if (this.#format === 'msgpack') return stringifyJson(decodeBody(data, 'msgpack'));
    } catch {
      // What cannot be shown as JSON is kept as it came.
    }
    return toBuffer(data).toString(this.#format === 'json' && isUtf8(data) ? 'utf8' : 'base64');
  }
}
