// The stages that gather rows by a key: aggregates, Top-N and deduplication.
import type { Field } from '@millrace/model';
import {
  type AggregateCall,
  type AggregatePlan,
  aggregateOf,
  conjunctsOf,
  type Expr,
  exprKey,
  filtered,
  isDeterministic,
  rowArgumentsOf,
  type SortColumn,
  type SortKey,
  type WindowPlan,
} from '@millrace/sql';
import type { AggregateSpec, Due, OrderedClosing, Slices, TopSpec } from '../job-plan.js';
import { type Closer, gated, windowsAmong } from './gates.js';
import type { Timing } from './settings.js';
import {
  extended,
  type Facts,
  factsOf,
  idsAt,
  opened,
  projected,
  refusal,
  retracts,
  type Stream,
  unknown,
} from './stream.js';
import type { TimeFacts } from './times.js';

/** Each sender addresses each receiver, so a stage that is fed by others has few actors. */
const shuffledActorsMax = 8;
/** The first rows of a partition are one entry of the state. */
const topRowsMax = 10_000;

export function shuffledActors(...inputs: Stream[]): number {
  return Math.min(
    shuffledActorsMax,
    Math.max(...inputs.flatMap(({ branches }) => branches.map(({ actors }) => actors))),
  );
}

/** The table function that makes the result of a call out of its results for parts of the rows. */
export function foldingFunction(call: AggregateCall): string | undefined {
  return call.distinct ? undefined : aggregateOf(call).columnFunction;
}

/** The input of an aggregate with a column for each of its expressions, and the aggregate over those. */
export function aggregateOver(plan: AggregatePlan, given: Stream): [Stream, AggregateSpec] {
  const exprs: Expr[] = [];
  const known = new Map<string, number>();
  const place = (expr: Expr): number => {
    const index = known.get(exprKey(expr)) ?? exprs.push(expr) - 1;
    if (isDeterministic(expr)) known.set(exprKey(expr), index);
    return index;
  };
  const keys = plan.keys.map(place);
  const calls = plan.calls.map((call) => ({
    call,
    args: rowArgumentsOf(call).map((arg) => place(guarded(arg, call.filter))),
    filter: call.filter && place(call.filter),
    order: call.orderBy.map(({ expr, ...direction }) => ({ column: place(guarded(expr, call.filter)), ...direction })),
  }));
  const input = projected(given, exprs);
  const { groupingSets, fields } = plan;
  return [
    input,
    { kind: 'aggregate', input: input.fields, keys, groupingSets, calls, retracts: retracts(input), fields },
  ];
}

/** An argument must not fail for a row that the call's FILTER leaves out. */
export function guarded(arg: Expr, filter: Expr | undefined): Expr {
  return arg.kind === 'column' || arg.kind === 'literal' ? arg : filtered(arg, filter);
}

/** What an aggregate over windows adds to a plain one. */
export interface Windowing {
  readonly slices?: Slices;
  /** Each group is a session, and this call gives its last time. Its input has no late rows. */
  readonly session?: { readonly call: number; readonly time: TimeFacts };
}

export function aggregateStream(plan: AggregatePlan, given: Stream, timing: Timing, windowing: Windowing = {}): Stream {
  const [input, plain] = aggregateOver(plan, given);
  const { keys, calls, groupingSets, fields } = plain;
  const { slices, session } = windowing;
  const inAllSets = keys.filter((_, index) => groupingSets?.every((set) => set.includes(index)) ?? true);
  const windows = session ? undefined : windowsAmong(input, slices ? keys.slice(-1) : inAllSets, timing);
  const stream = windows ? gated(input, windows.due) : input;
  const times = new Map<number, TimeFacts | undefined>(
    windows?.due.map(({ column }) => [keys.indexOf(column), input.facts[column]?.time]),
  );
  if (session) times.set(keys.length + session.call, session.time);
  const due = [...times].map(([column, time]) => ({ column, delayMs: time?.delayMs ?? 0 }));
  const updates = plain.retracts || calls.length > 0;
  const closing = due.length > 0 ? { due, isFinal: timing.isFinal && updates } : undefined;
  const head: AggregateSpec = { ...plain, ...(closing && { closing }), ...(slices && { slices }) };
  const keyFacts = keys.map((column) => ({
    ...unknown(),
    notNull: !groupingSets && stream.facts[column]?.notNull === true,
  }));
  const callFacts = calls.map(({ call }) => ({
    ...unknown(),
    grows: head.retracts ? undefined : foldingFunction(call),
  }));
  const setFacts = groupingSets ? [unknown()] : [];
  return opened(
    {
      actors: keys.length === (slices ? 1 : 0) ? 1 : shuffledActors(stream),
      head,
      feeders: [{ stream, input: 0, route: { columns: [0], asBuckets: false } }],
      retracts: updates && !closing?.isFinal,
      closesBy: windows?.domain ?? session?.time.domain,
    },
    {
      fields,
      facts: [...keyFacts, ...callFacts, ...setFacts].map((facts, column) => ({ ...facts, time: times.get(column) })),
      keys: [[...keyFacts, ...setFacts].map(({ id }) => id)],
    },
  );
}

