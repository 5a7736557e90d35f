// Joins that forget: those on equal windows, and those whose condition keeps two times close together.
import {
  conjunctsOf,
  type Expr,
  exprKey,
  type JoinPlan,
  mapChildren,
  millisOf,
  type SplitCondition,
  shiftColumns,
} from '@millrace/sql';
import type { TimeDomain } from '../job-plan.js';
import { columnAt, columnsOf, extended, type Stream } from './stream.js';
import { type TimeFacts, timeOf, unshifted } from './times.js';

/** A time of one side of a join. */
export interface JoinedTime {
  /** Over that side's row. It is a column, or a part of the join key. */
  readonly expr: Expr;
  readonly given: TimeFacts;
  /** The delay after which no row comes that could meet this one, and none of its results changes. */
  readonly settledMs: number;
  /** The delay after which the join can forget the row. */
  readonly keptMs: number;
}

/** The right time less the left one lies from `low` to `high`. */
interface Range {
  readonly exprs: readonly [Expr, Expr];
  low: number;
  high: number;
}

export interface JoinedTimes {
  readonly domain: TimeDomain;
  readonly sides: readonly [readonly JoinedTime[], readonly JoinedTime[]];
}

export function joinedTimes(
  streams: readonly [Stream, Stream],
  { keys, residual }: SplitCondition,
  preserved: readonly [boolean, boolean],
): JoinedTimes | undefined {
  const equal = keys.map(({ left, right }): Range => ({ exprs: [left, right], low: 0, high: 0 }));
  const ranges = [...equal, ...rangesIn(residual ? conjunctsOf(residual) : [], streams[0].fields.length)];
  const pairs = ranges.flatMap((range) => {
    const [left, right] = streams.map((stream, side) => timeOf(stream, range.exprs[side] as Expr));
    if (!left || !right || left.domain !== right.domain || !Number.isFinite(range.high - range.low)) return [];
    if (equal.includes(range) && !left.isWindow && !right.isWindow) return [];
    const { exprs, low, high } = range;
    const settled = [
      Math.max(left.delayMs, high + right.delayMs),
      Math.max(right.delayMs, left.delayMs - low),
    ] as const;
    // A preserved row's matches are counted for as long as it can get another.
    const kept = [preserved[1] ? high + settled[1] : settled[0], preserved[0] ? settled[0] - low : settled[1]] as const;
    const timeAt = (side: 0 | 1, given: TimeFacts): JoinedTime => ({
      expr: exprs[side],
      given,
      settledMs: settled[side],
      keptMs: Math.max(settled[side], kept[side]),
    });
    return [[timeAt(0, left), timeAt(1, right)] as const];
  });
  const domain = pairs[0]?.[0].given.domain;
  const own = pairs.filter(([left]) => left.given.domain === domain);
  return domain && { domain, sides: [own.map(([left]) => left), own.map(([, right]) => right)] };
}

/**
 * The same join with some expressions of each side as further columns of it, so that its output has them. It also gives
 * the sides with those columns, and the expressions that leave them out again.
 */
export function withComputedColumns(
  plan: JoinPlan,
  [left, right]: readonly [Stream, Stream],
  [onLeft = [], onRight = []]: readonly (readonly Expr[])[],
): [JoinPlan, [Stream, Stream], Expr[]] {
  const [[wideLeft, leftPlaces], [wideRight, rightPlaces]] = [extended(left, onLeft), extended(right, onRight)];
  const [width, wider] = [left.fields.length, wideLeft.fields.length];
  const fields = [...wideLeft.fields, ...wideRight.fields];
  const places = new Map([
    ...onLeft.map((expr, index) => [exprKey(expr), leftPlaces[index] as number] as const),
    ...onRight.map(
      (expr, index) => [exprKey(shiftColumns(expr, width)), wider + (rightPlaces[index] as number)] as const,
    ),
  ]);
  const moved = (expr: Expr): Expr => {
    const place =
      expr.kind === 'column' ? expr.index + (expr.index < width ? 0 : wider - width) : places.get(exprKey(expr));
    return place === undefined ? mapChildren(expr, moved) : columnAt(fields, place);
  };
  const sides = { left: { ...plan.left, fields: wideLeft.fields }, right: { ...plan.right, fields: wideRight.fields } };
  return [
    { ...plan, ...sides, fields, condition: moved(plan.condition) },
    [wideLeft, wideRight],
    columnsOf(plan.fields).map(moved),
  ];
}

/** For each pair of columns that the conjuncts compare. */
function rangesIn(conjuncts: readonly Expr[], leftWidth: number): Range[] {
  const ranges = new Map<string, Range>();
  for (const [lesser, greater] of conjuncts.flatMap(orderedPairs)) {
    const [[small, added], [large, more]] = [unshifted(lesser), unshifted(greater)];
    if (small.kind !== 'column' || large.kind !== 'column' || small.index < leftWidth === large.index < leftWidth)
      continue;
    const [left, right] = small.index < leftWidth ? [small, large] : [large, small];
    const key = `${left.index} ${right.index}`;
    const range = ranges.get(key) ?? { exprs: [left, shiftColumns(right, -leftWidth)], low: -Infinity, high: Infinity };
    ranges.set(key, range);
    if (left === small) range.low = Math.max(range.low, millisOf(added - more));
    else range.high = Math.min(range.high, -millisOf(added - more));
  }
  return [...ranges.values()];
}

/** What a comparison says is at most what. */
function orderedPairs(conjunct: Expr): (readonly [Expr, Expr])[] {
  if (conjunct.kind !== 'call') return [];
  const [first, second, third] = conjunct.args as [Expr, Expr, Expr];
  if (conjunct.name === 'BETWEEN')
    return [
      [second, first],
      [first, third],
    ];
  if (/^<=?$/.test(conjunct.name)) return [[first, second]];
  return /^>=?$/.test(conjunct.name) ? [[second, first]] : [];
}
