import { type DataType, rangeChecker, type Value } from '@millrace/model';
import { assign, coerce, mismatch } from '../expr/coerce.js';
import { fromNanos, nanosPerDay, toNanos } from '../expr/convert.js';
import { callOf, literal } from '../expr/tree.js';
import {
  BIGINT,
  DATE,
  dayInterval,
  describeType,
  familyOf,
  isTemporal,
  monthInterval,
  precisionOf,
  timeInterval,
  untyped,
} from '../expr/typing.js';
import type { Expr } from '../plan.js';
import { monthsPerUnit, nanosPerUnit } from '../syntax/units.js';
import { addMonths, checkedUnit, civilOf, monthStart, monthsBetween, truncateTo } from './calendar.js';
import { type Args, type Behaviour, constantText, define, type FunctionDefinition, type Run } from './define.js';

/** An interval of a whole number of units. */
export function intervalOf(amount: Expr, unit: string): Expr {
  const size = (monthsPerUnit.get(unit) ?? nanosPerUnit.get(unit)) as bigint;
  const type = monthsPerUnit.has(unit) ? monthInterval : size % nanosPerDay === 0n ? dayInterval : timeInterval;
  if (amount.kind !== 'literal' || amount.value === null) {
    return callOf('*', [coerce(amount, BIGINT), literal(size, BIGINT)], type);
  }
  return literal(rangeChecker(BIGINT)(BigInt(amount.value as number | bigint) * size), type);
}

/** Digits after the second that an interval may change. */
function digitsOf(interval: Expr): number {
  if (interval.type !== timeInterval) return 0;
  const nanos =
    interval.kind === 'literal'
      ? interval.value
      : interval.kind === 'call' && interval.name === '*'
        ? smallestStep(interval.args)
        : 1n;
  return [0, 3, 6].find((digits) => ((nanos ?? 0n) as bigint) % 10n ** BigInt(9 - digits) === 0n) ?? 9;
}

function smallestStep(factors: readonly Expr[]): Value {
  return factors.find((factor) => factor.kind === 'literal')?.value ?? 1n;
}

/** The result is as precise as the time and the interval need: a DATE plus hours is a TIMESTAMP. */
export function shiftTime(time: Expr, interval: Expr, backwards: boolean): Expr {
  const given =
    time.type === untyped || familyOf(time.type) === 'text' ? coerce(time, { kind: 'TIMESTAMP', precision: 3 }) : time;
  if (!isTemporal(given.type) || (given.type.kind === 'TIME' && interval.type === monthInterval)) {
    throw mismatch(`cannot shift ${describeType(time.type)} by this INTERVAL`);
  }
  const kind = given.type.kind === 'DATE' ? 'TIMESTAMP' : (given.type.kind as 'TIME' | 'TIMESTAMP' | 'TIMESTAMP_LTZ');
  const precision = Math.max(precisionOf(given.type), digitsOf(interval));
  const type: DataType = given.type.kind === 'DATE' && interval.type !== timeInterval ? DATE : { kind, precision };
  const amount = backwards ? callOf('NEGATE', [interval], BIGINT) : interval;
  return callOf(interval.type === monthInterval ? 'ADD_MONTHS' : 'ADD_NANOS', [coerce(given, type), amount], type);
}

/** Works on the nanoseconds of the argument at `index`, and gives the result in that argument's type. */
function onNanos(index: number, change: (nanos: bigint, args: readonly never[]) => bigint): Behaviour {
  const make = (type: DataType): Run => {
    const check = rangeChecker(type);
    return (...args) => check(fromNanos(type, change(toNanos(type, args[index] as never), args)));
  };
  return { make, type: (args) => (args[index] as Expr).type };
}

function byUnit(change: (unit: string, nanos: bigint) => bigint): Behaviour {
  return { ...onNanos(1, (nanos, [unit]) => change(unit as never, nanos)), prepare: [0, checkedUnit] };
}

function ceilTo(unit: string, nanos: bigint): bigint {
  const floor = truncateTo(unit, nanos);
  if (floor === nanos) return nanos;
  const size = nanosPerUnit.get(unit);
  return size === undefined ? addMonths(floor, Number(monthsPerUnit.get(unit))) : floor + size;
}

function difference(unit: string, from: bigint, to: bigint): bigint {
  const size = nanosPerUnit.get(unit);
  if (size !== undefined) return rangeChecker(BIGINT)((to - from) / size);
  return BigInt(monthsBetween(from, to)) / (monthsPerUnit.get(unit) as bigint);
}

function dateShift(backwards: boolean): Behaviour {
  const bind = ([time, amount]: Args): Expr => {
    const isInterval = familyOf(amount.type) === 'interval';
    const days = isInterval ? amount : assign(amount, BIGINT);
    if (!days) throw mismatch(`a date moves by an INTERVAL or a number of days, not by ${describeType(amount.type)}`);
    const interval = isInterval ? amount : intervalOf(days, 'DAY');
    const asDate = familyOf(time.type) === 'text' && interval.type !== timeInterval;
    return shiftTime(asDate ? coerce(time, DATE) : time, interval, backwards);
  };
  return { seesIntervals: true, bind };
}

export const timeArithmeticFunctions: readonly FunctionDefinition[] = [
  define(
    'ADD_NANOS(time DATETIME, nanoseconds BIGINT) same',
    'Adds nanoseconds. A TIME wraps at midnight.',
    onNanos(0, (nanos, [, amount]) => nanos + (amount as unknown as bigint)),
  ),
  define(
    'ADD_MONTHS(time DATETIME, months BIGINT) same',
    'Adds months. A day that the month lacks becomes its last.',
    onNanos(0, (nanos, [, months]) => addMonths(nanos, Number(months))),
  ),
  define('DATE_ADD(time ANY, amount ANY) date or time', 'Adds an INTERVAL or a number of days.', dateShift(false)),
  define('DATE_SUB(time ANY, amount ANY) date or time', 'Subtracts an INTERVAL or a number of days.', dateShift(true)),
  define('TIMESTAMPADD(unit CONSTANT, amount BIGINT, time DATETIME) date or time', '`TIMESTAMPADD(DAY, 3, time)`.', {
    bind: ([unit, amount, time]) => shiftTime(time, intervalOf(amount, checkedUnit(constantText(unit))), false),
  }),
  define('TIMESTAMPDIFF(unit CONSTANT, from TIMESTAMP, to TIMESTAMP) BIGINT', 'Whole units from `from` to `to`.', {
    prepare: [0, checkedUnit],
    run: difference,
  }),
  define('DATEDIFF(to DATE, from DATE) INT', 'Days from `from` to `to`.', (to: number, from: number) => to - from),
  define(
    'DATE_TRUNC(unit CONSTANT, time DATETIME) as time',
    'Rounds down to a unit. Weeks start on Monday.',
    byUnit(truncateTo),
  ),
  define('DATE_CEIL(unit CONSTANT, time DATETIME) as time', 'Rounds up to a unit.', byUnit(ceilTo)),
  define('LAST_DAY(date DATE) DATE', 'The last day of the month.', (days: number) => {
    const { year, month } = civilOf(toNanos(DATE, days));
    return monthStart(year, month + 1) - 1;
  }),
];
