// Aggregates over windows that overlap, and over sessions. Both can do with far less than a copy of each row.
import { nanosPerMs } from '@millrace/model';
import {
  type AggregatePlan,
  aggregate,
  callField,
  callOf,
  columnUses,
  type Expr,
  exprKey,
  exprsOf,
  isDeterministic,
  isSessionEdge,
  jobStateOf,
  literal,
  mapExprs,
  type Plan,
  plainCall,
  replaceColumns,
  substitute,
  type UnnestPlan,
  type WindowCall,
  type WindowPlan,
} from '@millrace/sql';
import { aggregateStream } from './groups.js';
import { overStream } from './overs.js';
import type { Timing } from './settings.js';
import { columnAt, projected, retracts, type Stream } from './stream.js';
import { delayed, nanosAt, overlapOf, timeOf, unshifted } from './times.js';
import { unnestStream } from './unnests.js';

/** An aggregate whose input adds the edges of windows to `rows`. Only its keys read those, and such keys nothing else. */
interface OverEdges {
  readonly plan: AggregatePlan;
  /** The keys that read no edge. */
  readonly plain: readonly Expr[];
  readonly rows: Stream;
  readonly timing: Timing;
}

/** Undefined for any other aggregate. */
export function windowedAggregate(
  given: AggregatePlan,
  streamOf: (plan: Plan) => Stream,
  timing: Timing,
): Stream | undefined {
  const { input: above } = given;
  const isInlined = above.kind === 'project' && above.exprs.every(isDeterministic);
  const plan = isInlined
    ? { ...(mapExprs(given, (expr) => substitute(expr, above.exprs)) as AggregatePlan), input: above.input }
    : given;
  const { input, keys, groupingSets } = plan;
  const isSliced = input.kind === 'unnest' && !input.ordinality && overlapOf(input.operand) !== undefined;
  const isOfSessions = input.kind === 'window' && input.calls.every(isSessionEdge);
  if ((!isSliced && !isOfSessions) || groupingSets) return undefined;
  const isEdge = (index: number): boolean => index >= input.input.fields.length;
  const readsEdge = (expr: Expr): boolean => columnUses(expr).some(isEdge);
  const edged = keys.filter(readsEdge);
  const fits =
    edged.every((key) => columnUses(key).every(isEdge) && isDeterministic(key)) &&
    edged.some((key) => unshifted(key)[0].kind === 'column') &&
    !exprsOf({ ...plan, keys: [] }).some(readsEdge);
  if (!fits) return undefined;
  const found = { plan, plain: keys.filter((key) => !readsEdge(key)), rows: streamOf(input.input), timing };
  if (input.kind === 'unnest')
    return slicedAggregate(found, input) ?? aggregateStream(plan, unnestStream(input, found.rows), timing);
  return sessionAggregate(found, input) ?? aggregateStream(plan, overStream(input, found.rows, timing), timing);
}

const bigint = { kind: 'BIGINT' } as const;

function slicedAggregate(found: OverEdges, { input, operand }: UnnestPlan): Stream | undefined {
  const { plan, plain, rows, timing } = found;
  const overlap = overlapOf(operand);
  const hasTotals = plan.calls.every((call) => jobStateOf(call, retracts(rows)).kind === 'summary');
  if (!overlap || overlap.size % overlap.step !== 0n || !hasTotals) return undefined;
  const { time, step, size, offset, isCumulative } = overlap;
  const start = callOf('TUMBLE_START', [time, literal(step, bigint), literal(offset, bigint)], time.type);
  const inner = aggregate(
    input,
    [...plain, callOf('ADD_NANOS', [start, literal(step, bigint)], time.type)],
    plan.calls,
  );
  const [stepMs, sizeMs, offsetMs] = [step, size, offset].map((nanos) => Number(nanos / nanosPerMs)) as [
    number,
    number,
    number,
  ];
  const windows = aggregateStream(inner, rows, timing, { slices: { stepMs, sizeMs, offsetMs, isCumulative } });
  return asWritten(found, windows, () => columnAt(windows.fields, plain.length));
}

/** A session's start is known at its first row, and its end follows from its last. So no row changes as the session grows. */
function sessionAggregate(found: OverEdges, { input, calls: edges }: WindowPlan): Stream | undefined {
  const { plan, plain, rows, timing } = found;
  const call: WindowCall = { ...(edges[0] as WindowCall), name: 'SESSION_START' };
  const [time, gap] = call.args as [Expr, Expr];
  const named = (exprs: readonly Expr[]): string => [...new Set(exprs.map(exprKey))].sort().join();
  if (named(plain) !== named(call.partitionBy) || !isDeterministic(time)) return undefined;
  const window: WindowPlan = { kind: 'window', input, calls: [call], fields: [...input.fields, callField(call)] };
  const started = overStream(window, rows, timing);
  const start = columnAt(window.fields, input.fields.length);
  const inner = aggregate(window, [...plain, start], [...plan.calls, plainCall('MAX', [time], time.type)]);
  const head = started.branches[0]?.head;
  const closes = head?.kind === 'over' && head.closing?.of === 'row' ? timeOf(rows, time) : undefined;
  const last = closes && { ...delayed(closes, Number((nanosAt(call, 1) ?? 0n) / nanosPerMs)), isWindow: true };
  const sessions = aggregateStream(
    inner,
    started,
    timing,
    last && { session: { call: plan.calls.length, time: last } },
  );
  const end = callOf('ADD_NANOS', [columnAt(inner.fields, inner.fields.length - 1), gap], time.type);
  return asWritten(found, sessions, (index) =>
    edges[index - input.fields.length]?.name === 'SESSION_END' ? end : columnAt(inner.fields, plain.length),
  );
}

/** From the plain keys, one edge and the calls, to the aggregate's own columns. That edge still identifies a window when it is shifted. */
function asWritten({ plan, plain }: OverEdges, groups: Stream, edgeOf: (index: number) => Expr): Stream {
  const keys = plan.keys.map((key) =>
    plain.includes(key)
      ? columnAt(groups.fields, plain.indexOf(key))
      : replaceColumns(key, ({ index }) => edgeOf(index)),
  );
  const exprs = [...keys, ...plan.calls.map((_, index) => columnAt(groups.fields, plain.length + 1 + index))];
  const stream = projected(groups, exprs);
  const facts = stream.facts.map((each, index) => {
    const [inner] = unshifted(exprs[index] as Expr);
    return inner.kind === 'column' && inner.index === plain.length
      ? { ...each, id: groups.facts[inner.index]?.id ?? each.id }
      : each;
  });
  return { ...stream, facts };
}
