import { Notifier } from '@millrace/async';
import { limits } from '@millrace/model';

/** A unit that expands to less than this is never held back for the sake of other buckets. */
export const heavyUnitBytesMin = 8 * 1024 * 1024;

// All the buckets of a process share its heap, and so these.
const lightened = new Notifier();
let held = 0;

/**
 * A unit enters its draft whole, so heavy ones take turns, lest many buckets fill the heap together. Resolves, with the
 * way to end its turn, when one of this size may start.
 */
export async function heavyTurn(unitBytes: number): Promise<() => void> {
  const bytes = Math.min(Math.ceil(unitBytes), limits.changelogBytesMax);
  while (held + bytes > limits.changelogBytesMax) await lightened.wait(1000);
  held += bytes;
  return () => {
    held -= bytes;
    lightened.notify();
  };
}
