import type { Field } from '@millrace/model';
import { column, conjunction } from './expr/tree.js';
import type { AggregateCall, AggregatePlan, Expr, JoinPlan, Plan, ScanPlan, SortKey, WindowCall } from './plan.js';

/** What a SELECT without FROM reads. */
export const oneRow: Plan = { kind: 'values', fields: [], rows: [[]] };

/** A reference to each output column. */
export function columnsOf(plan: Plan): Expr[] {
  return plan.fields.map(({ type }, index) => column(index, type));
}

/** The name of a column that the query does not name. */
export function madeName(index: number): string {
  return `EXPR$${index}`;
}

/** The fields that expressions over `input` make. */
export function fieldsFor(input: Pick<Plan, 'fields'>, exprs: readonly Expr[], names: readonly string[] = []): Field[] {
  return exprs.map((expr, index) => ({
    name: names[index] ?? (expr.kind === 'column' ? input.fields[expr.index]?.name : undefined) ?? madeName(index),
    type: expr.type,
  }));
}

export function project(input: Plan, exprs: readonly Expr[], names?: readonly string[]): Plan {
  return { kind: 'project', input, exprs, fields: fieldsFor(input, exprs, names) };
}

/** Whether the expressions give each of so many columns as it is. */
export function isIdentity(exprs: readonly Expr[], width: number): boolean {
  return exprs.length === width && exprs.every((expr, index) => expr.kind === 'column' && expr.index === index);
}

export function filter(input: Plan, conjuncts: readonly Expr[]): Plan {
  return conjuncts.length === 0
    ? input
    : { kind: 'filter', input, condition: conjunction(conjuncts), fields: input.fields };
}

/** An inner join without a condition is a cross join, and the reverse. */
export function join(type: JoinPlan['type'], left: Plan, right: Plan, conjuncts: readonly Expr[] = []): JoinPlan {
  const plain = conjuncts.length === 0 ? 'cross' : 'inner';
  return {
    kind: 'join',
    type: type === 'inner' || type === 'cross' ? plain : type,
    left,
    right,
    condition: conjunction(conjuncts),
    fields: [...left.fields, ...right.fields],
  };
}

export function aggregate(input: Plan, keys: readonly Expr[], calls: readonly AggregateCall[] = []): AggregatePlan {
  return { kind: 'aggregate', input, keys, calls, fields: [...fieldsFor(input, keys), ...calls.map(callField)] };
}

export function distinct(input: Plan): Plan {
  return aggregate(input, columnsOf(input));
}

export function plainCall(name: string, args: readonly Expr[], type: Field['type']): AggregateCall {
  return { name, args, type, distinct: false, orderBy: [], ignoreNulls: false };
}

export function callField({ name, type }: AggregateCall): Field {
  return { name, type };
}

export function inputsOf(plan: Plan): readonly Plan[] {
  if (plan.kind === 'union') return plan.inputs;
  if ('left' in plan) return [plan.left, plan.right];
  return 'input' in plan ? [plan.input] : [];
}

export function scansOf(plan: Plan): ScanPlan[] {
  return plan.kind === 'scan' ? [plan] : inputsOf(plan).flatMap(scansOf);
}

/** The same step over other inputs, which must have the same fields. A lookup join's right side must stay a scan. */
export function mapInputs(plan: Plan, change: (input: Plan) => Plan): Plan {
  if (plan.kind === 'union') return { ...plan, inputs: plan.inputs.map((input) => change(input)) };
  if ('left' in plan) return { ...plan, left: change(plan.left), right: change(plan.right) } as Plan;
  return 'input' in plan ? { ...plan, input: change(plan.input) } : plan;
}

type Change = (expr: Expr) => Expr;

function mapKeys(keys: readonly SortKey[], change: Change): SortKey[] {
  return keys.map((key) => ({ ...key, expr: change(key.expr) }));
}

export function mapCall<Call extends AggregateCall | WindowCall>(call: Call, change: Change): Call {
  return {
    ...call,
    args: call.args.map((arg) => change(arg)),
    orderBy: mapKeys(call.orderBy, change),
    ...(call.filter && { filter: change(call.filter) }),
    ...('partitionBy' in call && { partitionBy: call.partitionBy.map((key) => change(key)) }),
  };
}

/** The same step with each of its own expressions changed. */
export function mapExprs(plan: Plan, change: Change): Plan {
  const each = (exprs: readonly Expr[]): Expr[] => exprs.map((expr) => change(expr));
  switch (plan.kind) {
    case 'values':
      return { ...plan, rows: plan.rows.map(each) };
    case 'filter':
    case 'join':
    case 'lookup-join':
      return { ...plan, condition: change(plan.condition) };
    case 'project':
      return { ...plan, exprs: each(plan.exprs) };
    case 'unnest':
      return { ...plan, operand: change(plan.operand) };
    case 'aggregate':
      return { ...plan, keys: each(plan.keys), calls: plan.calls.map((call) => mapCall(call, change)) };
    case 'window':
      return { ...plan, calls: plan.calls.map((call) => mapCall(call, change)) };
    case 'sort':
      return { ...plan, keys: mapKeys(plan.keys, change) };
    default:
      return plan;
  }
}

/** The step's own expressions. */
export function exprsOf(plan: Plan): Expr[] {
  const found: Expr[] = [];
  mapExprs(plan, (expr) => {
    found.push(expr);
    return expr;
  });
  return found;
}
