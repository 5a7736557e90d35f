import { type AggregateBehaviour, type Declaration, defineAggregate, sameInDuckDb } from './define.js';
import { summarized } from './folds.js';
import { countedSum } from './totals.js';

function counting(columnFunction: string, holds: (trues: bigint, rows: bigint) => boolean): AggregateBehaviour {
  const summary = countedSum(holds);
  return { ...summarized(() => summary), ignoresRepeats: true, duckDb: (call) => sameInDuckDb(call), columnFunction };
}

export const booleanAggregates: readonly Declaration[] = [
  defineAggregate(
    'BOOL_AND | EVERY(value BOOLEAN) BOOLEAN',
    'Whether all are TRUE.',
    counting('bool_and', (trues, rows) => trues === rows),
  ),
  defineAggregate(
    'BOOL_OR(value BOOLEAN) BOOLEAN',
    'Whether any is TRUE.',
    counting('bool_or', (trues) => trues > 0n),
  ),
];
