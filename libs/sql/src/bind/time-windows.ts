// Windows of time, as table functions and in GROUP BY.
import { isTimestamp, nanosPerMs, present } from '@millrace/model';
import { invalid } from '../errors.js';
import { coerce, mismatch } from '../expr/coerce.js';
import { column, exprKey, literal } from '../expr/tree.js';
import { BIGINT, describeType, familyOf } from '../expr/typing.js';
import { findFunction } from '../functions/registry.js';
import { edgeType, shiftedEdge, windowCall, windowLengths } from '../functions/time-windows.js';
import type { CallExpr, Expr, LiteralExpr, Plan, WindowCall } from '../plan.js';
import { callField, columnsOf, plainCall, project } from '../steps.js';
import type { CallSyntax, FromOf, WindowKind } from '../syntax/ast.js';
import { windowParameters } from '../syntax/window-functions.js';
import type { Environment } from './binding.js';
import type { ExprContext } from './expressions.js';
import { Scope } from './scope.js';

/** A window that needs a step of the plan. A tumbling one is only an expression. */
export interface TimeWindow {
  readonly kind: Exclude<WindowKind, 'TUMBLE'>;
  readonly time: Expr;
  /** In nanoseconds: the step, the size and the offset, or the gap. */
  readonly lengths: readonly bigint[];
}

function timeWindowOf(kind: TimeWindow['kind'], time: Expr, intervals: readonly Expr[]): TimeWindow {
  if (!isTimestamp(time.type))
    throw mismatch(`the time of ${kind} must be a timestamp, not ${describeType(time.type)}`);
  if (kind !== 'SESSION') {
    const { args } = present(findFunction(`${kind}_ENDS`), kind).bind([time, ...intervals]) as CallExpr;
    return { kind, time, lengths: args.slice(1).map((arg) => (arg as LiteralExpr).value as bigint) };
  }
  if (intervals.some(({ type }) => familyOf(type) !== 'interval')) throw mismatch('the gap of SESSION is an INTERVAL');
  return { kind, time, lengths: windowLengths(intervals, undefined).slice(0, 1) };
}

/** The input, once for each of a row's windows. It is followed by the window's end, and for a session then its start. */
export function withWindowEdges(input: Plan, { kind, time, lengths }: TimeWindow, partitionBy: readonly Expr[]): Plan {
  if (kind !== 'SESSION') {
    const fields = [...input.fields, { name: 'window_end', type: edgeType }];
    const operand = windowCall(`${kind}_ENDS`, time, lengths);
    return { kind: 'unnest', input, operand, outer: false, ordinality: false, fields };
  }
  const expr = coerce(time, edgeType);
  const calls = ['SESSION_END', 'SESSION_START'].map(
    (name): WindowCall => ({
      ...plainCall(name, [expr, literal(lengths[0] as bigint, BIGINT)], edgeType),
      partitionBy,
      orderBy: [{ expr, descending: false, nullsFirst: true }],
    }),
  );
  return { kind: 'window', input, calls, fields: [...input.fields, ...calls.map(callField)] };
}

/** A window's start, end and last millisecond. `added` gives the columns that `withWindowEdges` adds. */
function edgesOf({ kind, lengths }: TimeWindow, added: (place: number) => Expr): [Expr, Expr, Expr] {
  const [, size = 0n, offset = 0n] = lengths;
  const [end, last] = [added(0), shiftedEdge(added(0), -nanosPerMs)];
  if (kind === 'SESSION') return [added(1), end, last];
  return [kind === 'HOP' ? shiftedEdge(end, -size) : windowCall('TUMBLE_START', last, [size, offset]), end, last];
}

export function bindWindowFunction(item: FromOf<'window'>, env: Environment): Plan {
  const { bind } = env.binding;
  const { plan, columns } = bind.from(item.input, env);
  const scope = new Scope(columns);
  const time = scope.require([item.column]);
  const intervals = item.intervals.map((each) => bind.expr(each, { env, scope: new Scope(), clause: item.window }));
  const names = [...plan.fields.map((field) => field.name), 'window_start', 'window_end', 'window_time'];
  if (item.window === 'TUMBLE') {
    const edges = ['START', 'END', 'ROWTIME'].map((edge) => findFunction(`TUMBLE_${edge}`)?.bind([time, ...intervals]));
    return project(plan, [...columnsOf(plan), ...(edges as Expr[])], names);
  }
  const window = timeWindowOf(item.window, time, intervals);
  const partitionBy = item.partitionBy.map((name) => scope.require([name]));
  const edges = edgesOf(window, (place) => column(plan.fields.length + place, edgeType));
  return project(withWindowEdges(plan, window, partitionBy), [...columnsOf(plan), ...edges], names);
}

const groupWindowName = /^(HOP|CUMULATE|SESSION)(?:_(START|END|ROWTIME|PROCTIME))?$/;

export function isGroupWindow(name: string): boolean {
  return groupWindowName.test(name);
}

/** `HOP(time, slide, size)` in GROUP BY, `HOP_START(...)` and their kin, over marks of the columns that the window adds. */
export function bindGroupWindow(name: string, { args }: CallSyntax, context: ExprContext): Expr {
  const [, kind, edge] = groupWindowName.exec(name) as unknown as [string, TimeWindow['kind'], string | undefined];
  const { deferred, env, clause } = context;
  if (!deferred || !(context.allowsAggregates || clause === 'GROUP BY'))
    throw invalid(`${name} cannot be used in ${clause}`);
  const parameters = windowParameters[kind];
  const [time, ...intervals] = args.map((arg) => env.binding.bind.expr(arg, { ...context, deferred: undefined }));
  const isComplete = parameters.slice(intervals.length).every((parameter) => parameter === 'OFFSET');
  if (!time || !isComplete || intervals.length > parameters.length)
    throw invalid(`${name} takes a time and then the intervals ${parameters.join(', ').toLowerCase()}`);
  const window = timeWindowOf(kind, time, intervals);
  const key = `${kind} ${exprKey(time)} ${window.lengths}`;
  const marks = (kind === 'SESSION' ? [0, 1] : [0]).map((place) =>
    deferred.edges.add(window, edgeType, `${key} ${place}`),
  );
  if (deferred.edges.items.length > marks.length)
    throw invalid('the window functions of one SELECT must all have the same arguments');
  const [start, end, last] = edgesOf(window, (place) => marks[place] as Expr);
  return edge === 'START' ? start : edge === undefined || edge === 'END' ? end : last;
}
