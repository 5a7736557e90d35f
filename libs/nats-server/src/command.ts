import { execFile } from 'node:child_process';

interface CommandOptions {
  readonly cwd?: string;
  readonly env?: NodeJS.ProcessEnv;
  readonly timeoutMs: number;
}

const outputBytesMax = 4 * 1024 * 1024;

/** Runs a program with no shell and returns its output. A failure says why in one line. */
export function runCommand(file: string, args: readonly string[], options: CommandOptions): Promise<string> {
  const { cwd, env, timeoutMs } = options;
  return new Promise((resolve, reject) => {
    const settings = { cwd, env, timeout: timeoutMs, killSignal: 'SIGKILL', maxBuffer: outputBytesMax } as const;
    const child = execFile(file, args, settings, (error, stdout, stderr) => {
      if (!error) resolve(stdout);
      else if (error.code === 'ENOENT') reject(new Error(`${file} was not found`));
      else if (error.killed) reject(new Error(`${file} did not finish in ${timeoutMs / 1000} s`));
      else reject(new Error(`${file} failed: ${lastLines(stderr) || `it ended with ${error.code ?? error.signal}`}`));
    });
    child.stdin?.end();
  });
}

export function lastLines(text: string): string {
  return text.trim().split('\n').slice(-3).join('; ').slice(-600);
}

/** An error's message, with its cause's: `fetch` keeps the real reason there. */
export function reasonOf(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  return error.cause instanceof Error ? `${error.message} (${error.cause.message})` : error.message;
}
