// How the value of an expression moves as the clock goes on.
import { type DataType, isNumeric, isText, isTimestamp } from '@millrace/model';
import type { CallExpr, Expr } from '../plan.js';
import { isDeterministic } from './compile.js';
import { callOf, someExpr } from './tree.js';
import { BOOLEAN } from './typing.js';

/** It never falls (1), never rises (-1) or stays (0). TRUE is above FALSE. */
type Trend = number;
const erratic: Trend = Number.NaN;

const risingClocks = ['CURRENT_TIMESTAMP', 'LOCALTIMESTAMP', 'CURRENT_DATE'];

/** PROCTIME is no such call: it means the moment of processing, which does not go stale. */
export function readsClock(expr: Expr): boolean {
  return someExpr(expr, (node) => node.kind === 'call' && [...risingClocks, 'CURRENT_TIME'].includes(node.name));
}

/** For each argument, how the result follows it. With 0, or past the list, the argument must stay. */
const slopes: Readonly<Record<string, readonly Trend[]>> = {
  '+': [1, 1],
  '-': [1, -1],
  '>': [1, -1],
  '>=': [1, -1],
  '<': [-1, 1],
  '<=': [-1, 1],
  ADD_MONTHS: [1, 1],
  ADD_NANOS: [1, 1],
  CEIL: [1],
  DATE_CEIL: [0, 1],
  DATE_TRUNC: [0, 1],
  DATEDIFF: [1, -1],
  FLOOR: [1],
  NEGATE: [-1],
  NOT: [-1],
  TIMESTAMPDIFF: [0, -1, 1],
  TO_TIMESTAMP_LTZ: [1],
  TUMBLE_START: [1],
};

const sortingPattern = /^yyyy(\W?MM(\W?dd(\W?HH(\W?mm(\W?ss)?)?)?)?)?$/;

function slopesOf({ name, args, type }: CallExpr): readonly Trend[] {
  const [first, second] = args.map((arg) => (arg.kind === 'literal' ? arg.value : undefined));
  if (name === 'AND' || name === 'OR') return args.map(() => 1);
  if (name === '*') return [Math.sign(Number(second)), Math.sign(Number(first))];
  if (name === '/') return [Math.sign(Number(second))];
  if (name === 'EXTRACT') return first === 'EPOCH' || first === 'YEAR' ? [0, 1] : [];
  if (name === 'DATE_FORMAT') return sortingPattern.test(String(second)) ? [1] : [];
  return type.kind === 'TIME' ? [] : (slopes[name] ?? []);
}

function keepsOrder(from: DataType, to: DataType): boolean {
  const isDated = (type: DataType): boolean => isTimestamp(type) || type.kind === 'DATE';
  return (isNumeric(from) && isNumeric(to)) || (isDated(from) && (isDated(to) || isText(to)));
}

function trendOf(expr: Expr): Trend {
  if (isDeterministic(expr)) return 0;
  if (expr.kind === 'cast') return keepsOrder(expr.operand.type, expr.type) ? trendOf(expr.operand) : erratic;
  if (expr.kind !== 'call') return erratic;
  if (risingClocks.includes(expr.name)) return 1;
  const own = slopesOf(expr);
  const moves = expr.args.flatMap((arg, index) => (isDeterministic(arg) ? [] : trendOf(arg) * (own[index] || erratic)));
  return moves.every((move) => move === moves[0]) ? (moves[0] ?? erratic) : erratic;
}

/** A condition on the clock, as parts that stay TRUE once they are, and parts that stay untrue once they are. */
export interface ClockBounds {
  readonly from: readonly Expr[];
  readonly until: readonly Expr[];
}

/** Undefined unless the conjunct reads the clock, and holds for one stretch of time. */
export function clockBoundsOf(conjunct: Expr): ClockBounds | undefined {
  const isRange = conjunct.kind === 'call' && (conjunct.name === '=' || conjunct.name === 'BETWEEN');
  const [value, low, high = low] = isRange ? conjunct.args : [];
  const sides = value && low && high && [callOf('>=', [value, low], BOOLEAN), callOf('<=', [value, high], BOOLEAN)];
  const parts = (sides ?? [conjunct]).map((part) => ({ part, trend: trendOf(part) }));
  if (!readsClock(conjunct) || parts.some(({ trend }) => Number.isNaN(trend))) return undefined;
  const moving = (isRising: boolean): Expr[] =>
    parts.flatMap(({ part, trend }) => (trend >= 0 === isRising ? part : []));
  return { from: moving(true), until: moving(false) };
}
