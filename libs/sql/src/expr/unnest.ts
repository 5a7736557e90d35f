import { nulls, type Row } from '@millrace/model';
import type { UnnestPlan } from '../plan.js';
import { compileExpression } from './compile.js';
import type { EvaluationContext } from './context.js';

/** Gives the rows that one row becomes. `added` is the count of columns that the step adds. */
export function unnester(
  { operand, outer, ordinality }: Pick<UnnestPlan, 'operand' | 'outer' | 'ordinality'>,
  added: number,
  evaluation: EvaluationContext,
): (row: Row) => Generator<Row> {
  const spreads = operand.type.kind !== 'ARRAY' || operand.type.element.kind === 'ROW';
  const nullItem = nulls(added - Number(ordinality));
  const evaluate = compileExpression(operand, evaluation);
  return function* (row) {
    const items = (evaluate(row) ?? []) as Row;
    if (items.length === 0 && outer) yield [...row, ...nulls(added)];
    for (const [index, item] of items.entries()) {
      const parts = spreads ? ((item as Row | null) ?? nullItem) : [item];
      yield ordinality ? [...row, ...parts, index + 1] : [...row, ...parts];
    }
  };
}
