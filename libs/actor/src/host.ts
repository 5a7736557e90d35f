import {
  type Address,
  type Bus,
  type Caller,
  type Protocol,
  RequestServer,
  remoteCaller,
  type Subscription,
} from '@millrace/bus';
import { MiB, MillraceError } from '@millrace/model';
import { metrics } from '@millrace/telemetry';
import { Activation, nameOf } from './activation.js';
import type { HostedKind } from './actor.js';
import type { Logger } from './logger.js';
import { Allowance, Mailbox } from './mailbox.js';

export interface HostOptions {
  readonly bus: Bus;
  readonly logger: Logger;
  /** False once this node's lease has run out, when another node may own its slots. */
  hasLease(): boolean;
  /** Why it has run out, if the cause is known. */
  leaseFault?(): MillraceError | undefined;
  readonly limits?: Partial<HostLimits> | undefined;
}

export interface HostLimits {
  /** Unanswered messages of one actor. */
  readonly mailboxBytesMax: number;
  /** Unanswered messages of all actors. */
  readonly hostBytesMax: number;
  /** Active actors. At the bound a new one replaces the one that has been idle longest. */
  readonly actorsMax: number;
  /** How long an actor stays active with nothing to do, unless its kind says otherwise. */
  readonly idleMs: number;
}

const defaultLimits: HostLimits = {
  mailboxBytesMax: 32 * MiB,
  hostBytesMax: 192 * MiB,
  actorsMax: 8192,
  idleMs: 60_000,
};
const tendEveryMs = 200;
const idlestKeptMax = 256;
const restartDelayMsMax = 1000;
/** An actor that lived this long before it failed restarts without delay. */
const stableAfterMs = 10_000;

/** Runs the actors of the slots that this node owns, and sends messages to actors anywhere. */
export class ActorHost implements Caller {
  readonly #limits: HostLimits;
  readonly #kinds = new Map<string, HostedKind>();
  readonly #activations = new Map<string, Activation>();
  readonly #slots = new Map<number, Subscription>();
  /** Recent failures in a row, by actor. */
  readonly #failures = new Map<string, { readonly count: number; readonly at: number }>();
  /** The actors that were idle longest at `#searchedAt`, the idlest last. One that has been used since is spared. */
  #idlest: Activation[] = [];
  #searchedAt = 0;
  readonly #allowance: Allowance;
  readonly #server: RequestServer;
  readonly #remote: Caller;
  readonly #closed = new AbortController();
  readonly #timer = setInterval(() => this.#tend(), tendEveryMs);

