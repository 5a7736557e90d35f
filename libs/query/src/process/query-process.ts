import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { MillraceError, typesOf } from '@millrace/model';
import { Child, type Exit, outOfMemoryText, ProcessPool } from '@millrace/process';
import type { Plan } from '@millrace/sql';
import { type Pages, pageCodec } from '../pages.js';
import type { ProcessSettings, Progress, Question, Request } from './protocol.js';

const MiB = 1024 * 1024;
/** What the process needs for its code and its threads, beyond the query's memory. */
export const queryProcessBaseBytes = 192 * MiB;
const heapBytesMin = 64 * MiB;

interface ProcessOptions extends Omit<ProcessSettings, 'duckDbBytes' | 'residentBytesMax'> {
  readonly memoryBytes: number;
}

export type Answerer = (question: Question) => Promise<unknown>;

/** Processes that run one query at a time, each with a directory of its own under `spillDir`. */
export function queryProcesses({ memoryBytes, ...options }: ProcessOptions): ProcessPool {
  // DuckDB spills when it reaches its half. The heap cannot, so it may take the same, as long as both fit the whole.
  const duckDbBytes = Math.floor(memoryBytes / 2);
  const residentBytesMax = memoryBytes + queryProcessBaseBytes;
  return new ProcessPool(() => {
    const spillDir = join(options.spillDir, randomUUID());
    return new Child({
      main: new URL('./main.js', import.meta.url),
      settings: { ...options, spillDir, duckDbBytes, residentBytesMax } satisfies ProcessSettings,
      execArgv: [`--max-old-space-size=${Math.ceil(Math.max(duckDbBytes, heapBytesMin) / MiB)}`],
      scratchDir: spillDir,
      errorOf: (exit) => errorOf(exit, memoryBytes),
    });
  });
}

/** Runs a plan. Unless its pages are read to the end, the process is killed. */
export async function* runInProcess(child: Child, plan: Plan, nowMs: number, answer: Answerer): Pages {
  const { decode } = pageCodec(typesOf(plan.fields));
  const send = (request: Request): Promise<Progress> => child.request(request);
  child.answerWith(answer);
  let isReusable = false;
  try {
    let progress = await send({ kind: 'run', plan, nowMs });
    while (progress.kind === 'page') {
      // The process makes the next page while this one is used.
      const next = send({ kind: 'next' });
      yield decode(progress.rows);
      progress = await next;
    }
    isReusable = progress.isReusable;
    if (progress.error) throw MillraceError.fromBody(progress.error);
  } finally {
    child.answerWith(undefined);
    if (!isReusable) child.kill();
  }
}

function errorOf({ how, hasStarted, wasKilled, report }: Exit, memoryBytes: number): MillraceError {
  if (!hasStarted) return new MillraceError('UNAVAILABLE', `the query's process failed: ${how}`);
  if (wasKilled) return new MillraceError('CLOSED', 'the query was stopped');
  if (report.includes(outOfMemoryText))
    return new MillraceError(
      'LIMIT_EXCEEDED',
      `the query needs more memory than the ${memoryBytes} bytes that it may use`,
    );
  const said = /^\w*Error\b.*/m.exec(report)?.[0].slice(0, 300);
  return new MillraceError('INTERNAL', `the query's process ended with ${how}${said ? `: ${said}` : ''}`);
}
