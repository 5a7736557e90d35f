// Which columns a watermark speaks of, and how that passes through expressions.
import { isTimestamp, nanosPerMs } from '@millrace/model';
import { columnUses, type Expr, exprKey, millisOf, replaceColumns } from '@millrace/sql';
import type { TimeDomain } from '../job-plan.js';
import type { Stream } from './stream.js';

/** Once the watermark has reached a row's value plus the delay, any change of that row is late. */
export interface TimeFacts {
  readonly domain: TimeDomain;
  readonly delayMs: number;
  /** It is an edge of a window. Only such a column closes a group, so `GROUP BY` of a plain time stays exact. */
  readonly isWindow: boolean;
}

export function delayed(time: TimeFacts, ms: number): TimeFacts {
  return { ...time, delayMs: time.delayMs + ms };
}

export function nanosAt({ args }: { readonly args: readonly Expr[] }, index: number): bigint | undefined {
  const arg = args[index];
  return arg?.kind === 'literal' && typeof arg.value === 'bigint' ? arg.value : undefined;
}

export function timeOf(stream: Stream, expr: Expr): TimeFacts | undefined {
  const { eventTime, facts, branches } = stream;
  if (!isTimestamp(expr.type)) return undefined;
  if (eventTime && exprKey(expr) === exprKey(eventTime.expr)) return eventTime.time;
  if (expr.kind === 'column') return facts[expr.index]?.time;
  if (expr.kind === 'cast') {
    const time = timeOf(stream, expr.operand);
    const digits = 'precision' in expr.type ? Math.min(3, expr.type.precision) : 3;
    return time && delayed(time, 10 ** (3 - digits) - 1);
  }
  if (expr.kind !== 'call') return undefined;
  // A stage has one watermark.
  if (expr.name === 'PROCTIME' && branches.every(({ closesBy }) => closesBy !== 'event'))
    return { domain: 'processing', delayMs: 0, isWindow: false };
  const nanos = expr.name === 'ADD_NANOS' || expr.name === 'TUMBLE_START' ? nanosAt(expr, 1) : undefined;
  const time = nanos === undefined ? undefined : timeOf(stream, expr.args[0] as Expr);
  if (!time || nanos === undefined) return undefined;
  if (expr.name === 'ADD_NANOS') return delayed(time, -millisOf(nanos));
  return { ...delayed(time, Number(nanos / nanosPerMs) - 1), isWindow: true };
}

/** The stream's event time after a projection that keeps the columns which it reads. */
export function projectedTime({ eventTime }: Stream, exprs: readonly Expr[]): Stream['eventTime'] {
  const placeOf = (index: number): number => exprs.findIndex((expr) => expr.kind === 'column' && expr.index === index);
  if (!eventTime || columnUses(eventTime.expr).some((index) => placeOf(index) < 0)) return undefined;
  return {
    ...eventTime,
    expr: replaceColumns(eventTime.expr, (column) => ({ ...column, index: placeOf(column.index) })),
  };
}

/** What holds of a column of a union. */
export function commonTime(times: readonly (TimeFacts | undefined)[]): TimeFacts | undefined {
  const known = times.flatMap((time) => (time && time.domain === times[0]?.domain ? time : []));
  if (!known[0] || known.length < times.length) return undefined;
  const delayMs = Math.max(...known.map((time) => time.delayMs));
  return { domain: known[0].domain, delayMs, isWindow: known.every(({ isWindow }) => isWindow) };
}

/** An expression as another one plus constant nanoseconds. */
export function unshifted(expr: Expr): [Expr, bigint] {
  const isExact = (from: Expr['type'], to: Expr['type']): boolean =>
    isTimestamp(from) && isTimestamp(to) && 'precision' in from && 'precision' in to && from.precision <= to.precision;
  if (expr.kind === 'cast' && isExact(expr.operand.type, expr.type)) return unshifted(expr.operand);
  const nanos = expr.kind === 'call' && expr.name === 'ADD_NANOS' ? nanosAt(expr, 1) : undefined;
  if (expr.kind !== 'call' || nanos === undefined) return [expr, 0n];
  const [inner, more] = unshifted(expr.args[0] as Expr);
  return [inner, nanos + more];
}

/** The call that lists a row's hopping or cumulating windows, if the expression is one. */
export function overlapOf(
  expr: Expr,
): { time: Expr; step: bigint; size: bigint; offset: bigint; isCumulative: boolean } | undefined {
  if (expr.kind !== 'call' || (expr.name !== 'HOP_ENDS' && expr.name !== 'CUMULATE_ENDS')) return undefined;
  const [step = 1n, size = 1n, offset = 0n] = [1, 2, 3].map((index) => nanosAt(expr, index));
  return { time: expr.args[0] as Expr, step, size, offset, isCumulative: expr.name === 'CUMULATE_ENDS' };
}
