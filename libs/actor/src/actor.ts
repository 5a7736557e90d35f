import type { Address, Protocol } from '@millrace/bus';
import type { Logger } from './logger.js';

/** A reply that is still to come, while the mailbox goes on to the next message. */
export class DeferredReply<T> {
  constructor(readonly reply: Promise<T>) {}
}

export type Answer<T> = T | DeferredReply<T> | Promise<T | DeferredReply<T>>;

export type Handlers<P extends Protocol<P>> = {
  readonly [Verb in keyof P]: (request: P[Verb]['request']) => Answer<P[Verb]['reply']>;
};

/**
 * An actor handles one message at a time, in order of arrival, except for its kind's concurrent verbs.
 * A MillraceError from a handler is the reply. Any other error from a queued message may have left the actor's state
 * broken, so the actor is stopped and the next message starts it afresh.
 */
export interface Actor<P extends Protocol<P>> {
  readonly handlers: Handlers<P>;
  /** True while the actor has work of its own, which keeps it from being passivated. */
  isBusy?(): boolean;
  /**
   * Releases what the actor holds. The context's signal has aborted, and no handler is running from the queue. `wanted`
   * resolves if the actor's next activation waits for this, which should then skip whatever is optional.
   */
  stop?(wanted: Promise<void>): Promise<void>;
}

export interface ActorContext {
  readonly path: readonly string[];
  readonly logger: Logger;
  /** Aborts, with a retryable error, when the actor is to stop. */
  readonly signal: AbortSignal;
  /** Stops the actor after a failure. Its waiting messages get a retryable error. */
  fail(error: unknown): void;
  /** Stops the actor because it has nothing more to do. */
  retire(): void;
}

export interface ActorKind<P extends Protocol<P>> {
  readonly name: string;
  /** Verbs that only read. They pass the queue, and may run while another handler waits. */
  readonly concurrent?: readonly (keyof P & string)[];
  /** An actor with no message for this long is passivated. */
  readonly idleMs?: number;
  /** Actors that run without being asked. The node that owns one's slot keeps it active. */
  residents?(): readonly Address<P>[];
  /** The slot of the actor at `path`, when it is not the hash of its name. May throw a coded error. */
  slotOf?(path: readonly string[]): Promise<number>;
  activate(context: ActorContext): Promise<Actor<P>>;
}

type AnyProtocol = Record<string, { request: unknown; reply: unknown }>;

/** An actor kind as the runtime sees it. */
export type HostedKind = ActorKind<AnyProtocol>;
export type HostedActor = Actor<AnyProtocol>;

/** Checks a kind against its protocol, and forgets the protocol so that kinds can share a list. */
export function defineKind<P extends Protocol<P>>(kind: ActorKind<P>): HostedKind {
  return kind as unknown as HostedKind;
}
