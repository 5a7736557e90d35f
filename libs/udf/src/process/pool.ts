import { Notifier, throwIfStopped } from '@millrace/async';
import { FunctionProcess } from './function-process.js';
import type { ProcessSettings, Replies, Request } from './protocol.js';

export const functionProcessesMax = 3;
/** A process that has had no request for this long ends, so an idle node has none. */
const idleMs = 30_000;

export interface Turn {
  /** Requests with the same key take one process at a time, so a slow function leaves the others to other functions. */
  readonly key: string;
  readonly needsFresh: boolean;
  readonly signal: AbortSignal;
}

/** The function processes of one node. Each actor has at most one request waiting, and they are served in order. */
export class FunctionPool {
  readonly #all = new Set<FunctionProcess>();
  readonly #idle = new Map<FunctionProcess, NodeJS.Timeout>();
  readonly #waiting = new Set<Turn>();
  readonly #running = new Set<string>();
  readonly #change = new Notifier();

  constructor(private readonly settings: ProcessSettings) {}

  async ask<Kind extends Request['kind']>(request: Request & { kind: Kind }, turn: Turn): Promise<Replies[Kind]> {
    const process = await this.#take(turn);
    try {
      return await process.ask<Kind>(request, turn.signal);
    } finally {
      if (process.isAlive) this.#idle.set(process, setTimeout(process.kill, idleMs).unref());
      this.#running.delete(turn.key);
      this.#change.notify();
    }
  }

  async close(): Promise<void> {
    for (const each of this.#all) each.kill();
    await Promise.all([...this.#all].map(({ gone }) => gone));
  }

  async #take(turn: Turn): Promise<FunctionProcess> {
    const isNext = (): boolean =>
      this.#running.size < functionProcessesMax &&
      [...this.#waiting].find(({ key }) => !this.#running.has(key)) === turn;
    this.#waiting.add(turn);
    try {
      for (throwIfStopped(turn.signal); !isNext(); throwIfStopped(turn.signal))
        await this.#change.wait(idleMs, turn.signal);
      this.#running.add(turn.key);
      const warm = this.#warm();
      if (warm && !turn.needsFresh) return warm;
      warm?.kill();
      return this.#fresh();
    } finally {
      this.#waiting.delete(turn);
      this.#change.notify();
    }
  }

  #warm(): FunctionProcess | undefined {
    for (const [idle, expiry] of [...this.#idle].reverse()) {
      clearTimeout(expiry);
      this.#idle.delete(idle);
      if (idle.isAlive) return idle;
    }
    return undefined;
  }

  #fresh(): FunctionProcess {
    const started = new FunctionProcess(this.settings);
    this.#all.add(started);
    void started.gone.then(() => {
      clearTimeout(this.#idle.get(started));
      this.#idle.delete(started);
      this.#all.delete(started);
    });
    return started;
  }
}
