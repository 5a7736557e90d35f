import { isDeterministic } from '../expr/compile.js';
import { columnUses, conjunction, conjunctsOf, shiftColumns } from '../expr/tree.js';
import type { Expr, JoinPlan, LookupJoinPlan } from '../plan.js';

/** Which inputs of a join an expression reads. */
export function sideOf(expr: Expr, leftWidth: number): 'left' | 'right' | 'both' | 'neither' {
  const uses = columnUses(expr);
  const [left, right] = [uses.some((index) => index < leftWidth), uses.some((index) => index >= leftWidth)];
  return left ? (right ? 'both' : 'left') : right ? 'right' : 'neither';
}

export interface JoinKey {
  /** Over the left row; a constant for a lookup join's `right.column = constant`. */
  readonly left: Expr;
  /** Over the right row alone, so its first column is 0. It has the type of `left`, and may be a cast of a column. */
  readonly right: Expr;
  /** IS NOT DISTINCT FROM: NULL matches NULL. */
  readonly nullsMatch: boolean;
}

export interface SplitCondition {
  readonly keys: readonly JoinKey[];
  /** What must also be TRUE, over the left row followed by the right. */
  readonly residual?: Expr;
}

export function splitJoinCondition(join: JoinPlan | LookupJoinPlan): SplitCondition {
  const width = join.left.fields.length;
  const keys: JoinKey[] = [];
  const rest = conjunctsOf(join.condition).filter((conjunct) => {
    if (conjunct.kind !== 'call' || (conjunct.name !== '=' && conjunct.name !== 'IS NOT DISTINCT FROM')) return true;
    const right = conjunct.args.find((arg) => sideOf(arg, width) === 'right');
    const probes = join.kind === 'lookup-join' ? ['left', 'neither'] : ['left'];
    const left = conjunct.args.find((arg) => probes.includes(sideOf(arg, width)));
    if (!left || !right || !isDeterministic(right) || (join.kind === 'join' && !isDeterministic(left))) return true;
    keys.push({ left, right: shiftColumns(right, -width), nullsMatch: conjunct.name !== '=' });
    return false;
  });
  return rest.length > 0 ? { keys, residual: conjunction(rest) } : { keys };
}
