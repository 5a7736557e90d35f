import { MiB, MillraceError } from '@millrace/model';
import { Child, type Exit, outOfMemoryText, outOfTimeText, ProcessPool } from '@millrace/process';
import type { FunctionLimits, ProcessSettings } from './protocol.js';

export const functionProcessesMax = 3;

/** The process ended during a request. */
export class ProcessDeath extends MillraceError {
  constructor(
    code: 'LIMIT_EXCEEDED' | 'EVALUATION_FAILED',
    cause: string,
    /** It had done nothing before, so the request alone is to blame. */
    readonly wasFresh: boolean,
  ) {
    super(code, cause);
  }
}

/** The processes that run users' functions for one node. Each actor has at most one request waiting. */
export function functionProcesses(settings: ProcessSettings): ProcessPool {
  // The heap is collected in earnest well before the watchdog's limit, which covers buffers too.
  const heapMiB = Math.max(64, Math.ceil(settings.functionMemoryBytes / MiB));
  const start = (): Child =>
    new Child({
      main: new URL('./main.js', import.meta.url),
      settings,
      execArgv: [`--max-old-space-size=${heapMiB}`, '--max-semi-space-size=4'],
      sharesOutput: true,
      errorOf: (exit) => errorOf(exit, settings),
    });
  return new ProcessPool(start, { processesMax: functionProcessesMax });
}

function errorOf({ how, hasStarted, report, requests }: Exit, limits: FunctionLimits): MillraceError {
  if (!hasStarted) return new MillraceError('UNAVAILABLE', `no process starts for functions: ${how}`);
  const tookOver = (limit: string): ProcessDeath =>
    new ProcessDeath('LIMIT_EXCEEDED', `it took over ${limit}`, requests === 1);
  if (report.includes(outOfTimeText)) return tookOver(`${limits.functionTimeoutMs} ms (--function-timeout-ms)`);
  // V8 aborts when its heap is full.
  if (report.includes(outOfMemoryText) || how === 'SIGABRT')
    return tookOver(`${limits.functionMemoryBytes} bytes (--function-memory-bytes)`);
  // No row is to blame when the node, an operator or the kernel ends the process.
  if (how === 'SIGKILL' || how === 'SIGTERM')
    return new MillraceError('UNAVAILABLE', `the process that runs functions was ended by ${how}`);
  return new ProcessDeath('EVALUATION_FAILED', `it ended its process with ${how}`, requests === 1);
}
