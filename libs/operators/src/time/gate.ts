import { formatScalar, MillraceError, type Row } from '@millrace/model';
import { compileExpression, compilePredicate } from '@millrace/sql';
import type { FlowContext } from '../flow/changes.js';
import type { GateStep, Step } from '../job-plan.js';
import { msOf, never, timestampOf } from './due.js';

/** Says whether a row passes, and reports each that is late, a retraction too. */
export function gateOf(step: Step & GateStep, context: FlowContext): (row: Row, weight: number) => boolean {
  const { evaluation } = context;
  const times = step.times.map(({ expr, delayMs }) => ({ read: compileExpression(expr, evaluation), delayMs }));
  const isLenient = step.lenient && compilePredicate(step.lenient, evaluation);
  const text = (ms: number): string => formatScalar({ kind: 'TIMESTAMP', precision: 3 }, timestampOf(ms) ?? 0n);
  return (row, weight) => {
    let due = never;
    for (const { read, delayMs } of times) due = Math.min(due, msOf(read(row)) + delayMs);
    if (due === never)
      throw new MillraceError('NULL_VALUE', 'the row has no event time, so no watermark could pass it');
    const watermark = context.watermark().output;
    if (due > watermark) return true;
    const passes = isLenient?.(row) ?? false;
    const what = passes
      ? 'the version counts only for later rows, since it'
      : weight > 0
        ? 'the row'
        : 'the retraction of the row';
    const why = `it had to come before the watermark reached ${text(due)}, and that is at ${text(watermark)}`;
    context.reject(step.input, row, 1, new MillraceError('LATE_ROW', `${what} came too late: ${why}`));
    return passes;
  };
}
