import {
  type DataType,
  divideHalfUp,
  MillraceError,
  outOfRange,
  pow10,
  rangeChecker,
  type Value,
} from '@millrace/model';
import { type Combine, type Fold, unordered } from './fold.js';

/** Arithmetic on non-null values of one type. Every result fits the type, or OUT_OF_RANGE is thrown. */
interface Arithmetic {
  readonly zero: Value;
  readonly add: Combine;
  readonly subtract: Combine;
  readonly multiply: Combine;
  readonly divide: Combine;
}

function bigArithmetic(type: DataType): Arithmetic {
  const check = rangeChecker(type);
  const one = pow10(type.kind === 'DECIMAL' ? type.scale : 0);
  return {
    zero: 0n,
    add: (left, right) => check((left as bigint) + (right as bigint)),
    subtract: (left, right) => check((left as bigint) - (right as bigint)),
    multiply: (left, right) => check(divideHalfUp((left as bigint) * (right as bigint), one)),
    divide:
      type.kind === 'DECIMAL'
        ? (left, right) => check(divideHalfUp((left as bigint) * one, right as bigint))
        : (left, right) => check((left as bigint) / (right as bigint)),
  };
}

/** Brings the result of an operation on `left` and `right` into a type. */
type Fit = (result: number, left: Value, right: Value) => number;

function integerFit(type: DataType): Fit {
  const check = rangeChecker(type);
  return (result) => check(Math.trunc(result) + 0);
}

function floatFit(type: DataType): Fit {
  return (result, left, right) => {
    const rounded = type.kind === 'FLOAT' ? Math.fround(result) : result;
    if (Number.isFinite(rounded) || !Number.isFinite(left) || !Number.isFinite(right)) return rounded;
    throw outOfRange('the result', type);
  };
}

function arithmetic(type: DataType): Arithmetic {
  if (type.kind === 'BIGINT' || type.kind === 'DECIMAL') return bigArithmetic(type);
  const fit = type.kind === 'FLOAT' || type.kind === 'DOUBLE' ? floatFit(type) : integerFit(type);
  return {
    zero: 0,
    add: (left, right) => fit((left as number) + (right as number), left, right),
    subtract: (left, right) => fit((left as number) - (right as number), left, right),
    multiply: (left, right) => fit((left as number) * (right as number), left, right),
    divide: (left, right) => fit((left as number) / (right as number), left, right),
  };
}

export function sumFold(type: DataType): Fold {
  const { zero, add, subtract } = arithmetic(type);
  return unordered(add, (stored, input) => subtract(stored ?? zero, input));
}

export function productFold(type: DataType): Fold {
  const { zero, multiply, divide } = arithmetic(type);
  return unordered(multiply, (stored, input) => {
    if (stored === null) return null;
    if (input === zero) throw new MillraceError('RETRACTION_REFUSED', 'a product cannot take back a factor of zero');
    return divide(stored, input);
  });
}
