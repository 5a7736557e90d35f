// How far a window function reaches from a row, as far as its call alone says.
import { nanosPerMs } from '@millrace/model';
import type { FrameBound, LiteralExpr, WindowCall } from '@millrace/sql';
import { runningSummary } from './framed.js';
import { frameOf } from './frames.js';

const [counting, lookingAhead] = [
  ['ROW_NUMBER', 'RANK', 'DENSE_RANK', 'LAG'],
  ['LEAD', 'PERCENT_RANK', 'CUME_DIST', 'NTILE'],
];

export function isFramed({ name }: WindowCall): boolean {
  return !counting.includes(name) && !lookingAhead.includes(name) && !name.startsWith('SESSION_');
}

/** Whether a later row can change a row's result. */
export function looksAhead(call: WindowCall): boolean {
  if (!isFramed(call)) return lookingAhead.includes(call.name) || call.name === 'SESSION_END';
  return frameOf(call).end.kind.endsWith('following');
}

/** In the order of time: how far apart two rows can be and still concern each other. Infinite if time does not say. */
export function spanMsOf(call: WindowCall): number {
  const msOf = ({ value }: LiteralExpr): number => Math.ceil(Number(value) / Number(nanosPerMs));
  if (call.name.startsWith('SESSION_')) return msOf(call.args[1] as LiteralExpr);
  const { unit, start, end } = frameOf(call);
  const far = (bound: FrameBound): number =>
    'offset' in bound ? msOf(bound.offset) : bound.kind === 'current' ? 0 : Number.POSITIVE_INFINITY;
  return isFramed(call) && unit === 'range' ? far(start) + far(end) : Number.POSITIVE_INFINITY;
}

/** Whether it needs every row of its partition for ever. */
export function needsAllRows(call: WindowCall): boolean {
  if (!isFramed(call)) return lookingAhead.includes(call.name) && call.name !== 'LEAD';
  const { start, end } = frameOf(call);
  return end.kind === 'unbounded-following' || (start.kind === 'unbounded-preceding' && !runningSummary(call));
}
