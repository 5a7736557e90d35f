import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode, MillraceError } from '@millrace/model';
import {
  type ConnectionOptions,
  connect,
  createInbox,
  Events,
  type MsgHdrs,
  type NatsConnection,
  headers as natsHeaders,
} from 'nats';
import { Subjects } from '../subjects.js';
import { type Credentials, connectionOptions } from './credentials.js';
import { FlowControl } from './flow-control.js';
import type { Frame, Message } from './frames.js';
import { isLeaderless, translate } from './nats-errors.js';
import { ServerWatch, silenceMsMax } from './server-watch.js';
import { Wire } from './wire.js';

export interface BusOptions extends Credentials {
  /** NATS URLs; `nats://127.0.0.1:4222` by default. */
  readonly servers?: string | readonly string[] | undefined;
  /** The first tokens of every subject; `millrace` by default. */
  readonly prefix?: string | undefined;
  /** The size of each new stream of logs, events or snapshots, in a NATS account that demands one. */
  readonly streamBytes?: number | undefined;
  /** Further options of the NATS client. */
  readonly nats?: ConnectionOptions | undefined;
}

export type Headers = Readonly<Record<string, string>>;

export type { Message };

export interface Subscription {
  unsubscribe(): void;
  /** Unsubscribes, but first takes the messages that the server has already sent. */
  drain(): Promise<void>;
}

/** Takes each reply to one request, and returns a result once it has all that it needs. */
export type ReplyCollector<T> = (message: Message) => T | undefined;

interface Exchange {
  readonly subject: string;
  receive(message: Message): void;
  fail(error: unknown): void;
}

const drainMsMax = 2000;
/** Room that a payload leaves for headers. */
const headerBytesMax = 1024;
/** Larger payloads stall the other traffic of a connection. */
const payloadBytesCeiling = 8 * 1024 * 1024;

/** A subject that is too long, or that grows when it is decoded, would make the server drop the connection. */
const replyBytesMax = 1024;
const [firstPrintable, lastPrintable, dollar] = [33, 126, 36];

/** One connection to NATS, which reconnects for ever and throws only coded errors. */
export class Bus {
  readonly #wire: Wire;
  readonly #ownLead: Buffer;
  readonly #inbox: string;
  readonly #exchanges = new Map<string, Exchange>();
  readonly #watch = this.watchServer();
  readonly flow = new FlowControl(this);
  #connected = true;
  #connectedAt = performance.now();
  #isMoving = false;
  /** Set while no reply can arrive. */
  #inboxDenial: MillraceError | undefined;
  #payloadBytesMax = 0;
  #serverVersion: string;
  /** Called whenever JetStream refuses a message for want of space. */
  onStorageFull: (() => void) | undefined;
  /** Called when the connection leaves a server that seems to be cut off. */
  onMove: (() => void) | undefined;

  static async connect(options: BusOptions = {}): Promise<Bus> {
    const subjects = new Subjects(options.prefix);
    const given = options.servers ?? 'nats://127.0.0.1:4222';
    const settings = {
      ...connectionOptions(typeof given === 'string' ? given.split(',') : given, options),
      ...options.nats,
    };
    // A server that is being given new credentials may refuse the old or the new for a while.
    const reconnection = { maxReconnectAttempts: -1, reconnectTimeWait: 200, ignoreAuthErrorAbort: true };
    const defaults = { ...reconnection, pingInterval: 2000, maxPingOut: 5, noAsyncTraces: true, timeout: 5000 };
    try {
      return new Bus(await connect({ ...defaults, ...settings }), subjects, settings, options.streamBytes);
    } catch (error) {
      const fault = translate(error);
      // The client does not pass on a server's refusal of its certificate, but waits.
      const hint = settings.tls && fault.code === 'TIMEOUT' ? '; it may want a client certificate, or another one' : '';
      throw new MillraceError(fault.code, fault.message + hint).within(
        `cannot connect to NATS at ${[settings.servers].flat().join(', ')}`,
      );
    }
  }

