import { isDeterministic } from '../expr/compile.js';
import { extentOf } from '../expr/extent.js';
import { foldConstants } from '../expr/fold.js';
import { columnUses, substitute } from '../expr/tree.js';
import { sqlLimits } from '../limits.js';
import type { Expr } from '../plan.js';

/** How many nodes a filter may grow to on its way down. Each step could otherwise double it. */
const inlinedNodesMax = 200;

function isTrivial(expr: Expr): boolean {
  return expr.kind === 'column' || expr.kind === 'literal';
}

/** A condition over the output of `exprs` as one over their input; undefined if that would be unsound or too large. */
export function inlineCondition(condition: Expr, exprs: readonly Expr[]): Expr | undefined {
  const used = [...new Set(columnUses(condition))].map((index) => exprs[index]);
  if (!used.every((expr) => expr && extentOf(expr).nodes <= inlinedNodesMax && isDeterministic(expr))) return undefined;
  const inlined = substitute(condition, exprs);
  const fits = extentOf(inlined).nodes <= Math.max(inlinedNodesMax, extentOf(condition).nodes);
  return fits ? foldConstants(inlined) : undefined;
}

/** Two projections as one; undefined if anything would be computed twice, or nest too deeply. */
export function inlineProjection(outer: readonly Expr[], inner: readonly Expr[]): Expr[] | undefined {
  const computed = outer.flatMap((expr) => columnUses(expr)).filter((index) => !isTrivial(inner[index] as Expr));
  if (new Set(computed).size < computed.length) return undefined;
  const merged = outer.map((expr) => substitute(expr, inner));
  return merged.every((expr) => extentOf(expr).height <= sqlLimits.depthMax)
    ? merged.map((expr) => foldConstants(expr))
    : undefined;
}
