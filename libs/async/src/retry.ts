import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode, MillraceError } from '@millrace/model';

export interface RetryOptions {
  /** When this much time has passed, the last error is thrown. */
  readonly deadlineMs: number;
  readonly signal?: AbortSignal | undefined;
}

const firstTimeoutMs = 2000;
const timeoutMsMax = 16_000;
const pauseMsMax = 250;

/** Repeats `attempt` while it fails with a retryable error. Its time limit doubles after each timeout. */
export async function retrying<T>(options: RetryOptions, attempt: (timeoutMs: number) => Promise<T>): Promise<T> {
  const deadline = performance.now() + options.deadlineMs;
  let timeoutMs = Math.min(firstTimeoutMs, options.deadlineMs);
  for (let pauseMs = 5; ; pauseMs = Math.min(2 * pauseMs, pauseMsMax)) {
    throwIfStopped(options.signal);
    try {
      return await attempt(timeoutMs);
    } catch (error) {
      if (!(error instanceof MillraceError && error.retryable) || performance.now() + pauseMs >= deadline) throw error;
      if (hasCode(error, 'TIMEOUT')) timeoutMs = Math.min(2 * timeoutMs, timeoutMsMax);
    }
    await pause(pauseMs * (0.5 + Math.random() / 2), options.signal);
  }
}

/** Throws the signal's reason if that is a coded error, and CLOSED otherwise. */
export function throwIfStopped(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw MillraceError.from(signal.reason, 'CLOSED');
}

/** Waits `ms`, or less if `signal` aborts. */
export async function pause(ms: number, signal?: AbortSignal): Promise<void> {
  await sleep(ms, undefined, signal ? { signal } : {}).catch(() => undefined);
}
