import { Notifier } from '@millrace/async';
import { MillraceError } from '@millrace/model';
import type { Bus, Message, Subscription } from '../connection/bus.js';
import { jetStreamApi, type QuotedMessage } from './streams.js';

export interface StreamMessage extends QuotedMessage {
  /** How many matching messages the stream held after this one. */
  readonly pending: number;
}

export interface ReaderOptions {
  readonly stream: string;
  readonly filter: string;
  /** The first sequence to read, or the newest message that the consumer's replica has. */
  readonly from: number | 'last';
  /** With `bytesMax`, bounds the messages that are fetched and not yet taken. */
  readonly messagesMax?: number;
  readonly bytesMax?: number;
  /** Asks for the next messages while the caller works on the last ones. */
  readonly readsAhead?: boolean;
  /** For a reader of what is already stored: it takes turns with others, so that together they do not flood the connection. */
  readonly takesTurns?: boolean;
}

const pullExpiryMs = 2000;
/** A pull that has not ended this long after its expiry was lost, with its consumer or its server. */
const pullGraceMs = 2000;
const consumerIdleMs = 30_000;
const pendingCheckMs = 250;

/** Reads a stream in order, with no gap and no repeat, through a consumer of its own that it replaces when lost. */
export class StreamReader {
  readonly #arrival = new Notifier();
  #session: Session | undefined;
  #next: number | 'last';
  #closed = false;
  /** Whether the last read left nothing that the server is known to hold. */
  caughtUp = false;

  constructor(
    private readonly bus: Bus,
    private readonly options: ReaderOptions,
  ) {
    this.#next = options.from === 'last' ? 'last' : Math.max(1, options.from);
  }

  /** The next messages, or none after about `waitMs`. After a retryable error it can be called again. */
  async read(waitMs: number, signal?: AbortSignal): Promise<StreamMessage[]> {
    const deadline = performance.now() + waitMs;
    const session = this.#session ?? (await this.#open());
    while (session.inbox.length === 0 && !this.#closed && !signal?.aborted) {
      if (session.isLost()) {
        this.#drop();
        throw new MillraceError('UNAVAILABLE', `the reader of stream ${this.options.stream} lost its consumer`);
      }
      const leftMs = deadline - performance.now();
      if (leftMs <= 0) break;
      session.pull();
      await this.#arrival.wait(Math.min(leftMs, pullGraceMs), signal);
    }
    const messages = session.inbox.splice(0);
    const last = messages.at(-1);
    if (last) {
      this.#next = last.sequence + 1;
      this.caughtUp = last.pending === 0;
      if (this.options.readsAhead) session.pullAhead();
    } else if (session.isDry) this.caughtUp = true;
    return messages;
  }

