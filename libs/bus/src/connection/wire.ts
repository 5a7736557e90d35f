// The NATS client spends several microseconds on each message, in decoding its subjects and encoding those of its reply.
// This is the one place that goes below its public interface to avoid that, so its version is pinned.
import { toBuffer } from '@millrace/model';
import type { NatsConnection, Stats, Subscription } from 'nats';
import { type Frame, FrameReader, type Message, replyFrame } from './frames.js';

interface Parser {
  /** 0 between operations. */
  readonly state?: number;
  parse(bytes: Uint8Array): void;
}

interface Protocol extends Stats {
  parser: Parser;
  sendCommand(bytes: Uint8Array): void;
}

/** Takes messages off a connection, and puts replies on it. The client still does all else. */
export class Wire {
  readonly #protocol: Protocol;
  readonly #receivers = new Map<number, (message: Message) => void>();

  constructor(private readonly connection: NatsConnection) {
    this.#protocol = (connection as NatsConnection & { protocol: Protocol }).protocol;
    let parser = this.#inFrontOf(this.#protocol.parser);
    // The client makes a new parser each time that it reconnects.
    const set = (fresh: Parser): void => {
      parser = this.#inFrontOf(fresh);
    };
    Object.defineProperty(this.#protocol, 'parser', { get: () => parser, set });
  }

  subscribe(subject: string, receive: (message: Message) => void, queue: string | undefined): Subscription {
    const subscription = this.connection.subscribe(subject, { callback: () => undefined, ...(queue && { queue }) });
    this.#receivers.set(subscription.getID(), (message) => {
      this.#protocol.inMsgs++;
      this.#protocol.inBytes += message.data.length;
      if (!subscription.isClosed()) receive(message);
    });
    void subscription.closed.then(() => this.#receivers.delete(subscription.getID()));
    return subscription;
  }

  /** Answers a request, without headers. */
  reply(request: Frame, data: Uint8Array): void {
    this.#protocol.outMsgs++;
    this.#protocol.outBytes += data.length;
    this.#protocol.sendCommand(replyFrame(request, data));
  }

  #inFrontOf(own: Parser): Parser {
    const frames = new FrameReader({
      receiverOf: (sid) => this.#receivers.get(sid),
      pass: (bytes) => own.parse(bytes),
    });
    return {
      parse: (chunk) => {
        let at = 0;
        // It may have been in the middle of a line when this took over.
        while (own.state !== 0 && at < chunk.length) own.parse(chunk.subarray(at, ++at));
        frames.read(toBuffer(at === 0 ? chunk : chunk.subarray(at)));
      },
    };
  }
}
