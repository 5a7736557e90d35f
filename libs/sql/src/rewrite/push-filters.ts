import { isDeterministic } from '../expr/compile.js';
import { extentOf } from '../expr/extent.js';
import { columnUses, conjunction, conjunctsOf, shiftColumns } from '../expr/tree.js';
import type { Expr, JoinPlan, Plan, WindowPlan } from '../plan.js';
import { filter, join, mapInputs } from '../steps.js';
import { inlineCondition } from './inline.js';
import { sideOf } from './join-keys.js';

/** A condition that is larger than this stays above a union, where it would be copied for each input. */
const copiedNodesMax = 100_000;

/**
 * The rows of `plan` for which all `conjuncts` are TRUE, with each filter as close to its scan as is sound. Conjuncts
 * keep their order, inner ones first. One that is not deterministic stays where it was written.
 */
export function pushFilters(plan: Plan, conjuncts: readonly Expr[] = []): Plan {
  switch (plan.kind) {
    case 'filter': {
      const [movable, fixed] = partition(conjunctsOf(plan.condition), (conjunct) =>
        isDeterministic(conjunct) ? conjunct : undefined,
      );
      if (fixed.length === 0) return pushFilters(plan.input, [...movable, ...conjuncts]);
      return filterMerging(pushFilters(plan.input, movable), [...fixed, ...conjuncts]);
    }
    case 'project':
      return through(plan, conjuncts, (conjunct) => inlineCondition(conjunct, plan.exprs));
    case 'aggregate': {
      const isPlain = plan.keys.length > 0 && !plan.groupingSets;
      return through(plan, conjuncts, (conjunct) => (isPlain ? inlineCondition(conjunct, plan.keys) : undefined));
    }
    case 'window':
      return through(plan, conjuncts, (conjunct) => (keepsWholePartitions(conjunct, plan) ? conjunct : undefined));
    case 'sort':
      return through(plan, conjuncts, (conjunct) => conjunct);
    case 'union': {
      const nodes = conjuncts.reduce((sum, conjunct) => sum + extentOf(conjunct).nodes, 0);
      return through(plan, conjuncts, (conjunct) =>
        nodes * plan.inputs.length <= copiedNodesMax ? conjunct : undefined,
      );
    }
    case 'unnest':
      return through(plan, conjuncts, (conjunct) => readingOnly(conjunct, plan.input));
    case 'lookup-join': {
      const [below, above] = partition(conjuncts, (conjunct) => readingOnly(conjunct, plan.left));
      const left = pushFilters(plan.left, below);
      if (plan.type === 'left') return filter({ ...plan, left }, above);
      return { ...plan, left, condition: conjunction([...conjunctsOf(plan.condition), ...above]) };
    }
    case 'join':
      return intoJoin(plan, conjuncts);
    default:
      return through(plan, conjuncts, () => undefined);
  }
}

function filterMerging(input: Plan, conjuncts: readonly Expr[]): Plan {
  return input.kind === 'filter'
    ? filter(input.input, [...conjunctsOf(input.condition), ...conjuncts])
    : filter(input, conjuncts);
}

/** Splits into what `move` rewrites, and what it gives undefined for. */
function partition(
  conjuncts: readonly Expr[],
  move: (conjunct: Expr) => Expr | undefined,
): [moved: Expr[], kept: Expr[]] {
  const results = conjuncts.map((conjunct) => move(conjunct));
  return [
    results.flatMap((moved) => (moved ? conjunctsOf(moved) : [])),
    conjuncts.filter((_, index) => !results[index]),
  ];
}

function through(plan: Plan, conjuncts: readonly Expr[], move: (conjunct: Expr) => Expr | undefined): Plan {
  const [below, above] = partition(conjuncts, move);
  return filter(
    mapInputs(plan, (input) => pushFilters(input, below)),
    above,
  );
}

function readingOnly(conjunct: Expr, input: Plan): Expr | undefined {
  return columnUses(conjunct).every((index) => index < input.fields.length) ? conjunct : undefined;
}

function keepsWholePartitions(conjunct: Expr, { calls }: WindowPlan): boolean {
  const isPartitionKey = (index: number): boolean =>
    calls.every((call) => call.partitionBy.some((key) => key.kind === 'column' && key.index === index));
  return [...new Set(columnUses(conjunct))].every(isPartitionKey);
}

/** WHERE may move into a side that the join never fills with NULLs; ON into a side whose unmatched rows it drops. */
function intoJoin(plan: JoinPlan, conjuncts: readonly Expr[]): Plan {
  const width = plan.left.fields.length;
  const keeps = {
    left: plan.type === 'left' || plan.type === 'full',
    right: plan.type === 'right' || plan.type === 'full',
  };
  const places = { left: [] as Expr[], right: [] as Expr[], on: [] as Expr[], above: [] as Expr[] };
  for (const conjunct of conjunctsOf(plan.condition)) {
    const side = sideOf(conjunct, width);
    places[(side === 'left' || side === 'right') && !keeps[side] && isDeterministic(conjunct) ? side : 'on'].push(
      conjunct,
    );
  }
  for (const conjunct of conjuncts) {
    const side = sideOf(conjunct, width);
    if ((side === 'left' && !keeps.right) || (side === 'right' && !keeps.left)) places[side].push(conjunct);
    else places[keeps.left || keeps.right ? 'above' : 'on'].push(conjunct);
  }
  const right = pushFilters(
    plan.right,
    places.right.map((conjunct) => shiftColumns(conjunct, -width)),
  );
  return filter(join(plan.type, pushFilters(plan.left, places.left), right, places.on), places.above);
}
