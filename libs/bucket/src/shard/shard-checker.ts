import { type ChildProcess, fork } from 'node:child_process';
import { MillraceError } from '@millrace/model';

const crashSignals = ['SIGSEGV', 'SIGBUS', 'SIGABRT', 'SIGILL', 'SIGFPE', 'SIGTRAP'];
const idleMs = 1000;

/** Reads shards from end to end, one at a time, in a process of its own: a damaged file can crash LMDB. */
export class ShardChecker {
  #child: ChildProcess | undefined;
  #queue: Promise<unknown> = Promise.resolve();
  #idle: NodeJS.Timeout | undefined;

  /** What is wrong with the file, or ''. */
  faultOf(path: string): Promise<string> {
    const verdict = this.#queue.then(() => this.#ask(path));
    this.#queue = verdict.catch(() => undefined);
    return verdict;
  }

  async #ask(path: string): Promise<string> {
    clearTimeout(this.#idle);
    const child = this.#child?.connected ? this.#child : this.#start();
    let isSound = false;
    try {
      const fault = await new Promise<string>((resolve, reject) => {
        const failed = (why: unknown): void =>
          reject(new MillraceError('UNAVAILABLE', `a shard could not be checked (${why})`));
        child.on('message', resolve).on('error', failed);
        child.on('exit', (code, signal) => {
          if (signal && crashSignals.includes(signal)) resolve(`the shard is damaged: reading it ends in ${signal}`);
          else failed(signal ?? `exit code ${code}`);
        });
        child.send(path);
      });
      isSound = fault === '';
      return fault;
    } finally {
      for (const event of ['message', 'exit', 'error']) child.removeAllListeners(event);
      child.on('error', () => undefined);
      // After a damaged file the memory of the process cannot be trusted.
      if (isSound) this.#idle = setTimeout(() => this.#end(), idleMs);
      else this.#end();
    }
  }

  #start(): ChildProcess {
    this.#child = fork(new URL('./shard-check-main.js', import.meta.url), {
      execArgv: [],
      stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    });
    return this.#child;
  }

  #end(): void {
    this.#child?.kill('SIGKILL');
    this.#child = undefined;
  }
}
