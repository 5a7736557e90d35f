import { MillraceError } from '@millrace/model';
import { exitCodes } from '../command.js';
import { UsageError } from '../flags.js';
import { printable } from './escape.js';

/** Whoever read standard output has had enough. */
export class PipeClosed extends Error {}

// A failed write reaches its own callback; without a listener it would also end the process with a stack.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);

/** Writes results. It resolves once they have left the process, so a slow reader holds the producer back. */
export function print(data: string | Uint8Array): Promise<void> {
  return new Promise((resolve, reject) => {
    process.stdout.write(data, (error?: NodeJS.ErrnoException | null) => {
      if (!error) resolve();
      else if (error.code === 'EPIPE' || error.code === 'ECONNRESET') reject(new PipeClosed());
      else reject(new MillraceError('BAD_REQUEST', `cannot write to standard output: ${error.message}`));
    });
  });
}

/** Writes one line to standard error. */
export function tell(line: string): void {
  process.stderr.write(`${printable(line)}\n`);
}

/** MILLRACE_DEBUG adds the stack. */
export function printError(thrown: unknown): void {
  const error = MillraceError.from(thrown);
  for (const line of `error ${error.code}: ${error.message}`.split('\n')) tell(line);
  if (process.env.MILLRACE_DEBUG) console.error(error.cause ?? error);
}

export function exitCodeOf(error: unknown): number {
  if (error instanceof UsageError) return exitCodes.usage;
  return MillraceError.from(error).retryable ? exitCodes.unavailable : exitCodes.failed;
}

export async function exit(code: number): Promise<never> {
  await Promise.all([process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write('', done))));
  process.exit(code);
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString('en-US')} ${noun}${count === 1 ? '' : 's'}`;
}
