import type { Field } from '@millrace/model';
import { column, columnUses, replaceColumns } from '../expr/tree.js';
import type { AggregatePlan, Expr, Plan, WindowCall, WindowPlan } from '../plan.js';
import { exprsOf, mapExprs, oneRow, project } from '../steps.js';

/** A narrower plan, and for each of its columns the index that it had before. The indexes ascend. */
interface Pruned {
  readonly plan: Plan;
  readonly kept: readonly number[];
}

function range(start: number, end: number): number[] {
  return Array.from({ length: end - start }, (_, index) => start + index);
}

function pick<T>(items: readonly T[], indexes: readonly number[]): T[] {
  return indexes.map((index) => items[index] as T);
}

/** Drops every column and every call that nothing reads. The plan's own output stays as it is. */
export function pruneColumns(plan: Plan): Plan {
  return exactly(plan, range(0, plan.fields.length));
}

function exactly(plan: Plan, wanted: readonly number[]): Plan {
  const { plan: narrow, kept } = prune(plan, wanted);
  if (kept.length === wanted.length) return narrow;
  const remap = remapper(kept);
  return project(
    narrow,
    wanted.map((index) => remap(column(index, (plan.fields[index] as Field).type))),
  );
}

function remapper(kept: readonly number[]): (expr: Expr) => Expr {
  const places = new Map(kept.map((before, index) => [before, index]));
  return (expr) => replaceColumns(expr, ({ index, type }) => column(places.get(index) as number, type));
}

/** The input columns that a step's own expressions read, together with `passed`. */
function needs(plan: Plan, passed: readonly number[] = []): number[] {
  return [...new Set([...passed, ...exprsOf(plan).flatMap((expr) => columnUses(expr))])].sort((a, b) => a - b);
}

/** Prunes the one input of a step. `kept` is about that input. */
function overInput<Step extends Plan & { input: Plan }>(
  step: Step,
  passed: readonly number[] = [],
): Pruned & { plan: Step } {
  const { plan: input, kept } = prune(step.input, needs(step, passed));
  return { plan: { ...(mapExprs(step, remapper(kept)) as Step), input }, kept };
}

/** Keeps at least the columns `wanted`, which ascend. */
function prune(plan: Plan, wanted: readonly number[]): Pruned {
  const keeping = (step: Plan, kept: readonly number[]): Pruned => ({
    plan: { ...step, fields: pick(plan.fields, kept) },
    kept,
  });
  switch (plan.kind) {
    case 'scan':
      return keeping({ ...plan, columns: pick(plan.columns, wanted) }, wanted);
    case 'values':
      return keeping(
        wanted.length < plan.fields.length ? { ...plan, rows: plan.rows.map((row) => pick(row, wanted)) } : plan,
        wanted,
      );
    case 'project':
      return keeping(overInput({ ...plan, exprs: pick(plan.exprs, wanted) }).plan, wanted);
    case 'union':
      return keeping({ ...plan, inputs: plan.inputs.map((input) => exactly(input, wanted)) }, wanted);
    case 'filter':
    case 'sort':
    case 'limit': {
      const { plan: step, kept } = overInput(plan, wanted);
      return keeping(step, kept);
    }
    case 'unnest': {
      const width = plan.input.fields.length;
      const { plan: step, kept } = overInput(
        plan,
        wanted.filter((index) => index < width),
      );
      return keeping(step, [...kept, ...range(width, plan.fields.length)]);
    }
    case 'join':
    case 'lookup-join': {
      const width = plan.left.fields.length;
      const needed = needs(plan, wanted);
      const onLeft = needed.filter((index) => index < width);
      const left = exactly(plan.left, onLeft);
      const right = exactly(
        plan.right,
        needed.slice(onLeft.length).map((index) => index - width),
      );
      return keeping({ ...mapExprs(plan, remapper(needed)), left, right } as Plan, needed);
    }
    case 'window':
      return pruneWindow(plan, wanted);
    case 'aggregate':
      return pruneAggregate(plan, wanted);
  }
}

function pruneWindow(plan: WindowPlan, wanted: readonly number[]): Pruned {
  const width = plan.input.fields.length;
  const passed = wanted.filter((index) => index < width);
  const made = wanted.slice(passed.length);
  if (made.length === 0) return prune(plan.input, passed);
  const step = overInput({ ...plan, calls: made.map((index) => plan.calls[index - width] as WindowCall) }, passed);
  const kept = [...step.kept, ...made];
  return { plan: { ...step.plan, fields: pick(plan.fields, kept) }, kept };
}

function pruneAggregate(plan: AggregatePlan, wanted: readonly number[]): Pruned {
  const [first, end] = [plan.keys.length, plan.keys.length + plan.calls.length];
  const made = wanted.filter((index) => index >= first && index < end);
  // Without keys or calls, what is left is the one row that such an aggregate always has.
  if (first === 0 && made.length === 0 && !plan.groupingSets) return { plan: oneRow, kept: [] };
  const kept = [...range(0, first), ...made, ...range(end, plan.fields.length)];
  const step = overInput({
    ...plan,
    calls: pick(
      plan.calls,
      made.map((index) => index - first),
    ),
  });
  return { plan: { ...step.plan, fields: pick(plan.fields, kept) }, kept };
}
