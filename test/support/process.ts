import { type ChildProcess, type SpawnOptions, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { fileURLToPath } from 'node:url';
import { tempDir } from './temp-dir.js';
import { waitFor } from './wait-for.js';

export const launcher = fileURLToPath(new URL('../../services/cli/bin/millrace.js', import.meta.url));

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

/** An orphan that nobody reaps stays in the process table. */
export function isRunning(pid: number): boolean {
  try {
    process.kill(pid, 0);
    return process.platform !== 'linux' || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

/** A child process that is killed, at the latest, when this one exits. */
export class Child {
  readonly exited: Promise<unknown>;
  /** Later than `exited`: its output has ended too, so its own children are gone. */
  readonly closed: Promise<unknown>;
  /** The end of what it has printed. */
  output = '';
  readonly #process: ChildProcess;
  readonly #isGroup: boolean;

  constructor(
    command: string,
    args: string[],
    env: Record<string, string> = {},
    stdin: 'ignore' | 'pipe' = 'ignore',
    options: SpawnOptions = {},
  ) {
    this.#process = spawn(command, args, {
      env: { ...process.env, ...env },
      stdio: [stdin, 'pipe', 'pipe'],
      ...options,
    });
    this.#isGroup = options.detached ?? false;
    const kill = () => this.kill();
    // It goes first, so that the child is dead before its directory is removed.
    process.setMaxListeners(0).prependListener('exit', kill);
    this.exited = once(this.#process, 'exit').finally(() => process.off('exit', kill));
    this.closed = new Promise((resolve) => this.#process.once('close', (...end) => resolve(end)));
    for (const stream of [this.#process.stdout, this.#process.stderr]) {
      stream.on('data', (chunk) => {
        this.output = (this.output + chunk).slice(-200_000);
        if (process.env.MILLRACE_TEST_LOG) process.stderr.write(chunk);
      });
    }
  }

  get pid(): number {
    return this.#process.pid;
  }

  get stdio(): ChildProcess['stdio'] {
    return this.#process.stdio;
  }

  get isRunning(): boolean {
    return this.#process.exitCode === null && this.#process.signalCode === null;
  }

  signal(name: NodeJS.Signals): void {
    this.#process.kill(name);
  }

  /** SIGKILL, to its own children too if it was started `detached`. */
  kill(): void {
    if (this.#isGroup && this.isRunning) process.kill(-this.pid, 'SIGKILL');
    else this.signal('SIGKILL');
  }

  async stop(name: NodeJS.Signals = 'SIGTERM'): Promise<void> {
    this.signal(name);
    this.signal('SIGCONT');
    await this.exited;
  }
}

export interface NodeProcess extends Child {
  readonly dataDir: string;
  readonly httpPort: number;
}

/** Runs `millrace node`, and resolves when it is ready. */
export async function spawnNode(
  servers: string,
  { dataDir = tempDir(), args = [], nodeArgs = [], env = {}, wrapper = [], timeoutMs = 90_000 } = {},
): Promise<NodeProcess> {
  const httpPort = await freePort();
  const flags = ['--servers', servers, '--data', dataDir, '--http-port', String(httpPort), ...args];
  const [program, ...words] = [...wrapper, process.execPath, ...nodeArgs, launcher, 'node', ...flags];
  const child = new Child(program, words, env);
  const isReady = async () => {
    if (!child.isRunning) throw new Error(`the node exited:\n${child.output}`);
    return (await fetch(`http://127.0.0.1:${httpPort}/readyz`).catch(() => undefined))?.ok;
  };
  await waitFor('the node to be ready', isReady, timeoutMs);
  return Object.assign(child, { dataDir, httpPort });
}
