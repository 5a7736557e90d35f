import { fork } from 'node:child_process';
import { getHeapStatistics } from 'node:v8';
import { formatHeader } from '@millrace/access';
import { throwIfStopped } from '@millrace/async';
import { MillraceError, type TableDescriptor } from '@millrace/model';
import type { EventMessage } from './event.js';

export interface DryRunRequest {
  readonly table: TableDescriptor;
  readonly data: Uint8Array;
  readonly headers: Readonly<Record<string, string | undefined>>;
}

/** How a process ends by its own fault. One that is killed from outside proves nothing. */
const crashSignals = ['SIGABRT', 'SIGSEGV', 'SIGBUS', 'SIGILL', 'SIGTRAP'];

/** A node runs one dry run at a time. */
let queue: Promise<unknown> = Promise.resolve();

/** Whether reading an event crashes a process of its own, which has half of this node's heap. */
export function crashesProcess(table: TableDescriptor, message: EventMessage, signal: AbortSignal): Promise<boolean> {
  const headers = Object.fromEntries(['Content-Type', formatHeader].map((name) => [name, message.header(name)]));
  const verdict = queue.then(() => run({ table, data: message.data, headers }, signal));
  queue = verdict.catch(() => undefined);
  return verdict;
}

function run(request: DryRunRequest, signal: AbortSignal): Promise<boolean> {
  throwIfStopped(signal);
  const heapMiB = Math.floor(getHeapStatistics().heap_size_limit / 2 / 2 ** 20);
  const child = fork(new URL('./dry-run-main.js', import.meta.url), {
    execArgv: [`--max-old-space-size=${heapMiB}`],
    stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    serialization: 'advanced',
    signal,
    killSignal: 'SIGKILL',
  });
  return new Promise((resolve, reject) => {
    let hasStarted = false;
    const failed = (why: unknown): void =>
      reject(new MillraceError('UNAVAILABLE', `an event could not be tried in a process of its own (${why})`));
    child.on('error', failed).once('message', () => {
      hasStarted = true;
      child.send(request);
    });
    child.on('exit', (code, ending) => {
      if (code === 0 && hasStarted) resolve(false);
      else if (hasStarted && ending && crashSignals.includes(ending)) resolve(true);
      else failed(ending ?? `exit code ${code}`);
    });
  });
}
