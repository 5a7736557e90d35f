import { callOf, caseOf, column, literal } from '../expr/tree.js';
import { BOOLEAN, INT } from '../expr/typing.js';
import type { Expr, Plan, WindowCall, WindowPlan } from '../plan.js';
import { callField, columnsOf, plainCall, project } from '../steps.js';

export function isSessionEdge({ name }: WindowCall): boolean {
  return name === 'SESSION_START' || name === 'SESSION_END';
}

/**
 * The edges of sessions by standard window functions. A row whose neighbour is more than a gap away is at an edge, and
 * every other row takes the nearest such edge.
 */
export function withoutSessions({ input, calls, fields }: WindowPlan): Plan {
  const over = (below: Plan, some: readonly WindowCall[]): Plan => ({
    kind: 'window',
    input: below,
    calls: some,
    fields: [...below.fields, ...some.map(callField)],
  });
  const width = input.fields.length;
  const neighbours = calls.map(({ name, args: [time], type, partitionBy, orderBy }): WindowCall => {
    const args = [time as Expr, literal(1, INT), literal(null, type)];
    return { ...plainCall(name === 'SESSION_START' ? 'LAG' : 'LEAD', args, type), partitionBy, orderBy };
  });
  const edges = calls.map(({ name, args, type, partitionBy }, index): WindowCall => {
    const [[time, gap], neighbour] = [args as [Expr, Expr], column(width + index, type)];
    const isStart = name === 'SESSION_START';
    const reach = callOf('ADD_NANOS', [isStart ? neighbour : time, gap], type);
    const isNear = callOf('<=', [isStart ? time : neighbour, reach], BOOLEAN);
    const edge = caseOf([[isNear, literal(null, type)]], isStart ? time : reach);
    const orderBy = [{ expr: time, descending: !isStart, nullsFirst: true }];
    return { ...plainCall(isStart ? 'MAX' : 'MIN', [edge], type), partitionBy, orderBy };
  });
  const plan = over(over(input, neighbours), edges);
  return project(
    plan,
    columnsOf(plan).toSpliced(width, calls.length),
    fields.map(({ name }) => name),
  );
}
