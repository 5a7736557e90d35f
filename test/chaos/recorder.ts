import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from '@millrace/client';
import type { Call } from './checker.js';
import { patienceMs } from './world.js';

/** A table may be busy with another change, have had its share of rescales, or have its tiering switched off just then. */
const refusedChange =
  /^(IN_USE|LIMIT_EXCEEDED|UNSUPPORTED: (turn tiering of \S+ on again|tiering of \S+ has been turned off))/;

/** Makes a workload's calls, and keeps them for the checker. */
export class Recorder {
  /** Whether a call has failed for good. */
  hasFailed = false;

  /** `name` sets what the workload writes apart from what its history has. */
  constructor(
    private readonly client: Client,
    private readonly calls: Call[],
    readonly name: string,
  ) {}

  /** Whether the call was acknowledged. */
  async record(kind: Call['kind'], keys: Call['keys'], run: () => Promise<Call['values']>): Promise<boolean> {
    const call: Call = { kind, keys, start: performance.now() };
    this.calls.push(call);
    try {
      call.values = await run();
    } catch ({ code = 'UNCODED', message, retryable = false }) {
      call.error = { code, message, retryable };
      this.hasFailed ||= !retryable;
    }
    call.end = performance.now();
    return !call.error;
  }

  /** Runs a statement once. `refusals` matches the codes and messages that it may get for now, which count as retryable. */
  async attempt(text: string, refusals: RegExp) {
    try {
      return (await this.client.sql(text, { mode: 'batch', signal: AbortSignal.timeout(patienceMs) })).rows;
    } catch ({ code, message, retryable }) {
      // A cursor is lost with its node.
      const mayPass = retryable || code === 'CURSOR_NOT_FOUND' || refusals.test(`${code}: ${message}`);
      throw Object.assign(new Error(`${message}, in ${text}`), { code, retryable: mayPass });
    }
  }

  change(text: string, kind: Call['kind'] = 'other', keys: Call['keys'] = [text]): Promise<boolean> {
    return this.record(kind, keys, async () => void (await this.attempt(text, refusedChange)));
  }

  /** The SDK does not repeat SQL that may have reached a node; these statements bear it. */
  async sql(text: string, database?: string) {
    const deadline = performance.now() + patienceMs;
    for (;;) {
      try {
        return (await this.client.sql(text, { database, signal: AbortSignal.timeout(patienceMs) })).rows;
      } catch (error) {
        if (!error.retryable || performance.now() > deadline) throw error;
        await sleep(200);
      }
    }
  }
}
