import { setMaxListeners } from 'node:events';
import { deferred, pause, throwIfStopped } from '@millrace/async';
import { type Address, addressOf } from '@millrace/bus';
import { MillraceError } from '@millrace/model';
import { DeferredReply, type HostedActor, type HostedKind } from './actor.js';
import type { Logger } from './logger.js';
import type { Letter, Mailbox } from './mailbox.js';

export interface ActivationSetup {
  readonly kind: HostedKind;
  readonly address: Address<unknown>;
  readonly mailbox: Mailbox;
  readonly logger: Logger;
  /** Throws a retryable error when this node may not serve. */
  checkLease(): void;
  /** The end of the actor's previous activation on this node. */
  readonly predecessor: Promise<void> | undefined;
  /** The supervisor's delay before a restart. */
  readonly delayMs: number;
}

/** One activation of one actor: its start, the handling of its messages, and its stop. */
export class Activation {
  readonly #abort = new AbortController();
  readonly #ended = deferred();
  readonly #wanted = deferred();
  #actor: HostedActor | undefined;
  /** The activation, or the handling of queued messages, that is under way. */
  #work: Promise<void> | undefined;
  #usedAt = performance.now();
  readonly startedAt = performance.now();
  failed = false;

  constructor(private readonly setup: ActivationSetup) {
    setMaxListeners(0, this.#abort.signal);
    this.#run(() => this.#activate());
  }

  get address(): Address<unknown> {
    return this.setup.address;
  }

  get isStopping(): boolean {
    return this.#abort.signal.aborted;
  }

  /** Resolves once the actor has released everything. */
  get ended(): Promise<void> {
    return this.#ended.promise;
  }

  /** As `ended`, for the activation that follows this one. */
  makeWay(): Promise<void> {
    this.#wanted.resolve();
    return this.ended;
  }

  /** For how long the actor has had nothing to do. */
  idleMs(): number {
    if (this.#work || !this.setup.mailbox.isIdle || this.#actor?.isBusy?.()) this.#usedAt = performance.now();
    return performance.now() - this.#usedAt;
  }

  post(verb: string, request: unknown, bytes: number): Promise<unknown> {
    const { letter, reply } = this.setup.mailbox.accept(verb, request, bytes);
    this.#usedAt = performance.now();
    if (this.#actor && this.#isConcurrent(letter)) void this.#handle(this.#actor, letter);
    else {
      this.setup.mailbox.push(letter);
      if (!this.#work) this.#run(() => this.#drain());
    }
    return reply;
  }

  stop(reason: MillraceError): void {
    if (this.isStopping) return;
    this.#abort.abort(reason);
    this.setup.mailbox.rejectQueued(reason);
    void this.#release(reason);
  }

  #run(task: () => Promise<void>): void {
    // Starting a turn later keeps `#work` set for the whole task, and runs no handler inside the sender's call.
    this.#work = Promise.resolve().then(task);
  }

  async #activate(): Promise<void> {
    const { kind, address, logger, predecessor, delayMs } = this.setup;
    const { signal } = this.#abort;
    try {
      await predecessor;
      if (delayMs > 0) await pause(delayMs, signal);
      const slot = (await kind.slotOf?.(address.path)) ?? addressOf(kind.name, ...address.path).slot;
      if (slot !== address.slot) throw new MillraceError('BAD_REQUEST', `this actor lives in slot ${slot}`);
      throwIfStopped(signal);
      const fail = (error: unknown): void => this.#fail(error);
      const retire = (): void => this.stop(new MillraceError('UNAVAILABLE', `the ${kind.name} actor has retired`));
      this.#actor = await kind.activate({ path: address.path, logger, signal, fail, retire });
    } catch (error) {
      const coded = MillraceError.from(error);
      // A coded refusal, such as an unknown table, is the sender's answer and no failure of the actor.
      if (coded.retryable || coded.code === 'INTERNAL' || coded.code === 'DATA_DAMAGED') this.#noteFailure(error);
      this.stop(coded);
    }
    await this.#drain();
  }

  async #drain(): Promise<void> {
    const actor = this.#actor;
    for (let letter = this.setup.mailbox.shift(); actor && letter; letter = this.setup.mailbox.shift()) {
      const handled = this.#handle(actor, letter);
      if (!this.#isConcurrent(letter)) await handled;
    }
    this.#work = undefined;
  }

  #isConcurrent({ verb }: Letter): boolean {
    return this.setup.kind.concurrent?.includes(verb) ?? false;
  }

  async #handle(actor: HostedActor, letter: Letter): Promise<void> {
    try {
      this.setup.checkLease();
      const handler = Object.hasOwn(actor.handlers, letter.verb) ? actor.handlers[letter.verb] : undefined;
      if (!handler) throw new MillraceError('BAD_REQUEST', `a ${this.setup.kind.name} actor has no such verb`);
      const answer = await handler(letter.request);
      if (answer instanceof DeferredReply) answer.reply.then(letter.resolve, letter.reject);
      else letter.resolve(answer);
    } catch (error) {
      if (error instanceof MillraceError || this.isStopping) {
        letter.reject(error instanceof MillraceError ? error : this.#abort.signal.reason);
        return;
      }
      letter.reject(MillraceError.from(error));
      if (this.#isConcurrent(letter)) this.setup.logger.error('a read failed', { ...this.#names(), error });
      else this.#fail(error);
    }
  }

  #fail(error: unknown): void {
    this.#noteFailure(error);
    const { code, message, retryable } = MillraceError.from(error);
    this.stop(new MillraceError(retryable ? code : 'UNAVAILABLE', `the ${this.setup.kind.name} restarts: ${message}`));
  }

  #noteFailure(error: unknown): void {
    if (this.isStopping) return;
    this.failed = true;
    const level = error instanceof MillraceError && error.retryable ? 'warn' : 'error';
    this.setup.logger[level]('an actor failed', { ...this.#names(), error });
  }

  async #release(reason: MillraceError): Promise<void> {
    try {
      await this.#work;
      await this.#actor?.stop?.(this.#wanted.promise);
    } catch (error) {
      this.setup.logger.error('an actor failed to stop', { ...this.#names(), error });
    }
    // Replies that the stop itself completed go out before the rest are refused.
    await new Promise(setImmediate);
    this.setup.mailbox.rejectAll(reason);
    this.#ended.resolve();
  }

  #names(): { actor: string } {
    return { actor: nameOf(this.address) };
  }
}

export function nameOf(address: Address<unknown>): string {
  return `${address.kind}.${address.path.join('.')}`;
}