  constructor(private readonly options: HostOptions) {
    this.#limits = { ...defaultLimits, ...options.limits };
    this.#allowance = new Allowance("the node's mailbox space", this.#limits.hostBytesMax);
    this.#remote = remoteCaller(options.bus);
    this.#server = new RequestServer(options.bus, async (subject, request, bytes) => {
      const [, slot, kind = '', verb = '', ...path] = options.bus.subjects.tokensOf(subject);
      return this.#deliver({ kind, path, slot: Number(slot) }, verb, request, bytes);
    });
    const { signal } = this.#closed;
    metrics.slots.observe(() => this.#slots.size, signal);
    metrics.actors.observe(() => this.#activations.size, signal);
    metrics.mailboxBytes.observe(() => this.#allowance.bytes, signal);
    metrics.mailboxMessages.observe(() => this.#allowance.count, signal);
  }

  register(...kinds: HostedKind[]): void {
    for (const kind of kinds) this.#kinds.set(kind.name, kind);
  }

  get stats(): { slots: number; actors: number; mailboxBytes: number } {
    return { slots: this.#slots.size, actors: this.#activations.size, mailboxBytes: this.#allowance.bytes };
  }

  /** Serves exactly these slots from now on. The actors of any other answer nothing more, and stop. */
  own(slots: ReadonlySet<number>): void {
    for (const [slot, subscription] of this.#slots) {
      if (slots.has(slot)) continue;
      subscription.unsubscribe();
      this.#slots.delete(slot);
    }
    for (const activation of this.#activations.values())
      if (!slots.has(activation.address.slot)) activation.stop(movedAway());
    for (const slot of slots) {
      if (this.#slots.has(slot)) continue;
      this.#slots.set(slot, this.#server.listen(this.options.bus.subjects.of('actor', slot, '>')));
    }
  }

  /** An actor on this node gets the request itself, not a copy, so neither side may change it or the reply. */
  async call<P extends Protocol<P>, Verb extends keyof P & string>(
    address: Address<P>,
    verb: Verb,
    request: P[Verb]['request'],
    timeoutMs: number,
  ): Promise<P[Verb]['reply']> {
    if (!this.#slots.has(address.slot)) return this.#remote.call(address, verb, request, timeoutMs);
    const reply = this.#deliver(address, verb, request, payloadBytesOf(request));
    return new Promise((resolve, reject) => {
      const expire = (): void => reject(new MillraceError('TIMEOUT', `no reply from ${nameOf(address)} in time`));
      const timer = setTimeout(expire, timeoutMs);
      void reply.then(resolve, reject).finally(() => clearTimeout(timer));
    });
  }

  /** Stops every actor, and resolves when they have released what they hold. */
  async close(): Promise<void> {
    clearInterval(this.#timer);
    this.#closed.abort();
    this.own(new Set());
    await Promise.all([...this.#activations.values()].map((activation) => activation.ended));
  }

  #deliver(address: Address<unknown>, verb: string, request: unknown, bytes: number): Promise<unknown> {
    this.#checkLease(address.slot);
    return this.#activationAt(address).post(verb, request, bytes);
  }

  #checkLease(slot: number): void {
    if (!this.#slots.has(slot)) throw movedAway();
    if (this.options.hasLease()) return;
    throw this.options.leaseFault?.() ?? new MillraceError('UNAVAILABLE', "the node's lease has run out");
  }

  #activationAt(address: Address<unknown>): Activation {
    const name = `${address.slot}.${nameOf(address)}`;
    const previous = this.#activations.get(name);
    if (previous && !previous.isStopping) return previous;
    const kind = this.#kinds.get(address.kind);
    if (!kind) throw new MillraceError('BAD_REQUEST', `this node hosts no actors of the kind ${address.kind}`);
    if (this.#activations.size >= this.#limits.actorsMax) this.#makeRoom();
    const failures = previous?.failed ? 1 : (this.#failures.get(name)?.count ?? 0);
    const activation = new Activation({
      kind,
      address,
      mailbox: new Mailbox(
        new Allowance(`the mailbox of ${nameOf(address)}`, this.#limits.mailboxBytesMax, this.#allowance),
      ),
      logger: this.options.logger,
      checkLease: () => this.#checkLease(address.slot),
      predecessor: previous?.makeWay(),
      delayMs: failures === 0 ? 0 : Math.min(10 * 2 ** failures, restartDelayMsMax),
    });
    this.#activations.set(name, activation);
    void activation.ended.then(() => this.#forget(name, activation));
    return activation;
  }

  #forget(name: string, activation: Activation): void {
    if (this.#activations.get(name) === activation) this.#activations.delete(name);
    if (!activation.failed) return;
    metrics.actorFailures.add(1);
    const now = performance.now();
    const earlier = now - activation.startedAt < stableAfterMs ? (this.#failures.get(name)?.count ?? 0) : 0;
    this.#failures.set(name, { count: earlier + 1, at: now });
  }

  /** Finding the idlest looks at every actor, so one search serves many new ones. */
  #makeRoom(): void {
    for (let isFresh = false; ; isFresh = true) {
      for (let activation = this.#idlest.pop(); activation; activation = this.#idlest.pop()) {
        if (activation.isStopping || activation.idleMs() <= Math.max(1, performance.now() - this.#searchedAt)) continue;
        activation.stop(passivated());
        return;
      }
      if (isFresh) throw new MillraceError('OVERLOADED', `the node runs ${this.#limits.actorsMax} busy actors`);
      const idle = [...this.#activations.values()].flatMap((activation) =>
        activation.isStopping ? [] : { activation, ms: activation.idleMs() },
      );
      idle.sort((left, right) => left.ms - right.ms);
      this.#idlest = idle.slice(-idlestKeptMax).map(({ activation }) => activation);
      this.#searchedAt = performance.now();
    }
  }

  /** Starts the residents that are not running, and passivates the actors that are idle. */
  #tend(): void {
    const residents = new Set<Activation>();
    try {
      for (const kind of this.options.hasLease() ? this.#kinds.values() : []) {
        for (const address of kind.residents?.() ?? []) {
          if (this.#slots.has(address.slot)) residents.add(this.#activationAt(address));
        }
      }
    } catch (error) {
      this.options.logger.error('a resident actor cannot start', { error });
    }
    for (const activation of this.#activations.values()) {
      const idleMs = this.#kinds.get(activation.address.kind)?.idleMs ?? this.#limits.idleMs;
      if (!residents.has(activation) && !activation.isStopping && activation.idleMs() > idleMs)
        activation.stop(passivated());
    }
    for (const [name, { at }] of this.#failures)
      if (performance.now() - at > stableAfterMs) this.#failures.delete(name);
  }
}

/** The bulk of a request lies in its byte arrays. */
function payloadBytesOf(request: unknown): number {
  let bytes = 0;
  for (const member of Object.values(request ?? {})) if (member instanceof Uint8Array) bytes += member.length;
  return bytes;
}

function movedAway(): MillraceError {
  return new MillraceError('UNAVAILABLE', 'the actor is moving to another node');
}

function passivated(): MillraceError {
  return new MillraceError('UNAVAILABLE', 'the actor was passivated');
}
