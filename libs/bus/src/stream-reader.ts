import { MillraceError } from '@millrace/model';
import { Notifier } from './async.js';
import type { Bus, Message, Subscription } from './bus.js';
import { jetStreamApi, type StoredMessage } from './streams.js';

export interface StreamMessage extends StoredMessage, Pick<Message, 'subject' | 'header'> {
  /** When the server stored it, in milliseconds since 1970. */
  readonly time: number;
  /** How many matching messages the stream held after this one. */
  readonly pending: number;
}

export interface ReaderOptions {
  readonly stream: string;
  readonly filter: string;
  /** The first sequence to read. */
  readonly from: number;
  /** With `bytesMax`, bounds the messages that are fetched and not yet taken. */
  readonly messagesMax?: number;
  readonly bytesMax?: number;
  /** Asks for the next messages while the caller works on the last ones. */
  readonly readsAhead?: boolean;
}

const pullExpiryMs = 2000;
/** A pull that has not ended this long after its expiry was lost, with its consumer or its server. */
const pullGraceMs = 2000;
const consumerIdleMs = 30_000;

/** Reads a stream in order, with no gap and no repeat, through a consumer of its own that it replaces when lost. */
export class StreamReader {
  readonly #arrival = new Notifier();
  #session: Session | undefined;
  #next: number;
  #closed = false;
  /** Whether the last read left nothing that the server is known to hold. */
  caughtUp = false;

  constructor(
    private readonly bus: Bus,
    private readonly options: ReaderOptions,
  ) {
    this.#next = Math.max(1, options.from);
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
    }
    return messages;
  }

  close(): void {
    this.#closed = true;
    this.#drop();
    this.#arrival.notify();
  }

  async #open(): Promise<Session> {
    const { stream, filter } = this.options;
    const config = {
      deliver_policy: 'by_start_sequence',
      opt_start_seq: this.#next,
      ack_policy: 'none',
      filter_subject: filter,
      inactive_threshold: consumerIdleMs * 1e6,
      mem_storage: true,
      num_replicas: 1,
    };
    type Created = { name: string; num_pending: number };
    const created = await jetStreamApi<Created>(this.bus, `CONSUMER.CREATE.${stream}`, { stream_name: stream, config });
    const session = new Session(this.bus, this.options, created.name, this.#arrival);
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

  constructor(
    private readonly bus: Bus,
    private readonly options: ReaderOptions,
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
    if (this.#wanted > 0) return;
    const { stream, messagesMax = 4096, bytesMax = 4 * 1024 * 1024 } = this.options;
    // A pull that is smaller than the next message would never get it.
    const bytes = Math.max(bytesMax, (this.bus.connection.info?.max_payload ?? 0) + 4096);
    const request = JSON.stringify({ batch: messagesMax, max_bytes: bytes, expires: pullExpiryMs * 1e6 });
    const subject = `$JS.API.CONSUMER.MSG.NEXT.${stream}.${this.consumer}`;
    this.bus.publish(subject, Buffer.from(request), undefined, this.#subject);
    this.#wanted = messagesMax;
    this.#pulledAt = performance.now();
  }

  /** A failure here shows at the next pull, and must not lose the messages that have been taken. */
  pullAhead(): void {
    try {
      this.pull();
    } catch {
      this.#lost = true;
    }
  }

  end(): void {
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
      this.#wanted = 0;
      this.#lost = message.status !== 408 && message.header('Nats-Pending-Messages') === undefined;
    } else {
      this.#accept(message, reply);
    }
    if (this.inbox.length <= 1) this.arrival.notify();
  }

  #accept(message: Message, reply: string): void {
    const delivery = new Delivery(message, reply.split('.'));
    if (delivery.count !== ++this.#delivered) {
      this.#lost = true;
      return;
    }
    this.#wanted--;
    this.inbox.push(delivery);
  }
}

/** The reply subject ends in the stream sequence, the count of deliveries, the time and the pending count. */
class Delivery implements StreamMessage {
  readonly sequence: number;
  readonly count: number;
  readonly data: Uint8Array;
  readonly #time: string | undefined;
  readonly #pending: string | undefined;

  constructor(
    private readonly message: Message,
    tokens: readonly string[],
  ) {
    const at = tokens.length === 9 ? 5 : 7;
    this.sequence = Number(tokens[at]);
    this.count = Number(tokens[at + 1]);
    this.#time = tokens[at + 2];
    this.#pending = tokens[at + 3];
    this.data = message.data;
  }

  get time(): number {
    return Math.floor(Number(this.#time) / 1e6);
  }

  get pending(): number {
    return Number(this.#pending);
  }

  get subject(): string {
    return this.message.subject;
  }

  readonly header = (name: string): string | undefined => this.message.header(name);
}
