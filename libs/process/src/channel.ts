import { type Deferred, deferred } from '@millrace/async';
import { type ErrorBody, MillraceError } from '@millrace/model';

/** A request, or the reply to the one with that id. Both ends run the same build, and nothing is stored. */
interface Message {
  readonly id: number;
  readonly request?: unknown;
  readonly value?: unknown;
  readonly error?: ErrorBody;
}

/** One end of the line between a node and its child process. Either end may call the other. */
export class Channel {
  readonly #waiting = new Map<number, Deferred<unknown>>();
  #handle: ((request: never) => Promise<unknown>) | undefined;
  #calls = 0;

  constructor(private readonly send: (message: Message) => void) {}

  /** Gives what the other end's handler gives, or throws what that throws. Nobody need wait for it. */
  call<T>(request: unknown): Promise<T> {
    const reply = deferred<unknown>();
    this.#waiting.set(++this.#calls, reply);
    this.send({ id: this.#calls, request });
    return reply.promise as Promise<T>;
  }

  /** While there is no handler, requests go unanswered. */
  serve<Request>(handle: ((request: Request) => Promise<unknown>) | undefined): void {
    this.#handle = handle;
  }

  /** A user's function may send anything on its process's line. */
  receive(received: unknown): void {
    const message: Message = Object(received);
    const waiting = this.#waiting.get(message.id);
    if ('request' in message) return void this.#answer(message);
    this.#waiting.delete(message.id);
    if (message.error) waiting?.reject(MillraceError.fromBody(message.error));
    else waiting?.resolve(message.value);
  }

  /** Forgets the calls that have no reply yet. They fail with `error`, or without one never end. */
  abandon(error?: MillraceError): void {
    if (error) for (const { reject } of this.#waiting.values()) reject(error);
    this.#waiting.clear();
  }

  async #answer({ id, request }: Message): Promise<void> {
    try {
      if (this.#handle) this.send({ id, value: await this.#handle(request as never) });
    } catch (error) {
      this.send({ id, error: MillraceError.from(error).toBody() });
    }
  }
}
