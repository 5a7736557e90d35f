import { MillraceError } from '@millrace/model';
import { extentOf } from '../expr/extent.js';
import { foldConstants } from '../expr/fold.js';
import { sqlLimits } from '../limits.js';
import type { Plan } from '../plan.js';
import { exprsOf, inputsOf, isIdentity, mapExprs, mapInputs } from '../steps.js';
import { inlineProjection } from './inline.js';
import { pruneColumns } from './prune-columns.js';
import { pushFilters } from './push-filters.js';

/** Folds constants, moves filters towards the scans, drops what nothing reads, and merges projections. */
export function optimize(plan: Plan, nowMs?: number): Plan {
  checkSize(plan);
  return mergeProjections(pruneColumns(pushFilters(foldPlan(plan, nowMs))));
}

/** A WITH query is bound once and shared, so this is the first walk that meets it at each use. */
function checkSize(root: Plan): void {
  let [nodes, sources] = [0, 0];
  const visit = (plan: Plan, depth: number): void => {
    const inputs = inputsOf(plan);
    if (inputs.length === 0) sources++;
    nodes += plan.fields.length;
    for (const expr of exprsOf(plan)) nodes += extentOf(expr).nodes;
    if (depth > sqlLimits.planDepthMax || sources > sqlLimits.relationsMax || nodes > sqlLimits.planNodesMax) {
      throw new MillraceError(
        'LIMIT_EXCEEDED',
        'the statement is too complex once its views and WITH queries are expanded',
      );
    }
    for (const input of inputs) visit(input, depth + 1);
  };
  visit(root, 1);
}

function foldPlan(plan: Plan, nowMs: number | undefined): Plan {
  return mapExprs(
    mapInputs(plan, (input) => foldPlan(input, nowMs)),
    (expr) => foldConstants(expr, nowMs),
  );
}

function mergeProjections(original: Plan): Plan {
  const plan = mapInputs(original, mergeProjections);
  if (plan.kind !== 'project') return plan;
  const exprs = plan.input.kind === 'project' ? inlineProjection(plan.exprs, plan.input.exprs) : undefined;
  const merged = exprs && plan.input.kind === 'project' ? { ...plan, exprs, input: plan.input.input } : plan;
  // A scan keeps the names of its table.
  const renamesScan =
    merged.input.kind === 'scan' && merged.input.fields.some(({ name }, index) => name !== merged.fields[index]?.name);
  return isIdentity(merged.exprs, merged.input.fields.length) && !renamesScan
    ? { ...merged.input, fields: merged.fields }
    : merged;
}