  /** The next messages, however long they take, or none if the consumer has no more. */
  async readPending(signal?: AbortSignal): Promise<StreamMessage[]> {
    if (!this.#session) await this.#open();
    while (!this.caughtUp && !this.#closed && !signal?.aborted) {
      const messages = await this.read(pendingCheckMs, signal);
      if (messages.length > 0) return messages;
    }
    return [];
  }

  close(): void {
    this.#closed = true;
    this.#drop();
    this.#arrival.notify();
  }

  async #open(): Promise<Session> {
    const { stream, filter } = this.options;
    const config = {
      ...(this.#next === 'last'
        ? { deliver_policy: 'last' }
        : { deliver_policy: 'by_start_sequence', opt_start_seq: this.#next }),
      ack_policy: 'none',
      filter_subject: filter,
      inactive_threshold: consumerIdleMs * 1e6,
      mem_storage: true,
      num_replicas: 1,
    };
    type Created = { name: string; num_pending: number; config: { max_batch?: number } };
    const created = await jetStreamApi<Created>(this.bus, `CONSUMER.CREATE.${stream}`, { stream_name: stream, config });
    // The server's `max_request_batch` comes back as a limit of the consumer.
    const messagesMax = Math.min(
      this.options.messagesMax ?? 4096,
      created.config.max_batch ?? Number.POSITIVE_INFINITY,
    );
    const session = new Session(this.bus, { ...this.options, messagesMax }, created.name, this.#arrival);
    this.caughtUp = created.num_pending === 0;
    if (this.#closed) session.end();
    else this.#session = session;
    return session;
  }

  #drop(): void {
    this.#session?.end();
    this.#session = undefined;
  }
}

/** One consumer, with at most one pull under way. */
class Session {
  readonly inbox: StreamMessage[] = [];
  readonly #subject: string;
  readonly #subscription: Subscription;
  readonly #stopWatching: () => void;
  #delivered = 0;
  #wanted = 0;
  #pulledAt = 0;
  #lost = false;
  /** Set from when a pull waits for its turn until its messages have come. */
  #endTurn: (() => void) | undefined;
  /** Whether the last pull expired with no message, so that the consumer has nothing, whatever it has counted. */
  isDry = false;

  constructor(
    private readonly bus: Bus,
    private readonly options: ReaderOptions & { readonly messagesMax: number },
    private readonly consumer: string,
    private readonly arrival: Notifier,
  ) {
    this.#subject = bus.newInbox();
    this.#subscription = bus.subscribe(this.#subject, (message) => this.#receive(message));
    this.#stopWatching = bus.onDisconnect(() => {
      this.#lost = true;
      arrival.notify();
    });
  }

  isLost(): boolean {
    return this.#lost || (this.#wanted > 0 && performance.now() - this.#pulledAt > pullExpiryMs + pullGraceMs);
  }

  pull(): void {
    if (this.#wanted > 0 || this.#endTurn) return;
    const { bytesMax = 4 * 1024 * 1024, takesTurns } = this.options;
    // A pull that is smaller than the next message would never get it.
    const bytes = Math.max(bytesMax, (this.bus.connection.info?.max_payload ?? 0) + 4096);
    if (takesTurns) this.#endTurn = this.bus.flow.expect(bytes, () => this.#orLost(() => this.#request(bytes)));
    else this.#request(bytes);
  }

  #request(bytes: number): void {
    const { stream, messagesMax } = this.options;
    const request = JSON.stringify({ batch: messagesMax, max_bytes: bytes, expires: pullExpiryMs * 1e6 });
    const subject = `$JS.API.CONSUMER.MSG.NEXT.${stream}.${this.consumer}`;
    this.bus.publish(subject, Buffer.from(request), undefined, this.#subject);
    this.#wanted = messagesMax;
    this.#pulledAt = performance.now();
  }

  /** A failure here shows at the next pull, and must not lose the messages that have been taken. */
  pullAhead(): void {
    this.#orLost(() => this.pull());
  }

  #orLost(send: () => void): void {
    try {
      send();
    } catch {
      this.#lost = true;
    }
  }

  end(): void {
    this.#endTurn?.();
    this.#subscription.unsubscribe();
    this.#stopWatching();
    // The server drops an idle consumer by itself, so a failure here costs nothing.
    jetStreamApi(this.bus, `CONSUMER.DELETE.${this.options.stream}.${this.consumer}`).catch(() => undefined);
  }

  #receive(message: Message): void {
    if (this.#lost) return;
    const { reply } = message;
    if (reply === undefined) {
      // A status ends the pull: 408 when it expired, 409 when its bytes ran out or its consumer went away.
      this.isDry = message.status === 408 && this.#wanted === this.options.messagesMax;
      this.#wanted = 0;
      this.#lost = message.status !== 408 && message.header('Nats-Pending-Messages') === undefined;
    } else {
      this.#accept(message, reply);
    }
    if (this.#endTurn && (this.#wanted === 0 || this.inbox.at(-1)?.pending === 0)) {
      this.#endTurn();
      this.#endTurn = undefined;
    }
    if (this.inbox.length <= 1) this.arrival.notify();
  }

  #accept(message: Message, reply: string): void {
    const delivery = new Delivery(message, reply);
    if (delivery.count !== ++this.#delivered) {
      this.#lost = true;
      return;
    }
    this.#wanted--;
    this.isDry = false;
    this.inbox.push(delivery);
  }
}

/** Where each token of the reply subject that is being read starts. */
const tokenStarts = new Int32Array(16);

/** The reply subject has the stream sequence, the count of deliveries, the time and the pending count, in this order. */
class Delivery implements StreamMessage {
  readonly sequence: number;
  readonly count: number;
  readonly pending: number;
  readonly data: Uint8Array;
  readonly #timeAt: number;

  constructor(
    private readonly message: Message,
    private readonly reply: string,
  ) {
    let tokens = 1;
    for (let at = reply.indexOf('.'); at >= 0; at = reply.indexOf('.', at + 1)) tokenStarts[tokens++] = at + 1;
    const first = tokens === 9 ? 5 : 7;
    this.sequence = numberAt(reply, tokenStarts[first] as number);
    this.count = numberAt(reply, tokenStarts[first + 1] as number);
    this.#timeAt = tokenStarts[first + 2] as number;
    this.pending = numberAt(reply, tokenStarts[first + 3] as number);
    this.data = message.data;
  }

  /** The subject has nanoseconds, of which a double holds too few digits. */
  get time(): number {
    return Number(this.reply.slice(this.#timeAt, this.reply.indexOf('.', this.#timeAt) - 6));
  }

  get subject(): string {
    return this.message.subject;
  }

  header(name: string): string | undefined {
    return this.message.header(name);
  }
}

function numberAt(subject: string, start: number): number {
  let value = 0;
  for (let at = start; at < subject.length && subject[at] !== '.'; at++)
    value = 10 * value + subject.charCodeAt(at) - 48;
  return value;
}
