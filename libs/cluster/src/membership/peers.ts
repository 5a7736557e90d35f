import { retrying } from '@millrace/async';
import { type Bus, callSubject, NoResponders, RequestServer, type Subscription } from '@millrace/bus';
import { MillraceError } from '@millrace/model';

type PeerHandler = (request: never) => unknown;

const askAllDeadlineMs = 20_000;
const askAllTimeoutMs = 1000;
const memberCheckEveryMs = 250;

/** Requests to one node, or to every node, rather than to an actor. */
export class Peers {
  readonly #handlers = new Map<string, PeerHandler>();
  readonly #subscription: Subscription;

  constructor(
    private readonly bus: Bus,
    /** This process's name among the nodes. */
    readonly self: string,
    readonly members: () => readonly string[],
    private readonly signal: AbortSignal,
  ) {
    const server = new RequestServer(bus, (subject, request) =>
      this.#serve(bus.subjects.tokensOf(subject)[2], request),
    );
    this.#subscription = server.listen(bus.subjects.of('node', self, '*'));
  }

  handle<Request>(verb: string, handler: (request: Request) => unknown): void {
    this.#handlers.set(verb, handler);
  }

  /** Asks one node, once. Undefined if nobody listens under that name, or the node is dropped before it answers. */
  askWhileMember<Reply>(node: string, verb: string, request: unknown, timeoutMs: number): Promise<Reply | undefined> {
    return new Promise((resolve, reject) => {
      const watch = setInterval(() => {
        if (node === this.self || this.members().includes(node)) return;
        clearInterval(watch);
        resolve(undefined);
      }, memberCheckEveryMs).unref();
      void this.#ask<Reply>(node, verb, request, timeoutMs)
        .then(resolve, (error: unknown) => (error instanceof NoResponders ? resolve(undefined) : reject(error)))
        .finally(() => clearInterval(watch));
    });
  }

  /** Asks every member until it answers or is a member no more. The request must be safe to repeat. */
  async askAll<Reply>(verb: string, request: unknown): Promise<Reply[]> {
    const askOne = (node: string): Promise<Reply[]> =>
      retrying({ deadlineMs: askAllDeadlineMs, signal: this.signal }, async () =>
        this.members().includes(node) ? [await this.#ask<Reply>(node, verb, request, askAllTimeoutMs)] : [],
      );
    return (await Promise.all(this.members().map(askOne))).flat();
  }

  close(): void {
    this.#subscription.unsubscribe();
  }

  #ask<Reply>(node: string, verb: string, request: unknown, timeoutMs: number): Promise<Reply> {
    if (node === this.self) return this.#serve(verb, request) as Promise<Reply>;
    return callSubject(this.bus, this.bus.subjects.of('node', node, verb), request, timeoutMs);
  }

  async #serve(verb: string | undefined, request: unknown): Promise<unknown> {
    const handler = this.#handlers.get(verb ?? '');
    if (!handler) throw new MillraceError('UNAVAILABLE', `this node does not answer '${verb}'`);
    return handler(request as never);
  }
}
