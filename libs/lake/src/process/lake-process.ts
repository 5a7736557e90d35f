import { type ChildProcess, fork } from 'node:child_process';
import { rm } from 'node:fs/promises';
import { answerQuestion, type Link } from '@millrace/access';
import { type Deferred, deferred } from '@millrace/async';
import { type Bus, isHistoryPinned, isLakeHeld } from '@millrace/bus';
import { MillraceError } from '@millrace/model';
import type { TaskStep } from '../tasks/task.js';
import {
  type FromProcess,
  type Order,
  outcomeOf,
  type ProcessSettings,
  type Question,
  settle,
  type ToProcess,
} from './protocol.js';

/** Awaited at each step of the lake's work, with the process that is doing it. Tests stop that process there. */
export type StepListener = (step: TaskStep, at: Order & { readonly pid: number }) => void | Promise<void>;

const stderrCharsMax = 2048;

/** The node's end of a lake process. Killing it is safe at any moment. */
export class LakeProcess {
  /** Resolves once the process is gone, and its scratch directory with it. */
  readonly gone: Promise<void>;
  readonly #child: ChildProcess;
  #running: { readonly order: Order; readonly done: Deferred<unknown> } | undefined;
  #stderr = '';
  isAlive = true;

  constructor(
    settings: ProcessSettings,
    private readonly link: Link,
    private readonly bus: Bus,
    private readonly onStep: StepListener | undefined,
  ) {
    this.#child = fork(new URL('./main.js', import.meta.url), [JSON.stringify(settings)], {
      execArgv: [`--max-old-space-size=${Math.floor(settings.limits.heapBytes / 2 ** 20)}`],
      serialization: 'advanced',
      stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
    });
    this.#child.on('message', (message: FromProcess) => {
      if ('question' in message) void outcomeOf(message.id, this.#answer(message.question)).then(this.#send);
      else settle(this.#running?.done, message);
    });
    this.#child.stderr?.on('data', (text: Buffer) => {
      this.#stderr = (this.#stderr + text.toString()).slice(-stderrCharsMax);
    });
    const ended = new Promise<string>((resolve) => {
      this.#child.on('error', (error) => this.#child.pid === undefined && resolve(error.message));
      this.#child.on('close', (code, signal) => resolve(signal ?? `code ${code}`));
    });
    this.gone = ended.then(async (how) => {
      this.isAlive = false;
      const said = /^.*(Error\b|out of memory).*/m.exec(this.#stderr)?.[0].slice(0, 300);
      this.#running?.done.reject(
        new MillraceError('UNAVAILABLE', `the lake's process ended with ${how}${said ? `: ${said}` : ''}`),
      );
      await rm(settings.scratchDir, { recursive: true, force: true }).catch(() => undefined);
    });
  }

  /** When `signal` aborts, this rejects only once the process can do nothing more. */
  async run(order: Order, signal: AbortSignal): Promise<unknown> {
    const done = deferred<unknown>();
    this.#running = { order, done };
    signal.addEventListener('abort', this.kill);
    this.#send({ order });
    try {
      return await done.promise;
    } finally {
      signal.removeEventListener('abort', this.kill);
      this.#running = undefined;
    }
  }

  readonly kill = (): void => {
    this.isAlive = false;
    this.#child.kill('SIGKILL');
  };

  /** A message is lost only with the process, and its end says why. */
  readonly #send = (message: ToProcess): void => {
    if (this.#child.connected) this.#child.send(message, () => undefined);
  };

  async #answer(question: Question): Promise<unknown> {
    if (question.kind === 'is-lake-held') return isLakeHeld(this.bus);
    if (question.kind === 'is-history-pinned') return isHistoryPinned(this.bus);
    if (question.kind !== 'step') return answerQuestion(this.link, question);
    if (this.#running) await this.onStep?.(question.step, { ...this.#running.order, pid: this.#child.pid as number });
    return null;
  }
}
