import { type DataType, divideHalfUp, isInteger, pow10, rangeChecker, rescale } from '@millrace/model';
import { coerce, commonTypeOf, mismatch } from '../expr/coerce.js';
import { callOf } from '../expr/tree.js';
import {
  asDecimal,
  BIGINT,
  type DecimalType,
  decimalOf,
  describeType,
  familyOf,
  INT,
  isFloating,
  monthInterval,
  timeInterval,
  untyped,
  wholeDigits,
} from '../expr/typing.js';
import type { Expr } from '../plan.js';
import { type Args, define, type FunctionDefinition, failure, type Run } from './define.js';
import { intervalOf, shiftTime } from './time-arithmetic.js';

interface Operation {
  readonly numbers: (a: number, b: number) => number;
  readonly bigints: (a: bigint, b: bigint) => bigint;
  /** Flink's result type. */
  readonly decimalType: (a: DecimalType, b: DecimalType) => DecimalType;
  /** Works on unscaled values, given the scales of the operands and of the result. */
  readonly decimals?: (left: number, right: number, scale: number) => (a: bigint, b: bigint) => bigint;
}

function divisor<T extends number | bigint>(value: T): T {
  if (value === 0 || value === 0n) throw failure('division by zero');
  return value;
}

function sumType(a: DecimalType, b: DecimalType): DecimalType {
  return decimalOf(Math.max(wholeDigits(a), wholeDigits(b)) + 1, Math.max(a.scale, b.scale));
}

const operations = {
  '+': { numbers: (a, b) => a + b, bigints: (a, b) => a + b, decimalType: sumType },
  '-': { numbers: (a, b) => a - b, bigints: (a, b) => a - b, decimalType: sumType },
  '*': {
    numbers: (a, b) => a * b,
    bigints: (a, b) => a * b,
    decimalType: (a, b) => decimalOf(wholeDigits(a) + wholeDigits(b) + 1, a.scale + b.scale),
    decimals: (left, right, scale) => (a, b) => rescale(a * b, left + right, scale),
  },
  '/': {
    numbers: (a, b) => a / divisor(b),
    bigints: (a, b) => a / divisor(b),
    decimalType: (a, b) => decimalOf(wholeDigits(a) + b.scale, Math.max(6, a.scale + b.precision + 1)),
    decimals: (left, right, scale) => (a, b) => divideHalfUp(a * pow10(scale + right), divisor(b) * pow10(left)),
  },
  '%': {
    numbers: (a, b) => a % divisor(b),
    bigints: (a, b) => a % divisor(b),
    decimalType: (a, b) => decimalOf(Math.min(wholeDigits(a), wholeDigits(b)), Math.max(a.scale, b.scale)),
  },
} satisfies Record<string, Operation>;

type Operator = keyof typeof operations;

function bindNumbers(name: Operator, a: Expr, b: Expr): Expr {
  if (![a, b].every(({ type }) => type === untyped || familyOf(type) === 'number')) {
    throw mismatch(`cannot compute ${describeType(a.type)} ${name} ${describeType(b.type)}`);
  }
  const common = commonTypeOf([a.type, b.type], name);
  const type = common === untyped ? INT : common;
  if (type.kind !== 'DECIMAL') return callOf(name, [coerce(a, type), coerce(b, type)], type);
  const [left, right] = [asDecimal(a.type === untyped ? type : a.type), asDecimal(b.type === untyped ? type : b.type)];
  return callOf(name, [coerce(a, left), coerce(b, right)], operations[name].decimalType(left, right));
}

function isCount({ type }: Expr): boolean {
  return isInteger(type) && familyOf(type) === 'number';
}

function bindOperator(name: Operator, [a, b]: Args): Expr {
  if (a.type.kind === 'DATE' && isCount(b) && (name === '+' || name === '-'))
    return shiftTime(a, intervalOf(b, 'DAY'), name === '-');
  if (b.type.kind === 'DATE' && isCount(a) && name === '+') return shiftTime(b, intervalOf(a, 'DAY'), false);
  const [interval, other] = familyOf(b.type) === 'interval' ? [b, a] : [a, b];
  if (familyOf(interval.type) !== 'interval') return bindNumbers(name, a, b);
  if (name === '*' && isCount(other)) {
    return callOf(name, [interval, coerce(other, BIGINT)], interval.type);
  }
  if ((name === '+' || name === '-') && familyOf(other.type) === 'interval') {
    if (a.type === b.type) return callOf(name, [a, b], a.type);
    if (a.type !== monthInterval && b.type !== monthInterval) return callOf(name, [a, b], timeInterval);
    throw mismatch('an INTERVAL of months and one of days or less must be applied to the time one by one');
  }
  if (name === '+' || (name === '-' && interval === b)) return shiftTime(other, interval, name === '-');
  return bindNumbers(name, a, b);
}

function implement(operation: Operation, type: DataType, [left, right]: Args): Run {
  const { numbers, bigints, decimals } = operation;
  const check = rangeChecker(type);
  if (type.kind === 'BIGINT') return (a: bigint, b: bigint) => check(bigints(a, b));
  if (type.kind === 'FLOAT') return (a: number, b: number) => Math.fround(numbers(a, b));
  if (type.kind === 'DOUBLE') return numbers;
  if (type.kind !== 'DECIMAL') return (a: number, b: number) => check(Math.trunc(numbers(a, b)) + 0);
  const [leftScale, rightScale] = [asDecimal(left.type).scale, asDecimal(right.type).scale];
  const exact = decimals?.(leftScale, rightScale, type.scale);
  if (exact) return (a: bigint, b: bigint) => check(exact(a, b));
  const shared = Math.max(leftScale, rightScale);
  return (a: bigint, b: bigint) =>
    check(rescale(bigints(rescale(a, leftScale, shared), rescale(b, rightScale, shared)), shared, type.scale));
}

function operator(name: Operator, aliases: string, doc: string): FunctionDefinition {
  return define(`${name}${aliases}(a ANY, b ANY) number`, doc, {
    seesIntervals: true,
    bind: (args) => bindOperator(name, args),
    make: (type, args) => implement(operations[name], type, args),
  });
}

export const arithmeticFunctions: readonly FunctionDefinition[] = [
  operator('+', '', 'Adds numbers, or an INTERVAL to a date or a time.'),
  operator('-', '', 'Subtracts numbers, or an INTERVAL from a date or a time.'),
  operator('*', '', 'Multiplies numbers, or an INTERVAL by an integer.'),
  operator('/', '', 'Divides. Integers truncate, and DECIMALs round half up.'),
  operator('%', ' | MOD', 'The remainder, with the sign of `a`.'),
  define('NEGATE(value ANY) same', '`-value`, of a number or an INTERVAL.', {
    seesIntervals: true,
    type: ([{ type }]) => {
      if (['number', 'interval', 'null'].includes(familyOf(type))) return type;
      throw mismatch(`cannot negate ${describeType(type)}`);
    },
    make: (type) => {
      const check = rangeChecker(type);
      return (value: number | bigint) => check(value === 0 && !isFloating(type) ? 0 : -value);
    },
  }),
];
