import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import type { Link } from '@millrace/access';
import { Notifier, throwIfStopped } from '@millrace/async';
import type { Bus } from '@millrace/bus';
import { LakeProcess, type StepListener } from './lake-process.js';
import type { Order, ProcessSettings } from './protocol.js';

/** Most orders take less time than a new process does, so another starts only once all have been busy for this long. */
const busyMsMax = 1500;
/** A process that has had no order for this long ends, so an idle node has none. */
const idleMs = 30_000;

/** The lake processes of one node. Orders get them in turn; a table, and each bucket that a job follows, has at most one waiting. */
export class ProcessPool {
  readonly #all = new Set<LakeProcess>();
  readonly #idle = new Map<LakeProcess, NodeJS.Timeout>();
  readonly #waiting = new Set<object>();
  readonly #change = new Notifier();
  #takenAt = 0;

  constructor(
    private readonly settings: ProcessSettings,
    private readonly link: Link,
    private readonly bus: Bus,
    private readonly onStep: StepListener | undefined,
  ) {}

  async run<T>(order: Order, signal: AbortSignal): Promise<T> {
    const process = await this.#take(signal);
    try {
      return (await process.run(order, signal)) as T;
    } finally {
      if (process.isAlive) this.#idle.set(process, setTimeout(process.kill, idleMs).unref());
      this.#change.notify();
    }
  }

  async close(): Promise<void> {
    for (const each of this.#all) each.kill();
    await Promise.all([...this.#all].map(({ gone }) => gone));
  }

  async #take(signal: AbortSignal): Promise<LakeProcess> {
    const turn = {};
    this.#waiting.add(turn);
    try {
      for (; ; await this.#change.wait(busyMsMax / 4, signal)) {
        throwIfStopped(signal);
        const found = this.#waiting.values().next().value === turn ? (this.#warm() ?? this.#fresh()) : undefined;
        if (!found) continue;
        this.#takenAt = performance.now();
        return found;
      }
    } finally {
      this.#waiting.delete(turn);
      this.#change.notify();
    }
  }

  #warm(): LakeProcess | undefined {
    for (const [idle, expiry] of [...this.#idle].reverse()) {
      clearTimeout(expiry);
      this.#idle.delete(idle);
      if (idle.isAlive) return idle;
    }
    return undefined;
  }

  #fresh(): LakeProcess | undefined {
    const { size } = this.#all;
    if (size >= this.settings.limits.processesMax || (size > 0 && performance.now() - this.#takenAt < busyMsMax))
      return undefined;
    const settings = { ...this.settings, scratchDir: join(this.settings.scratchDir, randomUUID()) };
    const started = new LakeProcess(settings, this.link, this.bus, this.onStep);
    this.#all.add(started);
    void started.gone.then(() => {
      clearTimeout(this.#idle.get(started));
      this.#idle.delete(started);
      this.#all.delete(started);
      this.#change.notify();
    });
    return started;
  }
}
