import { type ChildProcessByStdio, spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import type { Readable, Writable } from 'node:stream';
import { present } from '@millrace/model';

export interface ServerExit {
  readonly code: number | null;
  readonly signal: NodeJS.Signals | null;
  /** The last lines that the server logged. */
  readonly log: string;
}

const logLinesMax = 40;

/** Becomes the server, under the same process id, when a line arrives; ends if this process does first. */
const gateScript = 'read -r _ && exec "$@" </dev/null';
/** The pipe closes without a line only when this process has died, even by SIGKILL. */
const guardScript = 'read -r _ || kill -KILL "$1"';

/**
 * A server process that cannot outlive this one. It has an id at once but runs only after `release`, so a lock can be
 * taken in its name first. It is in a session of its own: Ctrl-C reaches only its owner, who can drain and then stop it.
 */
export class GuardedChild {
  readonly pid: number;
  readonly exited: Promise<ServerExit>;
  readonly #child: ChildProcessByStdio<Writable, null, Readable>;
  readonly #lines: string[] = [];

  static async spawn(program: string, args: readonly string[]): Promise<GuardedChild> {
    const gateArgs = ['-c', gateScript, 'sh', program, ...args];
    const child = spawn('/bin/sh', gateArgs, { detached: true, stdio: ['pipe', 'ignore', 'pipe'] });
    await once(child, 'spawn');
    const guardArgs = ['-c', guardScript, 'sh', String(child.pid)];
    const guard = spawn('/bin/sh', guardArgs, { detached: true, stdio: ['pipe', 'ignore', 'ignore'] });
    await once(guard, 'spawn').catch((error: unknown) => {
      child.kill('SIGKILL');
      throw error;
    });
    // A write fails only when its reader is gone, which `exited` reports.
    for (const { stdin } of [child, guard]) stdin.on('error', () => {});
    child.once('exit', () => guard.stdin.end('\n'));
    return new GuardedChild(child);
  }

  private constructor(child: ChildProcessByStdio<Writable, null, Readable>) {
    this.#child = child;
    this.pid = present(child.pid, "the server's process id");
    this.exited = new Promise((resolve) => {
      child.once('close', (code, signal) => resolve({ code, signal, log: this.#lines.join('\n') }));
    });
  }

  /** Lets the server run. */
  release(onLogLine: (line: string) => void): void {
    createInterface({ input: this.#child.stderr }).on('line', (line) => {
      if (this.#lines.push(line) > logLinesMax) this.#lines.shift();
      onLogLine(line);
    });
    this.#child.stdin.end('\n');
  }

  async kill(): Promise<void> {
    this.#child.kill('SIGKILL');
    await this.exited;
  }

  async stop(graceMs: number): Promise<void> {
    const timer = setTimeout(() => this.#child.kill('SIGKILL'), graceMs);
    this.#child.kill('SIGINT');
    await this.exited;
    clearTimeout(timer);
  }
}
