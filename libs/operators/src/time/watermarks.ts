// How an actor's watermark follows from its input.
import type { Row } from '@millrace/model';
import { compileExpression } from '@millrace/sql';
import type { Watermark } from '../flow/changes.js';
import type { Stage, TableRead } from '../job-plan.js';
import { unshifted } from '../plan/times.js';
import { beforeAll, msOf, never } from './due.js';

/** What an actor commits about time with each step. */
export interface Watermarks extends Watermark {
  /** The last watermark of each sender, or the greatest of each feed. */
  readonly known: Readonly<Record<string, number>>;
  /** For each feed, the end of its log when the job started. It has no watermark before that has been read. */
  readonly backfillEnds: readonly number[];
}

export const noWatermark: Watermark = { input: beforeAll, output: beforeAll };

/** Of a cursor, what tells whether its backfill is over. */
interface Progress {
  readonly offset: number;
  readonly isBackfilled: boolean;
}

/** The actors whose watermarks a stage takes, by the names under which they send. */
export function watermarkSenders(stages: readonly Stage[], receiver: number): string[] {
  return stages.flatMap(({ next, time, actors }, stage) =>
    next?.stage === receiver && time?.isSent ? Array.from({ length: actors }, (_, actor) => `${stage}:${actor}`) : [],
  );
}

/** Whether the stage makes its watermark from the rows of its table. */
export function readsWatermark({ head, time }: Stage): boolean {
  return head.kind === 'read' && time?.domain === 'event';
}

/** Gives the greatest watermark among rows. A row whose watermark is NULL, or fails, has none. */
export function watermarkReader({ watermark }: TableRead): (rows: readonly Row[]) => number {
  if (!watermark) return () => beforeAll;
  const [time, nanos] = unshifted(watermark);
  const evaluate = compileExpression(time);
  return (rows) => {
    let latest: bigint | undefined;
    for (const row of rows) {
      try {
        const own = evaluate(row) as bigint | null;
        if (own !== null && (latest === undefined || own > latest)) latest = own;
      } catch {
        // The step that needs the row's time rejects it.
      }
    }
    return latest === undefined ? beforeAll : msOf(latest + nanos);
  };
}

export function withNews(
  marks: Watermarks,
  news: readonly (readonly [name: string | number, ms: number])[],
): Watermarks {
  const known = { ...marks.known };
  for (const [name, ms] of news) known[name] = Math.max(known[name] ?? beforeAll, ms);
  return { ...marks, known };
}

/** The watermark of each feed; undefined during its backfill, so that no row of a backfill is late. */
export function feedWatermarks(
  { known, backfillEnds }: Watermarks,
  feeds: readonly Progress[],
): (number | undefined)[] {
  return feeds.map(({ offset, isBackfilled }, feed) =>
    isBackfilled && offset >= (backfillEnds[feed] ?? 0) ? (known[feed] ?? beforeAll) : undefined,
  );
}

/** The least of them, where one that is missing holds all back. */
export function least(watermarks: readonly (number | undefined)[]): number {
  return watermarks.reduce<number>((min, each) => Math.min(min, each ?? beforeAll), never);
}
