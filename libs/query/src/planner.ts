import { qualifiedName } from '@millrace/model';
import {
  describeAggregate,
  describeCall,
  describeExpr,
  describeOrder,
  type Expr,
  inputsOf,
  isSessionEdge,
  type LookupJoinPlan,
  lookupOf,
  type Plan,
  type ScanPlan,
  withoutSessions,
} from '@millrace/sql';
import type { Flow } from './flow.js';
import { type Demand, scanOptions } from './scan/access-path.js';
import { changedRows } from './scan/changed-rows.js';
import { lakeFlow, lakeSource, needsLake, systemFlow } from './scan/lake-scan.js';
import { scanFlow } from './scan/scan.js';
import { orOnPathFailure, type PathScan, withPathsScanned } from './scan/variant-paths.js';
import { aggregateFlow } from './steps/aggregate.js';
import { joinFlow } from './steps/join.js';
import { lookupJoinFlow } from './steps/lookup-join.js';
import { filterFlow, limitFlow, projectFlow, sortFlow, unionFlow, unnestFlow, valuesFlow } from './steps/rows.js';
import { SmallBudget, smallSortFlow } from './steps/small.js';
import { windowFlow } from './steps/window.js';

/** Chooses how each step runs. `rowsMax` says that no more of the plan's rows will be read. */
export function flowOf(plan: Plan, rowsMax?: number): Flow {
  const scanned = rowsMax === undefined ? withPathsScanned(plan) : undefined;
  return scanned ? orOnPathFailure(stepFlow(scanned), () => stepFlow(plan)) : stepFlow(plan, rowsMax);
}

/** The flow of a plan that `isWorthTrying`, all in JavaScript. It can be read once, and may throw `NotSmall`. */
export function smallFlowOf(plan: Plan): Flow {
  return stepFlow(plan, undefined, new SmallBudget());
}

function stepFlow(plan: Plan, rowsMax?: number, small?: SmallBudget): Flow {
  const below = (input: Plan, most?: number): Flow => (small ? stepFlow(input, most, small) : flowOf(input, most));
  const read = (source: Flow): Flow => small?.counted(source) ?? source;
  const names = (): string[] => inputsOf(plan).flatMap(({ fields }) => fields.map(({ name }) => name));
  const text = (expr: Expr): string => describeExpr(expr, names());
  switch (plan.kind) {
    case 'scan':
      return read(tableFlow(plan, { rowsMax }));
    case 'values':
      return read(valuesFlow(plan, () => `values: rows ${plan.rows.length}`));
    case 'filter': {
      const { input, condition } = plan;
      const source = input.kind === 'scan' ? read(tableFlow(input, { condition, rowsMax })) : below(input);
      return filterFlow(source, condition, () => `filter ${text(condition)}`);
    }
    case 'project':
      return projectFlow(below(plan.input, rowsMax), plan.exprs, () => `project ${plan.exprs.map(text).join(', ')}`);
    case 'limit': {
      const { input, count, offset } = plan;
      // Below the projection, the limit can join a sort, and the rows that it drops are never evaluated.
      if (input.kind === 'project')
        return below({ ...input, input: { ...plan, input: input.input, fields: input.input.fields } });
      const label = (): string => `limit ${count ?? 'all'}${offset > 0 ? ` offset ${offset}` : ''}`;
      return limitFlow(below(input, count === undefined ? undefined : count + offset), plan, label);
    }
    case 'union':
      return unionFlow(
        plan.inputs.map((input) => below(input, rowsMax)),
        () => 'union all',
      );
    case 'unnest':
      return unnestFlow(below(plan.input), plan, () => `unnest ${text(plan.operand)}`);
    case 'sort':
      if (small) return smallSortFlow(below(plan.input), plan.keys);
      return sortFlow(below(plan.input), plan.keys, () => `sort by ${describeOrder(plan.keys, names())}`);
    case 'join':
      return joinFlow(plan, below(plan.left), below(plan.right), text);
    case 'lookup-join':
      return lookupFlow(plan, text);
    case 'window':
      if (plan.calls.some(isSessionEdge)) return below(withoutSessions(plan));
      return windowFlow(plan, below(plan.input), (call) => describeCall(call, names()));
    case 'aggregate': {
      const { input, keys, calls, groupingSets } = plan;
      const callTexts = (): string[] => calls.map((call) => describeCall(call, names()));
      const source = input.kind === 'scan' ? read(tableFlow(input, { isAggregated: true })) : below(input);
      return aggregateFlow(
        plan,
        source,
        () => describeAggregate(callTexts(), keys.map(text), groupingSets),
        small !== undefined,
      );
    }
  }
}

function tableFlow(scan: ScanPlan | PathScan, demand: Demand): Flow {
  const source = lakeSource(scan, demand);
  if ('paths' in scan) return lakeFlow(scan, demand, source ?? 'union', scan.paths);
  if (source) return lakeFlow(scan, demand, source);
  const changed = changedRows(scan);
  return changed ? flowOf(changed) : (systemFlow(scan) ?? scanFlow(scan, demand));
}

function lookupFlow(plan: LookupJoinPlan, text: (expr: Expr) => string): Flow {
  const lookup = lookupOf(plan);
  const isHistoric = needsLake(plan.right) || scanOptions(plan.right).travel !== undefined;
  if (!lookup || (isHistoric && !lookup.resolve)) return flowOf({ ...plan, kind: 'join' });
  const by = lookup.parts === lookup.codec.sortIndexes.length ? 'key' : 'prefix';
  const label = (): string =>
    `${plan.type} lookup join of ${qualifiedName(plan.right.table)} by ${by} on ${text(plan.condition)}`;
  return lookupJoinFlow(plan, lookup, flowOf(plan.left), label);
}
