import { type ChildProcess, fork } from 'node:child_process';
import { rm } from 'node:fs/promises';
import { MillraceError } from '@millrace/model';
import { Channel } from './channel.js';
import { reportDescriptor } from './watchdog.js';

export interface ChildOptions {
  /** The module that the process runs. It calls `serveParent`. */
  readonly main: URL;
  /** What `settingsFromParent` gives there. It travels as JSON. */
  readonly settings?: object;
  /** Flags for Node. The process has none of its parent's. */
  readonly execArgv?: readonly string[];
  /** It is removed when the process is gone. */
  readonly scratchDir?: string;
  /** Lets the process write to its parent's output. Its report then comes from `reportDescriptor`, not standard error. */
  readonly sharesOutput?: boolean;
  /** The error of each request that the process has not answered when it ends. By default it says only how. */
  errorOf?(exit: Exit): MillraceError;
}

export interface Exit {
  /** Such as `SIGKILL` or `code 1`, or why the process did not start. */
  readonly how: string;
  readonly hasStarted: boolean;
  /** Its parent ended it. */
  readonly wasKilled: boolean;
  /** The last of what it wrote. */
  readonly report: string;
  /** How many requests it was sent. */
  readonly requests: number;
}

const reportCharsMax = 8192;
const crashSignals = ['SIGSEGV', 'SIGBUS', 'SIGABRT', 'SIGILL', 'SIGFPE', 'SIGTRAP'];

const unavailable = ({ how }: Exit): MillraceError => new MillraceError('UNAVAILABLE', how);

/** The node's end of a child process. */
export class Child {
  /** Resolves once the process is gone, and its scratch directory with it. */
  readonly gone: Promise<void>;
  /** The signal with which it ended by its own fault, if it did. One from outside proves nothing. */
  crash: string | undefined;
  readonly #process: ChildProcess;
  // A message is lost only with the process, and its end says why.
  readonly #channel = new Channel((message) => this.#process.connected && this.#process.send(message, () => undefined));
  #death: MillraceError | undefined;
  #wasKilled = false;
  #requests = 0;

  constructor({ main, settings = {}, execArgv = [], scratchDir, sharesOutput, errorOf = unavailable }: ChildOptions) {
    const child = fork(main, [JSON.stringify(settings)], {
      execArgv: [...execArgv],
      serialization: 'advanced',
      stdio: sharesOutput ? ['ignore', 'inherit', 'inherit', 'ipc', 'pipe'] : ['ignore', 'ignore', 'pipe', 'ipc'],
    });
    this.#process = child.on('message', (message) => this.#channel.receive(message));
    let report = '';
    // A process that could not start may have no streams at all.
    child.stdio?.[sharesOutput ? reportDescriptor : 2]?.on('data', (text: Buffer) => {
      report = (report + text.toString()).slice(-reportCharsMax);
    });
    const ended = new Promise<string>((resolve) => {
      child.on('error', (error) => child.pid === undefined && resolve(error.message));
      child.on('close', (code, signal) => resolve(signal ?? `code ${code}`));
    });
    this.gone = ended.then(async (how) => {
      const hasStarted = child.pid !== undefined;
      this.crash = crashSignals.find((signal) => signal === how);
      this.#death = errorOf({
        how,
        hasStarted,
        wasKilled: this.#wasKilled,
        report,
        requests: this.#requests,
      });
      this.#channel.abandon(this.#death);
      if (scratchDir) await rm(scratchDir, { recursive: true, force: true }).catch(() => undefined);
    });
  }

  get isAlive(): boolean {
    return !this.#wasKilled && !this.#death;
  }

  /** After `kill`, this rejects only once the process can do nothing more. */
  request<T>(request: unknown): Promise<T> {
    this.#requests++;
    const reply = this.#channel.call<T>(request);
    if (this.#death) this.#channel.abandon(this.#death);
    return reply;
  }

  /** Sets who answers the questions that the process asks with `parent.call`. */
  answerWith<Question>(answer: ((question: Question) => Promise<unknown>) | undefined): void {
    this.#channel.serve(answer);
  }

  readonly kill = (): void => {
    this.#wasKilled = true;
    this.#process.kill('SIGKILL');
  };
}
