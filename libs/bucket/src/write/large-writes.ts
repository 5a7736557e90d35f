import { Notifier } from '@millrace/async';
import { limits } from '@millrace/model';

/** A unit that expands to less than this is never held back for the sake of other buckets. */
export const largeWriteBytesMin = 8 * 1024 * 1024;

// All the buckets of a process share its heap, and so these.
const freed = new Notifier();
let held = 0;

/**
 * A unit enters its commit whole, so large ones take turns, lest many buckets fill the heap together. Resolves, with the
 * way to end its turn, when one of this size may start.
 */
export async function reserveLargeWrite(unitBytes: number): Promise<() => void> {
  const bytes = Math.min(Math.ceil(unitBytes), limits.changelogBytesMax);
  while (held + bytes > limits.changelogBytesMax) await freed.wait(1000);
  held += bytes;
  return () => {
    held -= bytes;
    freed.notify();
  };
}