/** How an operator on ordered partitions closes: by a window among the partition's columns, or else by its first sort key. */
export function orderedCloser(
  stream: Stream,
  partition: readonly number[],
  [first]: readonly SortColumn[],
  timing: Timing,
): (Closer & Pick<OrderedClosing, 'of'>) | undefined {
  const windows = windowsAmong(stream, partition, timing);
  if (windows) return { ...windows, of: 'partition' };
  const time = first && !first.descending && timing.closes ? stream.facts[first.column]?.time : undefined;
  return first && time && { domain: time.domain, due: [{ column: first.column, delayMs: time.delayMs }], of: 'row' };
}

/** Numbers the first rows of each partition, in a column that it adds. */
export function topStream(given: Stream, spec: Omit<TopSpec, 'kind' | 'input' | 'retracts'>, timing?: Timing): Stream {
  const { partition, limit, order, newestFirst } = spec;
  const updates = retracts(given) || order.length > 0 || newestFirst;
  const isFinal = updates && timing?.isFinal === true;
  const found = timing && orderedCloser(given, partition, order, timing);
  // The earliest rows are known for certain once they are due, but nothing can be forgotten then.
  const closer = found?.of === 'row' && !isFinal ? undefined : found;
  const stream = closer ? gated(given, closer.due) : given;
  const closing = closer && { due: closer.due, of: closer.of, isFinal };
  const isRetracted = retracts(stream) && closing?.of !== 'row';
  const head: TopSpec = {
    kind: 'top',
    input: stream.fields,
    retracts: isRetracted,
    ...spec,
    ...(closing && { closing }),
  };
  const number: Facts = { ...unknown(), notNull: true };
  const ids = idsAt(stream, partition);
  const fields: Field[] = [...stream.fields, { name: 'number', type: { kind: 'BIGINT' } }];
  return opened(
    {
      actors: partition.length === 0 ? 1 : shuffledActors(stream),
      head,
      feeders: [{ stream, input: 0, route: { columns: partition, asBuckets: false } }],
      retracts: updates && !closing?.isFinal,
      closesBy: closer?.domain,
    },
    {
      fields,
      facts: [...keptFacts(stream, closer?.due), number],
      keys: limit === 1 ? [ids] : [[...ids, number.id], ...stream.keys.map((key) => [...key, ...ids])],
    },
  );
}

/** What still holds of the columns after an operator that may emit a row long after it came, but not after `due`. */
export function keptFacts({ facts }: Stream, due: Due = []): Facts[] {
  return facts.map(({ id, notNull = false, time }, index) => ({
    id,
    notNull,
    time: due.some(({ column }) => column === index) ? time : undefined,
  }));
}

/** The first `limit` rows of each partition, with their numbers as the last column. */
export function firstRows(
  given: Stream,
  partitionBy: readonly Expr[],
  orderBy: readonly SortKey[],
  limit: number,
  timing: Timing,
): Stream {
  if (limit > topRowsMax) throw refusal(`it keeps the first ${limit} rows, and a job keeps at most ${topRowsMax}`);
  // Rows that tie are in the order of their arrival, which is all that processing time says.
  const clock = orderBy.findIndex(({ expr }) => factsOf(given, expr).isClock);
  const sorted = clock < 0 ? orderBy : orderBy.slice(0, clock);
  const [stream, places] = extended(given, [...partitionBy, ...sorted.map(({ expr }) => expr)]);
  const order = sorted.map(({ descending, nullsFirst }, index): SortColumn => {
    return { column: places[partitionBy.length + index] as number, descending, nullsFirst };
  });
  const newestFirst = orderBy[Math.max(0, clock)]?.descending ?? false;
  return topStream(
    stream,
    {
      partition: places.slice(0, partitionBy.length),
      order,
      newestFirst,
      limit: Math.max(1, limit),
    },
    timing,
  );
}

/** The greatest row number that a filter above a window lets pass; undefined unless the two are a Top-N. */
export function rowNumberBound({ calls, input }: WindowPlan, condition: Expr | undefined): number | undefined {
  const isNumber = (expr: Expr | undefined): boolean => expr?.kind === 'column' && expr.index === input.fields.length;
  const bounds = (condition ? conjunctsOf(condition) : []).flatMap((conjunct) => {
    if (conjunct.kind !== 'call') return [];
    const { name, args } = conjunct;
    const isFlipped = isNumber(args[1]);
    const [number, ...others] = isFlipped ? args.toReversed() : args;
    const fits = (isFlipped ? ['=', '>=', '>'] : ['=', '<=', '<', 'BETWEEN', 'IN']).includes(name);
    if (!fits || !isNumber(number) || others.some(({ kind }) => kind !== 'literal')) return [];
    const values = others.map((other) => (other.kind === 'literal' ? Number(other.value) : 0));
    return [Math.max(...values) - Number(name === '<' || name === '>')];
  });
  return calls.length === 1 && calls[0]?.name === 'ROW_NUMBER' && bounds.length > 0 ? Math.min(...bounds) : undefined;
}
