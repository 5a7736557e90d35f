import cluster, { type Worker } from 'node:cluster';
import { once } from 'node:events';
import type { Logger } from '@millrace/actor';
import { deferred, pause } from '@millrace/async';
import { MillraceError } from '@millrace/model';
import type { RunningNode } from './node.js';
import { nodeName } from './options.js';
import { Questions, type WorkerMessage, workerVariable } from './siblings.js';

const restartMsMin = 100;
const restartMsMax = 5000;
/** A worker that lived this long restarts without delay. */
const stableAfterMs = 30_000;

/**
 * Runs this process's own command line `count` times, and resolves when all of those workers are ready. They share the
 * ports that they listen on. One that ends is started again, and all end when this process does.
 */
export async function startWorkers(count: number, name: string | undefined, logger: Logger): Promise<RunningNode> {
  const id = nodeName(name);
  const supervisor = new Supervisor(count, logger);
  try {
    return { id, httpPort: await supervisor.started, stop: () => supervisor.stop() };
  } catch (error) {
    await supervisor.stop();
    throw error;
  }
}

class Supervisor {
  readonly started: Promise<number | undefined>;
  readonly #abort = new AbortController();
  readonly #workers: (Worker | undefined)[] = [];
  readonly #questions = new Questions();
  readonly #loops: Promise<unknown>;

  constructor(
    count: number,
    private readonly logger: Logger,
  ) {
    cluster.setupPrimary({ serialization: 'advanced' });
    const starts = Array.from({ length: count }, () => deferred<number | undefined>());
    this.started = Promise.all(starts.map(({ promise }) => promise)).then(([port]) => port);
    this.#loops = Promise.all(starts.map((start, index) => this.#keepRunning(index, start.resolve, start.reject)));
  }

  async stop(): Promise<void> {
    this.#abort.abort();
    for (const worker of this.#workers) worker?.process.kill('SIGTERM');
    await this.#loops;
  }

  async #keepRunning(index: number, ready: (port?: number) => void, failed: (error: unknown) => void): Promise<void> {
    const { signal } = this.#abort;
    for (let delayMs = restartMsMin; !signal.aborted; delayMs = Math.min(2 * delayMs, restartMsMax)) {
      const bornAt = performance.now();
      const worker = cluster.fork({ [workerVariable]: String(index) });
      this.#workers[index] = worker;
      // A message to a worker that has just ended fails, which its exit reports.
      worker.on('error', () => undefined);
      worker.on('message', (message: WorkerMessage) => {
        if (message.kind === 'ready') ready(message.httpPort);
        else if (message.kind === 'failed') failed(MillraceError.fromBody(message.error));
        else if (message.kind === 'answer') this.#questions.answered(message);
        else if (message.kind === 'ask') void this.#gather(worker, message);
      });
      const end = await once(worker.process, 'close').then(([code, signal]) => signal ?? `exit code ${code}`, String);
      this.#workers[index] = undefined;
      failed(new MillraceError('UNAVAILABLE', `worker ${index} ended before it was ready (${end})`));
      if (signal.aborted) return;
      this.logger.error('a worker ended, and is started again', { worker: index, end });
      if (performance.now() - bornAt > stableAfterMs) delayMs = restartMsMin;
      await pause(delayMs, signal);
    }
  }

  async #gather(asker: Worker, { id, topic }: WorkerMessage & { kind: 'ask' }): Promise<void> {
    const askOne = (worker: Worker | undefined): Promise<unknown> | undefined =>
      worker && this.#questions.ask(topic, (message) => worker.send(message), 2000);
    asker.send({ kind: 'answer', id, value: await Promise.all(this.#workers.map(askOne)) } satisfies WorkerMessage);
  }
}
