import { setTimeout as sleep } from 'node:timers/promises';

type Falsy = false | null | undefined;

/**
 * Calls `check` until it neither throws nor returns false, null or undefined, and returns its result.
 * The time limit only turns a hang into a failure that names `what`, so it is generous.
 */
export async function waitFor<T>(
  what: string,
  check: () => T | Falsy | Promise<T | Falsy>,
  timeoutMs = 30_000,
): Promise<T> {
  const deadline = performance.now() + timeoutMs;
  for (let pauseMs = 2; ; pauseMs = Math.min(pauseMs * 2, 100)) {
    let cause: unknown;
    try {
      const result = await check();
      if (result !== false && result !== null && result !== undefined) return result;
    } catch (error) {
      cause = error;
    }
    if (performance.now() > deadline) throw new Error(`gave up waiting for ${what} after ${timeoutMs} ms`, { cause });
    await sleep(pauseMs);
  }
}
