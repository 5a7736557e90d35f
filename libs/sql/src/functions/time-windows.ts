// Windows of time whose edges are fixed, and the watermark.
import { type DataType, nanosPerMs, rangeChecker, type Value } from '@millrace/model';
import { invalid } from '../errors.js';
import { coerce } from '../expr/coerce.js';
import { callOf, literal } from '../expr/tree.js';
import { BIGINT, monthInterval } from '../expr/typing.js';
import { sqlLimits } from '../limits.js';
import type { Expr } from '../plan.js';
import { windowStart } from './calendar.js';
import { type Behaviour, define, type FunctionDefinition } from './define.js';

/** The type of a window's edges. */
export const edgeType: DataType = { kind: 'TIMESTAMP', precision: 3 };

function nanosOf(interval: Expr | undefined): bigint {
  if (!interval) return 0n;
  if (interval.kind === 'literal' && interval.value !== null && interval.type !== monthInterval)
    return interval.value as bigint;
  throw invalid('the size and the offset of a window must be constant intervals of days or less');
}

/** The nanoseconds of a window's lengths, and then of its offset. */
export function windowLengths(lengths: readonly Expr[], offset: Expr | undefined): bigint[] {
  const all = [...lengths, offset].map(nanosOf);
  if (all.every((nanos, index) => nanos % nanosPerMs === 0n && (nanos > 0n || index === lengths.length))) return all;
  throw invalid('the size of a window must be positive, and it and the offset whole milliseconds');
}

export function shiftedEdge(edge: Expr, nanos: bigint): Expr {
  return callOf('ADD_NANOS', [edge, literal(nanos, BIGINT)], edgeType);
}

/** A call of one of the functions here, with its lengths in nanoseconds. */
export function windowCall(name: string, time: Expr, lengths: readonly bigint[]): Expr {
  const args = [coerce(time, edgeType), ...lengths.map((nanos) => literal(nanos, BIGINT))];
  return callOf(name, args, name === 'TUMBLE_START' ? edgeType : { kind: 'ARRAY', element: edgeType });
}

function tumbleEdge(names: string, edge: 'start' | 'end' | 'last', doc: string): FunctionDefinition {
  return define(`${names}(time TIMESTAMP, size INTERVAL, offset INTERVAL?) TIMESTAMP(3)`, doc, {
    bind: ([time, size, offset]) => {
      const lengths = windowLengths([size], offset);
      const [start, [nanos = 0n]] = [windowCall('TUMBLE_START', time, lengths), lengths];
      return edge === 'start' ? start : shiftedEdge(start, edge === 'end' ? nanos : nanos - nanosPerMs);
    },
    run: windowStart,
  });
}

const checkEdge = rangeChecker(edgeType);

/** `bounds` gives the first end of a time's windows, and a limit for the last. The ends are a step apart. */
function overlapping(
  name: 'HOP_ENDS' | 'CUMULATE_ENDS',
  bounds: (time: bigint, step: bigint, size: bigint, offset: bigint) => [first: bigint, last: bigint],
): Behaviour {
  return {
    seesNulls: true,
    bind: ([time, step, size, offset]) => {
      const lengths = windowLengths([step, size], offset) as [bigint, bigint];
      if (name === 'CUMULATE_ENDS' && lengths[1] % lengths[0] !== 0n)
        throw invalid('the size of a cumulating window must be a multiple of its step');
      if (lengths[1] / lengths[0] > sqlLimits.overlapMax)
        throw invalid(`a row may lie in at most ${sqlLimits.overlapMax} windows; make the step longer`);
      return windowCall(name, time, lengths);
    },
    run: (time: bigint | null, step: bigint, size: bigint, offset: bigint) => {
      if (time === null) return [null];
      const ends: Value[] = [];
      for (let [end, last] = bounds(time, step, size, offset); end <= last; end += step) ends.push(checkEdge(end));
      return ends;
    },
  };
}

export const timeWindowFunctions: readonly FunctionDefinition[] = [
  tumbleEdge('TUMBLE_START | TUMBLE', 'start', 'The start of a tumbling window; `GROUP BY TUMBLE(...)` groups by it.'),
  tumbleEdge('TUMBLE_END', 'end', 'The end of the window, which is exclusive.'),
  tumbleEdge('TUMBLE_ROWTIME | TUMBLE_PROCTIME', 'last', 'The last millisecond of the window.'),
  define(
    'HOP_ENDS(time TIMESTAMP, slide INTERVAL, size INTERVAL, offset INTERVAL?) ARRAY<TIMESTAMP(3)>',
    'The ends of the hopping windows in which a time lies.',
    overlapping('HOP_ENDS', (time, slide, size, offset) => [
      windowStart(time, slide, offset + size) + slide,
      time + size,
    ]),
  ),
  define(
    'CUMULATE_ENDS(time TIMESTAMP, step INTERVAL, size INTERVAL, offset INTERVAL?) ARRAY<TIMESTAMP(3)>',
    'The ends of the cumulating windows in which a time lies.',
    overlapping('CUMULATE_ENDS', (time, step, size, offset) => [
      windowStart(time, step, offset) + step,
      windowStart(time, size, offset) + size,
    ]),
  ),
  define(
    'CURRENT_WATERMARK(time TIMESTAMP) same',
    "The job's watermark for an event-time column; NULL before the first one, and in batch.",
    {
      varies: 'chance',
      seesNulls: true,
      make:
        (_type, _args, { watermark }) =>
        () => {
          const ms = watermark?.() ?? Number.NaN;
          return Number.isFinite(ms) ? BigInt(ms) * nanosPerMs : null;
        },
    },
  ),
];
