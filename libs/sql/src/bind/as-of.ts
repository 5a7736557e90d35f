/*
 * A join as of event time is a window over the left rows and the versions together. In the order of time, each left row
 * takes the greatest version of its key so far.
 */
import { type DataType, isTimestamp, MillraceError, widening } from '@millrace/model';
import { mismatch, unify } from '../expr/coerce.js';
import { callOf, caseOf, column, conjunction, conjunctsOf, literal, substitute } from '../expr/tree.js';
import { BOOLEAN, describeType } from '../expr/typing.js';
import type { Expr, JoinPlan, Plan, WindowCall } from '../plan.js';
import { type JoinKey, splitJoinCondition } from '../rewrite/join-keys.js';
import { callField, columnsOf, filter, plainCall, project } from '../steps.js';
import type { Versions } from './versions.js';

/** `join` is over the versions' own columns, and `asOf` over the left row. The result has the join's fields. */
export function joinedAsOf(join: JoinPlan, asOf: Expr, versions: Versions): Plan {
  const own = columnsOf(versions.plan);
  const [since, rank, exists] = own.slice(versions.width) as [Expr, Expr, Expr];
  const wrong = [asOf, since].find(({ type }) => !isTimestamp(type));
  if (wrong) throw mismatch(`a join as of event time compares timestamps, not ${describeType(wrong.type)}`);
  const [leftTime, rightTime] = unify([asOf, since], 'FOR SYSTEM_TIME') as [Expr, Expr];
  const keys = keysOf(join, versions);
  const parts = [rightTime, rank, exists, ...own.slice(0, versions.width)];
  const type: DataType = { kind: 'ROW', fields: parts.map((part, index) => ({ name: `f${index}`, type: part.type })) };
  const left = columnsOf(join.left);
  const probes = project(join.left, [...left, leftTime, literal(null, type), ...keys.map((key) => key.left)]);
  const dated = filter(versions.plan, [callOf('IS NOT NULL', [since], BOOLEAN)]);
  const blanks = left.map((each) => literal(null, each.type));
  const changes = project(dated, [...blanks, rightTime, callOf('ROW', parts, type), ...keys.map((key) => key.right)]);
  const both: Plan = { kind: 'union', inputs: [probes, changes], fields: probes.fields };
  const [time, version, ...partitionBy] = columnsOf(both).slice(left.length) as [Expr, Expr, ...Expr[]];
  const orderBy = [{ expr: time, descending: false, nullsFirst: true }];
  const call: WindowCall = { ...plainCall('MAX', [version], type), partitionBy, orderBy, isAsOf: true };
  const window: Plan = { kind: 'window', input: both, calls: [call], fields: [...both.fields, callField(call)] };

  const operand = column(both.fields.length, type);
  const found = parts.map((part, index): Expr => ({ kind: 'field', operand, index, type: part.type })).slice(2);
  // The window's own column is the one that is known to be an event time.
  const kept = leftTime.kind === 'column' ? left.with(leftTime.index, time) : left;
  const matches = [found.shift() as Expr, ...conjunctsOf(substitute(join.condition, [...kept, ...found]))];
  const isOuter = join.type === 'left';
  const right = isOuter ? found.map((each) => caseOf([[conjunction(matches), each]], literal(null, each.type))) : found;
  return project(
    filter(window, [callOf('IS NULL', [version], BOOLEAN), ...(isOuter ? [] : matches)]),
    [...kept, ...right],
    join.fields.map(({ name }) => name),
  );
}

/** The equalities that pick the row whose versions count. */
function keysOf(join: JoinPlan, { key }: Versions): readonly JoinKey[] {
  const { keys } = splitJoinCondition(join);
  const isOn = ({ right }: JoinKey, index: number): boolean => {
    const inner = right.kind === 'cast' && widening(right.operand.type, right.type) ? right.operand : right;
    return inner.kind === 'column' && inner.index === index;
  };
  const covering = key?.flatMap((index) => keys.find((each) => isOn(each, index)) ?? []) ?? keys;
  if (covering.length >= (key?.length ?? 0)) return covering;
  throw new MillraceError(
    'SQL_INVALID',
    "a join as of event time needs an equality on each column of the right side's key",
  );
}
