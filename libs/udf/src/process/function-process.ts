import { type ChildProcess, fork } from 'node:child_process';
import { type Deferred, deferred, throwIfStopped } from '@millrace/async';
import { MillraceError } from '@millrace/model';
import type { ProcessSettings, Replies, Reply, Request } from './protocol.js';
import { outOfMemoryText, outOfTimeText, reportDescriptor } from './watchdog.js';

const MiB = 1024 * 1024;

/** The process ended during a request. */
export class ProcessDeath extends MillraceError {
  constructor(
    code: 'LIMIT_EXCEEDED' | 'EVALUATION_FAILED',
    cause: string,
    /** It had done nothing before, so the request alone is to blame. */
    readonly wasFresh: boolean,
  ) {
    super(code, cause);
  }
}

/** The node's end of a process that runs users' functions. */
export class FunctionProcess {
  readonly gone: Promise<void>;
  readonly #child: ChildProcess;
  #reply: Deferred<Reply> | undefined;
  #requests = 0;
  #report = '';
  isAlive = true;

  constructor(private readonly settings: ProcessSettings) {
    this.#child = fork(new URL('./main.js', import.meta.url), [JSON.stringify(settings)], {
      // The heap is collected in earnest well before the watchdog's limit, which covers buffers too.
      execArgv: [
        `--max-old-space-size=${Math.max(64, Math.ceil(settings.functionMemoryBytes / MiB))}`,
        '--max-semi-space-size=4',
      ],
      serialization: 'advanced',
      stdio: ['ignore', 'inherit', 'inherit', 'ipc', 'pipe'],
    });
    this.#child.on('message', (reply: Reply) => this.#reply?.resolve(reply));
    this.#child.stdio[reportDescriptor]?.on('data', (text: Buffer) => {
      this.#report = text.toString();
    });
    this.gone = new Promise((resolve) => {
      const end = (error: MillraceError): void => {
        this.isAlive = false;
        this.#reply?.reject(error);
        resolve();
      };
      this.#child.on('error', ({ message }) => {
        if (this.#child.pid === undefined)
          end(new MillraceError('UNAVAILABLE', `no process starts for functions: ${message}`));
      });
      this.#child.on('close', (code, signal) => end(this.#deathBy(code, signal)));
    });
  }

  /** When `signal` aborts, the process is killed. */
  async ask<Kind extends Request['kind']>(
    request: Request & { kind: Kind },
    signal: AbortSignal,
  ): Promise<Replies[Kind]> {
    this.#reply = deferred();
    this.#requests++;
    signal.addEventListener('abort', this.kill);
    // A message is lost only with the process, and its end says why.
    this.#child.send(request, () => undefined);
    try {
      const reply = await this.#reply.promise;
      if ('error' in reply) throw MillraceError.fromBody(reply.error);
      return reply.value as Replies[Kind];
    } catch (error) {
      throwIfStopped(signal);
      throw error;
    } finally {
      signal.removeEventListener('abort', this.kill);
    }
  }

  readonly kill = (): void => {
    this.isAlive = false;
    this.#child.kill('SIGKILL');
  };

  #deathBy(code: number | null, signal: NodeJS.Signals | null): MillraceError {
    const { functionTimeoutMs, functionMemoryBytes } = this.settings;
    const wasFresh = this.#requests === 1;
    if (this.#report.includes(outOfTimeText))
      return new ProcessDeath(
        'LIMIT_EXCEEDED',
        `it took over ${functionTimeoutMs} ms (--function-timeout-ms)`,
        wasFresh,
      );
    // V8 aborts when its heap is full.
    if (this.#report.includes(outOfMemoryText) || signal === 'SIGABRT')
      return new ProcessDeath(
        'LIMIT_EXCEEDED',
        `it took over ${functionMemoryBytes} bytes (--function-memory-bytes)`,
        wasFresh,
      );
    // No row is to blame when the node, an operator or the kernel ends the process.
    if (signal === 'SIGKILL' || signal === 'SIGTERM')
      return new MillraceError('UNAVAILABLE', `the process that runs functions was ended by ${signal}`);
    return new ProcessDeath('EVALUATION_FAILED', `it ended its process with ${signal ?? `code ${code}`}`, wasFresh);
  }
}
