import { Notifier, throwIfStopped } from '@millrace/async';
import { MillraceError } from '@millrace/model';
import type { Child } from './child.js';

export interface PoolLimits {
  /** Without it, the caller bounds how many it takes at once. */
  readonly processesMax?: number;
  /** Another process starts only once all have been busy for this long. */
  readonly growAfterMs?: number;
  /** A process that has not been used for this long ends, so an idle node has none. */
  readonly idleMs?: number;
}

export interface Turn {
  /** When it aborts, the wait ends, or the process is killed. */
  readonly signal?: AbortSignal;
  /** Turns with the same key take one process at a time, so slow ones leave the other processes to other keys. */
  readonly key?: string;
  /** Takes a process that has done nothing before. */
  readonly needsFresh?: boolean;
}

/** Child processes of one kind. They start on demand and stay warm for a while, and callers get them in order. */
export class ProcessPool {
  readonly #limits: Required<PoolLimits>;
  readonly #all = new Set<Child>();
  readonly #idle = new Map<Child, NodeJS.Timeout>();
  readonly #busy = new Map<Child, Turn>();
  readonly #waiting = new Set<Turn>();
  readonly #change = new Notifier();
  #takenAt = 0;
  #isClosed = false;

  constructor(
    private readonly start: () => Child,
    limits: PoolLimits = {},
  ) {
    this.#limits = { processesMax: Number.POSITIVE_INFINITY, growAfterMs: 0, idleMs: 30_000, ...limits };
  }

  /** Lends a process to `work`, which kills it if it must not serve another. */
  async use<T>(turn: Turn, work: (child: Child) => Promise<T>): Promise<T> {
    const child = await this.take(turn);
    try {
      return await work(child);
    } finally {
      this.giveBack(child);
    }
  }

  /** The caller must give the process back, dead or alive. */
  async take(asked: Turn): Promise<Child> {
    // A copy, since callers may share one object.
    const turn = { ...asked };
    const { growAfterMs, idleMs } = this.#limits;
    this.#waiting.add(turn);
    try {
      for (; ; await this.#change.wait(growAfterMs / 4 || idleMs, turn.signal)) {
        if (turn.signal) throwIfStopped(turn.signal);
        if (this.#isClosed) throw new MillraceError('CLOSED', 'the node is stopping');
        const child = this.#next() === turn ? this.#pick(turn) : undefined;
        if (!child) continue;
        this.#takenAt = performance.now();
        this.#busy.set(child, turn);
        turn.signal?.addEventListener('abort', child.kill);
        return child;
      }
    } finally {
      this.#waiting.delete(turn);
      this.#change.notify();
    }
  }

  giveBack(child: Child): void {
    this.#busy.get(child)?.signal?.removeEventListener('abort', child.kill);
    this.#busy.delete(child);
    if (child.isAlive) this.#idle.set(child, setTimeout(child.kill, this.#limits.idleMs).unref());
    this.#change.notify();
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    for (const child of this.#all) child.kill();
    await Promise.all([...this.#all].map(({ gone }) => gone));
  }

  #next(): Turn | undefined {
    const taken = new Set([...this.#busy.values()].map(({ key }) => key));
    for (const turn of this.#waiting) if (turn.key === undefined || !taken.has(turn.key)) return turn;
    return undefined;
  }

  /** A fresh process takes the room of a warm one, if there is one. */
  #pick({ needsFresh }: Turn): Child | undefined {
    const warm = [...this.#idle.keys()].findLast(({ isAlive }) => isAlive);
    if (warm) this.#endIdling(warm);
    if (warm && !needsFresh) return warm;
    warm?.kill();
    if (!warm && !this.#mayGrow()) return undefined;
    const child = this.start();
    this.#all.add(child);
    void child.gone.then(() => {
      this.#endIdling(child);
      this.#all.delete(child);
      this.#change.notify();
    });
    return child;
  }

  #mayGrow(): boolean {
    const [{ size }, { processesMax, growAfterMs }] = [this.#all, this.#limits];
    return size < processesMax && (size === 0 || performance.now() - this.#takenAt >= growAfterMs);
  }

  #endIdling(child: Child): void {
    clearTimeout(this.#idle.get(child));
    this.#idle.delete(child);
  }
}
