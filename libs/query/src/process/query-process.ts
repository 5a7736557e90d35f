import { type ChildProcess, fork } from 'node:child_process';
import { rm } from 'node:fs/promises';
import { type Deferred, deferred } from '@millrace/async';
import { MillraceError } from '@millrace/model';
import type { Plan } from '@millrace/sql';
import { outOfMemoryText } from '@millrace/udf';
import { typesOf } from '../flow.js';
import { type Pages, pageCodec } from '../pages.js';
import type { FromProcess, ProcessSettings, Progress, Question, ToProcess } from './protocol.js';

const MiB = 1024 * 1024;
/** What the process needs for its code and its threads, beyond the query's memory. */
export const queryProcessBaseBytes = 192 * MiB;
const heapBytesMin = 64 * MiB;
const stderrCharsMax = 8192;

export interface ProcessOptions extends Omit<ProcessSettings, 'duckDbBytes' | 'residentBytesMax'> {
  readonly memoryBytes: number;
}

export type Answerer = (question: Question) => Promise<unknown>;

/** The node's end of a process that runs one query at a time. */
export class QueryProcess {
  /** Resolves once the process is gone, and its spill directory with it. */
  readonly gone: Promise<void>;
  readonly #child: ChildProcess;
  #progress: Deferred<Progress> | undefined;
  #answer: Answerer | undefined;
  #death: MillraceError | undefined;
  #stderr = '';

  constructor({ memoryBytes, ...options }: ProcessOptions) {
    // DuckDB spills when it reaches its half. The heap cannot, so it may take the same, as long as both fit the whole.
    const half = Math.floor(memoryBytes / 2);
    const settings: ProcessSettings = {
      ...options,
      duckDbBytes: half,
      residentBytesMax: memoryBytes + queryProcessBaseBytes,
    };
    this.#child = fork(new URL('./main.js', import.meta.url), [JSON.stringify(settings)], {
      execArgv: [`--max-old-space-size=${Math.ceil(Math.max(half, heapBytesMin) / MiB)}`],
      serialization: 'advanced',
      stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
    });
    this.#child.on('message', (message: FromProcess) => this.#receive(message));
    this.#child.stderr?.on('data', (text: Buffer) => {
      this.#stderr = (this.#stderr + text.toString()).slice(-stderrCharsMax);
    });
    this.gone = new Promise<void>((resolve) => {
      this.#child.on('error', (error) => {
        this.kill(new MillraceError('UNAVAILABLE', `the query's process failed: ${error.message}`));
        if (this.#child.pid === undefined) resolve();
      });
      this.#child.on('close', (code, signal) => {
        this.kill(this.#causeOfDeath(signal ?? `code ${code}`, memoryBytes));
        resolve();
      });
    }).then(() => rm(options.spillDir, { recursive: true, force: true }).catch(() => undefined));
  }

  get isAlive(): boolean {
    return this.#death === undefined;
  }

  /** Runs a plan. Unless its pages are read to the end, the process is killed. */
  async *run(plan: Plan, nowMs: number, answer: Answerer, signal: AbortSignal): Pages {
    const { decode } = pageCodec(typesOf(plan.fields));
    const cancel = (): void => this.kill(MillraceError.from(signal.reason, 'CLOSED'));
    signal.addEventListener('abort', cancel);
    this.#answer = answer;
    let isReusable = false;
    try {
      let progress = await this.#request({ kind: 'run', plan, nowMs });
      while (progress.kind === 'page') {
        // The process makes the next page while this one is used.
        const next = this.#request({ kind: 'next' });
        yield decode(progress.rows);
        progress = await next;
      }
      isReusable = progress.isReusable;
      if (progress.error) throw MillraceError.fromBody(progress.error);
    } finally {
      signal.removeEventListener('abort', cancel);
      this.#answer = undefined;
      if (!isReusable) this.kill();
    }
  }

  kill(reason = new MillraceError('CLOSED', 'the query was stopped')): void {
    this.#death ??= reason;
    this.#progress?.reject(this.#death);
    this.#child.kill('SIGKILL');
  }

  #request(message: ToProcess): Promise<Progress> {
    this.#progress = deferred();
    if (this.#death) this.#progress.reject(this.#death);
    else this.#send(message);
    return this.#progress.promise;
  }

  /** A message is lost only with the process, and its end says why. */
  #send(message: ToProcess): void {
    if (this.#child.connected) this.#child.send(message, () => undefined);
  }

  #receive(message: FromProcess): void {
    if (message.kind !== 'question') {
      this.#progress?.resolve(message);
      return;
    }
    const { id, question } = message;
    this.#answer?.(question)
      .then((value) => this.#send({ kind: 'answer', id, value }))
      .catch((error: unknown) => this.#send({ kind: 'answer', id, error: MillraceError.from(error).toBody() }));
  }

  #causeOfDeath(how: string, memoryBytes: number): MillraceError {
    if (this.#stderr.includes(outOfMemoryText)) {
      return new MillraceError(
        'LIMIT_EXCEEDED',
        `the query needs more memory than the ${memoryBytes} bytes that it may use`,
      );
    }
    const said = /^\w*Error\b.*/m.exec(this.#stderr)?.[0].slice(0, 300);
    return new MillraceError('INTERNAL', `the query's process ended with ${how}${said ? `: ${said}` : ''}`);
  }
}
