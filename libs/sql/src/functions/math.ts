import {
  type DataType,
  divideHalfUp,
  floorDivide,
  parseDecimal,
  pow10,
  rangeChecker,
  shortestFloat,
} from '@millrace/model';
import { invalid } from '../errors.js';
import { callOf, literal } from '../expr/tree.js';
import { asDecimal, DOUBLE, decimalOf, isFloating, wholeDigits } from '../expr/typing.js';
import { type Args, type Behaviour, define, type FunctionDefinition, type Run } from './define.js';

type Divide = (dividend: bigint, divisor: bigint) => bigint;

/** Past this many places either way, rounding a double changes nothing or leaves zero. */
const placesMax = 400;

function roundedType([value, places]: Args): DataType {
  if (value.type.kind !== 'DECIMAL') return value.type;
  if (places && places.kind !== 'literal')
    throw invalid('a DECIMAL can only be rounded to a constant number of places');
  const scale = Math.max(0, Number(places?.value ?? 0));
  return scale >= value.type.scale ? value.type : decimalOf(wholeDigits(value.type) + 1, scale);
}

/** Doubles are rounded by their shortest decimal text, so 2.675 rounds up as it looks. */
function roundFloating(value: number, places: number, divide: Divide): number {
  if (!Number.isFinite(value)) return value;
  const [digits = '', exponent = ''] = value.toExponential().split('e');
  const dropped = 20 - Number(exponent) - places;
  return dropped <= 0 ? value : Number(`${divide(parseDecimal(digits, 20) ?? 0n, pow10(dropped))}e${-places}`);
}

function rounding(divide: Divide): Behaviour {
  const make = (type: DataType, [input]: Args): Run => {
    const bound = (places: number): number => Math.max(-placesMax, Math.min(placesMax, places));
    if (type.kind === 'DOUBLE') return (value: number, places = 0) => roundFloating(value, bound(places), divide);
    if (type.kind === 'FLOAT') {
      return (value: number, places = 0) => Math.fround(roundFloating(shortestFloat(value), bound(places), divide));
    }
    const [from, to] = [asDecimal(input.type).scale, asDecimal(type).scale];
    const check = rangeChecker(type);
    return (value: number | bigint, places = 0) => {
      if (places >= from) return value;
      const result = divide(BigInt(value), pow10(from - bound(places))) * pow10(to - bound(places));
      return check(typeof value === 'number' ? Number(result) : result);
    };
  };
  return { type: roundedType, make };
}

function wholeRounding(floating: (value: number) => number, divide: Divide): Behaviour {
  const exact = rounding(divide);
  return {
    ...exact,
    make: (type, args, context) => (isFloating(type) ? floating : (exact.make?.(type, args, context) as Run)),
  };
}

function ofDouble(names: string, doc: string, run: (value: number) => number): FunctionDefinition {
  return define(`${names}(x DOUBLE) DOUBLE`, doc, run);
}

function bitwise(name: string, doc: string, run: (a: bigint, b: bigint) => bigint): FunctionDefinition {
  return define(`${name}(a BIGINT, b BIGINT) BIGINT`, doc, run);
}

export const mathFunctions: readonly FunctionDefinition[] = [
  define('ABS(x NUMBER) same', 'The absolute value.', {
    make: (type) => {
      const check = rangeChecker(type);
      return (x: number | bigint) => check(typeof x === 'number' ? Math.abs(x) : x < 0n ? -x : x);
    },
  }),
  define('SIGN(x NUMBER) same', '-1, 0 or 1.', {
    type: ([{ type }]) => (type.kind === 'DECIMAL' ? decimalOf(Math.max(1, wholeDigits(type)), type.scale) : type),
    make: (type) => (x: number | bigint) =>
      typeof x === 'number' ? Math.sign(x) : BigInt(Math.sign(Number(x))) * pow10(asDecimal(type).scale),
  }),
  define(
    'ROUND(x NUMBER, places INT?) same',
    'Rounds halves away from zero; `places` may be negative.',
    rounding(divideHalfUp),
  ),
  define(
    'TRUNCATE | TRUNC(x NUMBER, places INT?) same',
    'Rounds towards zero.',
    rounding((a, b) => a / b),
  ),
  define(
    'FLOOR(x NUMBER) same',
    'Rounds down. `FLOOR(time TO unit)` is DATE_TRUNC.',
    wholeRounding(Math.floor, floorDivide),
  ),
  define(
    'CEIL | CEILING(x NUMBER) same',
    'Rounds up. `CEIL(time TO unit)` is DATE_CEIL.',
    wholeRounding(Math.ceil, (a, b) => -floorDivide(-a, b)),
  ),
  define('POWER | POW(x DOUBLE, y DOUBLE) DOUBLE', 'x to the power of y.', Math.pow),
  ofDouble('SQRT', 'The square root; NaN below zero.', Math.sqrt),
  ofDouble('CBRT', 'The cube root.', Math.cbrt),
  ofDouble('EXP', 'e to the power of x.', Math.exp),
  ofDouble('LN', 'The natural logarithm; NaN below zero.', Math.log),
  ofDouble('LOG10', 'The logarithm to base 10.', Math.log10),
  ofDouble('LOG2', 'The logarithm to base 2.', Math.log2),
  define('LOG(base DOUBLE, x DOUBLE?) DOUBLE', 'The logarithm to a base; with one argument, LN.', {
    bind: (args) => callOf(args.length === 1 ? 'LN' : 'LOG', args, DOUBLE),
    run: (base: number, x: number) => Math.log(x) / Math.log(base),
  }),
  ofDouble('SIN', 'The sine.', Math.sin),
  ofDouble('COS', 'The cosine.', Math.cos),
  ofDouble('TAN', 'The tangent.', Math.tan),
  ofDouble('COT', 'The cotangent.', (x) => 1 / Math.tan(x)),
  ofDouble('ASIN', 'The arc sine.', Math.asin),
  ofDouble('ACOS', 'The arc cosine.', Math.acos),
  ofDouble('ATAN', 'The arc tangent.', Math.atan),
  define('ATAN2(y DOUBLE, x DOUBLE) DOUBLE', 'The angle of the point (x, y).', Math.atan2),
  ofDouble('SINH', 'The hyperbolic sine.', Math.sinh),
  ofDouble('COSH', 'The hyperbolic cosine.', Math.cosh),
  ofDouble('TANH', 'The hyperbolic tangent.', Math.tanh),
  ofDouble('DEGREES', 'Radians as degrees.', (x) => x * (180 / Math.PI)),
  ofDouble('RADIANS', 'Degrees as radians.', (x) => x * (Math.PI / 180)),
  define('PI() DOUBLE', 'The constant π.', { bind: () => literal(Math.PI, DOUBLE) }),
  define('E() DOUBLE', 'The constant e.', { bind: () => literal(Math.E, DOUBLE) }),
  bitwise('BITAND', 'Bitwise AND.', (a, b) => a & b),
  bitwise('BITOR', 'Bitwise OR.', (a, b) => a | b),
  bitwise('BITXOR', 'Bitwise exclusive OR.', (a, b) => a ^ b),
  define('RAND | RANDOM() DOUBLE', 'A random number from 0 up to 1.', { varies: 'chance', run: Math.random }),
  define('RAND_INTEGER(bound INT) INT', 'A random integer from 0 up to `bound`; NULL unless that is positive.', {
    varies: 'chance',
    run: (bound: number) => (bound > 0 ? Math.floor(Math.random() * bound) : null),
  }),
];
