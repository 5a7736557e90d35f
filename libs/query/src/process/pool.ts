import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { type ProcessOptions, QueryProcess } from './query-process.js';

/** A process that has had no query for this long ends, so an idle node has none. */
const idleMs = 30_000;

/** Starts query processes, each with a directory of its own under `spillDir`, and keeps them warm for a while. */
export class ProcessPool {
  readonly #all = new Set<QueryProcess>();
  readonly #idle = new Map<QueryProcess, NodeJS.Timeout>();

  constructor(private readonly options: ProcessOptions) {}

  take(): QueryProcess {
    for (const [idle, expiry] of [...this.#idle].reverse()) {
      clearTimeout(expiry);
      this.#idle.delete(idle);
      if (idle.isAlive) return idle;
    }
    const started = new QueryProcess({ ...this.options, spillDir: join(this.options.spillDir, randomUUID()) });
    this.#all.add(started);
    void started.gone.then(() => {
      clearTimeout(this.#idle.get(started));
      this.#idle.delete(started);
      this.#all.delete(started);
    });
    return started;
  }

  giveBack(used: QueryProcess): void {
    if (used.isAlive) this.#idle.set(used, setTimeout(() => used.kill(), idleMs).unref());
  }

  async close(): Promise<void> {
    for (const each of this.#all) each.kill();
    await Promise.all([...this.#all].map(({ gone }) => gone));
  }
}
