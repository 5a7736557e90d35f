import { getHeapStatistics } from 'node:v8';
import { formatHeader } from '@millrace/access';
import { MillraceError, type TableDescriptor } from '@millrace/model';
import { Child, ProcessPool } from '@millrace/process';
import type { EventMessage } from './event.js';

export interface DryRunRequest {
  readonly table: TableDescriptor;
  readonly data: Uint8Array;
  readonly headers: Readonly<Record<string, string | undefined>>;
}

const main = new URL('./dry-run-main.js', import.meta.url);
const heapMiB = Math.floor(getHeapStatistics().heap_size_limit / 2 / 2 ** 20);
/** A node tries one event at a time. */
const pool = new ProcessPool(() => new Child({ main, execArgv: [`--max-old-space-size=${heapMiB}`] }), {
  processesMax: 1,
});

/** Whether reading an event crashes a process of its own, which has half of this node's heap. */
export function crashesProcess(table: TableDescriptor, message: EventMessage, signal: AbortSignal): Promise<boolean> {
  const headers = Object.fromEntries(['Content-Type', formatHeader].map((name) => [name, message.header(name)]));
  return pool.use({ signal }, async (child) => {
    let hasStarted = false;
    try {
      // A process that crashes as it starts says nothing about the event.
      await child.request(null);
      hasStarted = true;
      await child.request({ table, data: message.data, headers } satisfies DryRunRequest);
      return false;
    } catch (error) {
      if (hasStarted && child.crash) return true;
      const why = MillraceError.from(error).message;
      throw new MillraceError('UNAVAILABLE', `an event could not be tried in a process of its own (${why})`);
    } finally {
      child.kill();
    }
  });
}
