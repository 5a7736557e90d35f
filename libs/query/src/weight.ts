import { isScalar } from '@millrace/model';
import { aggregateOf, childrenOf, type Expr, exprsOf, inputsOf, type Plan } from '@millrace/sql';
import { type Flow, readsLake } from './flow.js';

const lightSteps = new Set<Plan['kind']>(['scan', 'values', 'filter', 'project', 'limit', 'union', 'aggregate']);
const lightCalls = new Set([
  ...['AND', 'OR', 'NOT', 'IS NULL', 'IS NOT NULL', 'IS TRUE', 'IS FALSE', 'COALESCE', 'ITEM', 'ROW', 'CARDINALITY'],
  ...['=', '<>', '<', '<=', '>', '>=', 'IS NOT DISTINCT FROM', 'IN', 'BETWEEN', '+', '-', '*', '/', '%', 'NEGATE'],
]);
/** Operations for each row. A page of rows then takes milliseconds. */
const lightCostMax = 64;
const heavy = Number.POSITIVE_INFINITY;

/**
 * Whether a plan may run on the node's own thread, between the actors' turns: it needs no DuckDB, holds no more than
 * a few pages, and does little work for each row. Any other gets a process of its own.
 */
export function isLight(plan: Plan, flow: Flow): boolean {
  return !usesDuckDb(flow) && !readsLake(flow) && costOf(plan) <= lightCostMax;
}

/**
 * Whether a plan that is not light could run in the node too, if it read few rows. It may also group and sort, but does
 * no more for each row than a light one.
 */
export function isWorthTrying(plan: Plan, flow: Flow): boolean {
  return !readsLake(flow) && costOf(plan, true) <= lightCostMax;
}

function usesDuckDb({ engine, inputs }: Flow): boolean {
  return engine === 'DuckDB' || inputs.some(usesDuckDb);
}

function costOf(plan: Plan, isSmall = false): number {
  if (!lightSteps.has(plan.kind) && !(isSmall && plan.kind === 'sort')) return heavy;
  const below = sum(inputsOf(plan), (input) => costOf(input, isSmall)) + sum(exprsOf(plan), exprCost);
  if (plan.kind !== 'aggregate') return below;
  const { keys, calls, groupingSets } = plan;
  if (!calls.every((call) => aggregateOf(call).isLight)) return heavy;
  const isConstant = keys.length === 0 && !groupingSets && !calls.some(({ distinct }) => distinct);
  return isConstant || isSmall ? below + (groupingSets?.length ?? 1) * (keys.length + calls.length) : heavy;
}

function exprCost(expr: Expr): number {
  if (expr.kind === 'column' || expr.kind === 'literal') return 0;
  if (expr.kind === 'user-call' || (expr.kind === 'call' && !lightCalls.has(expr.name))) return heavy;
  if (expr.kind === 'cast' && !(isScalar(expr.type) && isScalar(expr.operand.type))) return heavy;
  // The constants of an IN list are one set.
  const isList = expr.kind === 'call' && expr.name === 'IN';
  const children = childrenOf(expr).filter((child) => !isList || child.kind !== 'literal');
  return Math.max(1, children.length - 1) + sum(children, exprCost);
}

function sum<T>(items: readonly T[], cost: (item: T) => number): number {
  return items.reduce((total, item) => total + cost(item), 0);
}
