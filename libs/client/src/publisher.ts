import type { Link } from '@millrace/access';
import { type Deferred, deferred, nextTurn, retrying } from '@millrace/async';
import { append, type Bus, decodeBody, encodeBody, headersFor, joinItems, traceHeaders } from '@millrace/bus';
import type { TableName } from '@millrace/model';
import type { Traces } from '@millrace/telemetry';

/** The rows of some calls, which will be one event. */
interface Shared {
  readonly rows: Uint8Array[];
  /** What the first call would have sent by itself. */
  readonly firstBody: Uint8Array;
  readonly stored: Deferred<void>;
  calls: number;
  bytes: number;
}

/** An event takes no further call beyond either of these. */
const [sharedRowsMax, sharedBytesMax] = [1024, 60 * 1024];
/** While this many are unanswered, calls gather. NATS may sync each event by itself, so fewer and larger ones are faster. */
const inFlightMax = 2;

/** Publishes one table's events. Calls that overlap share an event, in the order in which they were made. */
export class Publisher {
  readonly #subject: string;
  #open: Shared | undefined;
  #inFlight = 0;

  constructor(
    private readonly bus: Bus,
    private readonly link: Link,
    table: TableName,
  ) {
    this.#subject = bus.subjects.table('events', table);
  }

  /** `given` is a row or an array of them. An event belongs to one trace, so a call that has one is sent by itself. */
  publish(given: unknown, traces: Traces | undefined): Promise<void> {
    const body = encodeBody(given, 'msgpack');
    const bytesMax = Math.min(sharedBytesMax, this.bus.payloadBytesMax - 8);
    if (traces || body.length > bytesMax || !isReadable(body)) {
      this.#sendOpen();
      return this.#send(body, traces);
    }
    const rows = Array.isArray(given) ? Array.from(given, (row) => encodeBody(row, 'msgpack')) : [body];
    const isFull = this.#open && (this.#open.bytes + body.length > bytesMax || this.#open.rows.length >= sharedRowsMax);
    if (isFull) this.#sendOpen();
    if (!this.#open) {
      this.#open = { rows: [], firstBody: body, stored: deferred(), calls: 0, bytes: 0 };
      this.#sendSoon();
    }
    const open = this.#open;
    for (const row of rows) open.rows.push(row);
    open.calls++;
    open.bytes += body.length;
    return open.stored.promise;
  }

  #sendSoon(): void {
    void nextTurn().then(() => this.#inFlight < inFlightMax && this.#sendOpen());
  }

  #sendOpen(): void {
    if (!this.#open) return;
    const { rows, firstBody, stored, calls } = this.#open;
    this.#open = undefined;
    this.#send(calls === 1 ? firstBody : joinItems(rows, 'msgpack')).then(stored.resolve, stored.reject);
  }

  async #send(body: Uint8Array, traces?: Traces): Promise<void> {
    const headers = { ...headersFor('msgpack'), ...traceHeaders(traces), 'Nats-Msg-Id': crypto.randomUUID() };
    this.#inFlight++;
    try {
      await retrying(this.link, (timeoutMs) => append(this.bus, this.#subject, body, headers, timeoutMs));
    } finally {
      this.#inFlight--;
      this.#sendSoon();
    }
  }
}

/** A body that cannot be decoded is rejected whole, and must not take the rows of other calls with it. */
function isReadable(body: Uint8Array): boolean {
  try {
    decodeBody(joinItems([body], 'msgpack'), 'msgpack');
    return true;
  } catch {
    return false;
  }
}