  private constructor(
    /** For this library alone. */
    readonly connection: NatsConnection,
    readonly subjects: Subjects,
    private readonly settings: Pick<ConnectionOptions, 'servers' | 'inboxPrefix' | 'reconnect'>,
    readonly streamBytes: number | undefined,
  ) {
    this.#wire = new Wire(connection);
    this.#ownLead = Buffer.from(`${subjects.prefix}.`);
    this.#serverVersion = connection.info?.version ?? 'unknown';
    this.#inbox = createInbox(settings.inboxPrefix);
    this.subscribe(`${this.#inbox}.*`, (message) => this.#exchanges.get(message.subject)?.receive(message));
    void this.#watchStatus();
    void connection.closed().then(() => this.#failAll(new MillraceError('CLOSED', 'the connection to NATS is closed')));
  }

  /** While the connection is down, that of the last server. */
  get serverVersion(): string {
    this.#serverVersion = this.connection.info?.version ?? this.#serverVersion;
    return this.#serverVersion;
  }

  /** The most that one message's body may hold. */
  get payloadBytesMax(): number {
    const { info } = this.connection;
    if (info) this.#payloadBytesMax = Math.min(info.max_payload, payloadBytesCeiling) - headerBytesMax;
    return this.#payloadBytesMax || 1024 * 1024 - headerBytesMax;
  }

  /** The most that a stored message may hold for JetStream's API to quote it, in base64, within the payload limit. */
  get quotableBytesMax(): number {
    return Math.floor(this.payloadBytesMax / 4) * 3;
  }

  /** A watch that moves this connection to another server. The bus keeps one itself, for when no request is answered. */
  watchServer(): ServerWatch {
    return new ServerWatch((isSilent) => void this.#move(isSilent));
  }

  /** A subject for replies that nobody else uses. */
  newInbox(): string {
    return `${this.#inbox}.own.${randomUUID()}`;
  }

  /** Sends a message. While the connection is down it throws, so that nothing queues without bound. */
  publish(subject: string, data: Uint8Array, headers?: Headers, reply?: string): void {
    if (!this.#connected && !this.connection.isClosed()) throw disconnected();
    try {
      this.connection.publish(subject, data, { reply: reply ?? '', ...(headers && { headers: toNats(headers) }) });
    } catch (error) {
      throw translate(error);
    }
  }

  /**
   * Answers a request if that is still possible; the sender's timeout covers the rest. The sender chooses the reply
   * subject, so subjects on which a node's message would act with the node's rights are refused.
   */
  respond(request: Message, data: Uint8Array, headers?: Headers): void {
    if (!isAnswerable(request as Frame, this.#ownLead) || !this.#connected || this.connection.isClosed()) return;
    if (headers || data.length > this.payloadBytesMax) this.publish(request.reply as string, data, headers);
    else this.#wire.reply(request as Frame, data);
  }

  /** Calls `receive` as each message arrives, so the bus queues nothing. `receive` must not throw. */
  subscribe(subject: string, receive: (message: Message) => void, queue?: string): Subscription {
    try {
      const subscription = this.#wire.subscribe(subject, receive, queue);
      const drain = async (): Promise<void> => {
        // With the connection down, a drain would wait for it to come back.
        if (this.#connected)
          await Promise.race([
            subscription.drain().catch(() => undefined),
            sleep(drainMsMax, undefined, { ref: false }),
          ]);
      };
      return { unsubscribe: () => subscription.unsubscribe(), drain };
    } catch (error) {
      throw translate(error);
    }
  }

  request(
    subject: string,
    data: Uint8Array,
    timeoutMs: number,
    headers?: Headers,
    signal?: AbortSignal,
  ): Promise<Message> {
    return this.exchange(subject, [data], timeoutMs, (message) => message, headers, signal);
  }

  /** Sends `payloads` with one reply subject, and gives the replies to `collect` until it returns a result. */
  exchange<T>(
    subject: string,
    payloads: readonly Uint8Array[],
    timeoutMs: number,
    collect: ReplyCollector<T>,
    headers?: Headers,
    signal?: AbortSignal,
  ): Promise<T> {
    return new Promise((resolve, reject) => {
      // Whoever sees one reply subject, as a subscriber to rejected rows does, must not be able to work out another.
      const reply = `${this.#inbox}.${randomUUID()}`;
      const sentAt = performance.now();
      const end = (): void => {
        clearTimeout(timer);
        signal?.removeEventListener('abort', abort);
        this.#exchanges.delete(reply);
      };
      const fail = (error: unknown): void => {
        end();
        if (error instanceof NoResponders || hasCode(error, 'TIMEOUT') || isLeaderless(error))
          this.#watch.missed(sentAt);
        reject(error);
      };
      const receive = (message: Message): void => {
        try {
          if (message.status === 503) throw new NoResponders(subject);
          const result = collect(message);
          // An empty message is a heartbeat.
          if (result !== undefined || message.data.length === 0) this.#watch.heard();
          if (result === undefined) return;
          end();
          resolve(result);
        } catch (error) {
          fail(error);
        }
      };
      const expire = (): void => fail(new MillraceError('TIMEOUT', `no reply on ${shown(subject)} in ${timeoutMs} ms`));
      const abort = (): void => fail(MillraceError.from(signal?.reason, 'CLOSED'));
      const timer = setTimeout(expire, timeoutMs);
      signal?.addEventListener('abort', abort);
      this.#exchanges.set(reply, { subject, receive, fail });
      try {
        if (this.#inboxDenial) throw this.#inboxDenial;
        for (const payload of payloads) this.publish(subject, payload, headers, reply);
      } catch (error) {
        fail(error);
      }
    });
  }

  /** Calls `listener` whenever the connection is lost, until the returned function is called. */
  onDisconnect(listener: (error: MillraceError) => void): () => void {
    const key = this.newInbox();
    this.#exchanges.set(key, { subject: key, receive: () => undefined, fail: listener });
    return () => this.#exchanges.delete(key);
  }

  /** Resolves once the server has everything sent so far. */
  async flush(): Promise<void> {
    await this.connection.flush().catch((error: unknown) => Promise.reject(translate(error)));
  }

  async close(): Promise<void> {
    await this.connection.close();
  }

  async #move(isSilent: () => boolean): Promise<void> {
    const hasChoice = [this.settings.servers].flat().length > 1 || this.connection.info?.cluster !== undefined;
    const isDue = (): boolean => this.#connected && performance.now() - this.#connectedAt >= silenceMsMax;
    if (this.#isMoving || !hasChoice || this.settings.reconnect === false || !isDue()) return;
    this.#isMoving = true;
    try {
      // If this process has stalled, the answers may be waiting to be read.
      await this.flush();
      if (!isSilent() || !isDue()) return;
      this.onMove?.();
      await this.connection.reconnect();
    } catch {
      // The connection was lost meanwhile, which moves it as well.
    } finally {
      this.#isMoving = false;
    }
  }

  async #watchStatus(): Promise<void> {
    for await (const { type, permissionContext } of this.connection.status()) {
      if (type === Events.Reconnect)
        [this.#connected, this.#connectedAt, this.#inboxDenial] = [true, performance.now(), undefined];
      if (type === Events.Disconnect) {
        this.#connected = false;
        this.#failAll(disconnected());
      }
      if (permissionContext) {
        const { operation, subject } = permissionContext;
        const isInbox = operation === 'subscription' && subject.startsWith(this.#inbox);
        const advice = isInbox ? '; set the inbox prefix that its permissions name' : '';
        const denied = new MillraceError(
          'PERMISSION_DENIED',
          `NATS denies this user ${operation} on ${shown(subject)}${advice}`,
        );
        if (isInbox) this.#inboxDenial = denied;
        this.#failAll(denied, isInbox ? undefined : subject);
      }
    }
  }

  #failAll(error: MillraceError, subject?: string): void {
    for (const exchange of [...this.#exchanges.values()]) {
      if (subject === undefined || exchange.subject === subject) exchange.fail(error);
    }
  }
}

/** Nobody listened, so the request certainly had no effect. */
export class NoResponders extends MillraceError {
  constructor(subject: string) {
    super('UNAVAILABLE', `nothing answers on ${shown(subject)}; is a Millrace node running?`);
  }
}

/** Errors reach clients, who must not learn the secret token of a key-value store's subjects. */
function shown(subject: string): string {
  return subject.startsWith('$KV.') ? subject.split('.', 2).join('.') : subject;
}

function isAnswerable({ buffer, replyStart, replyEnd }: Frame, ownLead: Buffer): boolean {
  if (replyEnd === replyStart || replyEnd - replyStart > replyBytesMax || buffer[replyStart] === dollar) return false;
  for (let at = replyStart; at < replyEnd; at++)
    if ((buffer[at] as number) < firstPrintable || (buffer[at] as number) > lastPrintable) return false;
  for (let at = 0; at < ownLead.length; at++) if (buffer[replyStart + at] !== ownLead[at]) return true;
  return false;
}

function disconnected(): MillraceError {
  return new MillraceError('UNAVAILABLE', 'the connection to NATS is down');
}

function toNats(headers: Headers): MsgHdrs {
  const result = natsHeaders();
  for (const [name, value] of Object.entries(headers)) result.set(name, value);
  return result;
}
