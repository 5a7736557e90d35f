import cluster from 'node:cluster';
import { type ErrorBody, MillraceError } from '@millrace/model';

/** The workers of one node, for the HTTP routes that speak for all of them. */
export interface Siblings {
  /** Sets what this worker says about `topic`. It must survive a structured clone. */
  answer(topic: string, give: () => unknown): void;
  /** What each worker says, this one included, by worker number. One that is down or silent gives undefined. */
  gather<T>(topic: string): Promise<(T | undefined)[]>;
}

/** Between a worker and its parent, which always run the same release. */
export type WorkerMessage =
  | { readonly kind: 'ready'; readonly httpPort: number | undefined }
  | { readonly kind: 'failed'; readonly error: ErrorBody }
  | { readonly kind: 'ask'; readonly id: number; readonly topic: string }
  | { readonly kind: 'answer'; readonly id: number; readonly value: unknown };

export const workerVariable = 'MILLRACE_WORKER_NUMBER';

/** Pairs questions with their answers. */
export class Questions {
  readonly #waiting = new Map<number, (value: unknown) => void>();
  #count = 0;

  /** Resolves with undefined when no answer comes in time. */
  ask(topic: string, send: (message: WorkerMessage) => void, timeoutMs: number): Promise<unknown> {
    const id = this.#count++;
    return new Promise((resolve) => {
      const timer = setTimeout(() => this.answered({ id, value: undefined }), timeoutMs);
      this.#waiting.set(id, (value) => {
        clearTimeout(timer);
        resolve(value);
      });
      send({ kind: 'ask', id, topic });
    });
  }

  answered({ id, value }: { readonly id: number; readonly value: unknown }): void {
    this.#waiting.get(id)?.(value);
    this.#waiting.delete(id);
  }
}

/** A node that is a single process. */
export class SingleProcess implements Siblings {
  readonly #answers = new Map<string, () => unknown>();

  answer(topic: string, give: () => unknown): void {
    this.#answers.set(topic, give);
  }

  async gather<T>(topic: string): Promise<(T | undefined)[]> {
    return [(await this.#answers.get(topic)?.()) as T];
  }
}

/** A worker's line to its parent. Node ends the worker when that line breaks, however the parent died. */
export class WorkerLink implements Siblings {
  readonly #own = new SingleProcess();
  readonly #questions = new Questions();

  /** Undefined unless `startWorkers` started this process. */
  static find(): WorkerLink | undefined {
    const number = process.env[workerVariable];
    return cluster.isWorker && number !== undefined ? new WorkerLink(Number(number)) : undefined;
  }

  private constructor(readonly number: number) {
    process.on('message', (message: WorkerMessage) => {
      if (message.kind === 'answer') this.#questions.answered(message);
      if (message.kind !== 'ask') return;
      const reply = ([value]: unknown[]): Promise<void> => tell({ kind: 'answer', id: message.id, value });
      void this.#own.gather(message.topic).then(reply, () => reply([]));
    });
  }

  answer(topic: string, give: () => unknown): void {
    this.#own.answer(topic, give);
  }

  async gather<T>(topic: string): Promise<(T | undefined)[]> {
    return ((await this.#questions.ask(topic, (message) => void tell(message), 5000)) ?? [undefined]) as (
      | T
      | undefined
    )[];
  }

  /** Tells the parent how the start of this worker's node ends. */
  async report<T extends { readonly httpPort: number | undefined }>(starting: Promise<T>): Promise<T> {
    try {
      const node = await starting;
      await tell({ kind: 'ready', httpPort: node.httpPort });
      return node;
    } catch (error) {
      await tell({ kind: 'failed', error: MillraceError.from(error).toBody() });
      throw error;
    }
  }
}

function tell(message: WorkerMessage): Promise<void> {
  return new Promise((resolve) => process.send?.(message, () => resolve()));
}
