// Window functions. The calls that share their partitions and their order are one stage.
import { MillraceError } from '@millrace/model';
import {
  type Expr,
  exprKey,
  rowArgumentsOf,
  type WindowCall,
  type WindowPlan,
  windowFunctionsByName,
} from '@millrace/sql';
import type { OverSpec } from '../job-plan.js';
import { looksAhead } from '../over/reach.js';
import { gated } from './gates.js';
import { guarded, keptFacts, orderedCloser, shuffledActors } from './groups.js';
import { finalStream } from './holds.js';
import type { Timing } from './settings.js';
import { columnAt, columnsOf, extended, type Facts, idsAt, opened, projected, type Stream, unknown } from './stream.js';

export function overStream({ input, calls, fields }: WindowPlan, given: Stream, timing: Timing): Stream {
  const groups = new Map<string, WindowCall[]>();
  for (const call of calls) {
    if (windowFunctionsByName.has(call.name) && (call.distinct || call.filter))
      throw new MillraceError('SQL_INVALID', `${call.name} takes no DISTINCT or FILTER`);
    const order = call.orderBy.map(({ expr, descending, nullsFirst }) => [exprKey(expr), descending, nullsFirst]);
    const key = JSON.stringify([call.partitionBy.map(exprKey), order]);
    if (!groups.get(key)?.push(call)) groups.set(key, [call]);
  }
  const places = new Map<WindowCall, number>();
  let stream = given;
  for (const some of groups.values()) {
    stream = overOnce(stream, some, timing);
    for (const [index, call] of some.entries()) places.set(call, stream.fields.length - some.length + index);
  }
  const results = calls.map((call) => columnAt(stream.fields, places.get(call) as number));
  return projected(
    stream,
    [...columnsOf(input.fields), ...results],
    fields.map(({ name }) => name),
  );
}

/** The arguments that differ from row to row. A session's time is its sort key. */
function rowArguments(call: WindowCall): readonly Expr[] {
  const { name, args, filter } = call;
  if (name === 'LAG' || name === 'LEAD') return args.toSpliced(1, 1);
  if (name === 'NTH_VALUE') return args.slice(0, 1);
  if (name.startsWith('SESSION_') || windowFunctionsByName.has(name)) return [];
  return rowArgumentsOf(call).map((arg) => guarded(arg, filter));
}

/** Adds the columns that the calls read, and then their results. */
function overOnce(given: Stream, calls: readonly WindowCall[], timing: Timing): Stream {
  const [{ partitionBy, orderBy, isAsOf, args }] = calls as [WindowCall];
  const own = calls.map((call) => [...rowArguments(call), ...(call.filter ? [call.filter] : [])]);
  const [wide, places] = extended(given, [...partitionBy, ...orderBy.map(({ expr }) => expr), ...own.flat()]);
  const partition = places.splice(0, partitionBy.length);
  const order = orderBy.map(({ descending, nullsFirst }) => ({
    column: places.shift() as number,
    descending,
    nullsFirst,
  }));
  const specs = calls.map((call) => {
    const columns = places.splice(0, rowArguments(call).length);
    return { call, args: columns, filter: call.filter && places.shift(), order: [] };
  });
  const closer = orderedCloser(wide, partition, order, timing);
  const isSettled = closer?.of === 'partition' || !calls.some(looksAhead);
  const closing = closer && { due: closer.due, of: closer.of, isFinal: timing.isFinal && isSettled };
  const isVersion: Expr = { kind: 'call', name: 'IS NOT NULL', type: { kind: 'BOOLEAN' }, args };
  const stream = closer ? gated(wide, closer.due, isAsOf ? isVersion : undefined) : wide;
  const head: OverSpec = { kind: 'over', input: stream.fields, partition, order, calls: specs, closing };
  const time = closer?.of === 'row' ? stream.facts[order[0]?.column ?? -1]?.time : undefined;
  const isOfSessions = calls.every(({ name }) => name.startsWith('SESSION_'));
  const factsOfCall = ({ name }: WindowCall): Facts => ({
    ...unknown(),
    time: name === 'SESSION_END' && time ? { ...time, isWindow: true } : undefined,
  });
  const result = opened(
    {
      actors: partition.length === 0 ? 1 : shuffledActors(stream),
      head,
      feeders: [{ stream, input: 0, route: { columns: partition, asBuckets: false } }],
      retracts: !closing?.isFinal,
      closesBy: closer?.domain,
    },
    {
      fields: [...stream.fields, ...calls.map(({ name, type }) => ({ name, type }))],
      facts: [...keptFacts(stream, isSettled ? closer?.due : []), ...calls.map(factsOfCall)],
      keys: stream.keys.map((key) => [...key, ...idsAt(stream, partition)]),
    },
  );
  return isOfSessions ? finalStream(result, timing) : result;
}
