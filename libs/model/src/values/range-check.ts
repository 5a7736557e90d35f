import { MillraceError } from '../errors.js';
import { fitsPrecision, formatDecimal } from './decimal.js';
import { daysMax, daysMin, nanosMax, nanosMin } from './temporal.js';
import { type DataType, formatType, type IntegerKind, nullable, type Value } from './types.js';

export const integerBounds: Record<IntegerKind, readonly [min: bigint, max: bigint]> = {
  TINYINT: [-128n, 127n],
  SMALLINT: [-32_768n, 32_767n],
  INT: [-(2n ** 31n), 2n ** 31n - 1n],
  BIGINT: [-(2n ** 63n), 2n ** 63n - 1n],
};

export function outOfRange(shown: string, type: DataType): MillraceError {
  const text = shown.length > 60 ? `${shown.slice(0, 50)}…` : shown;
  return new MillraceError('OUT_OF_RANGE', `${text} is out of range for ${formatType(nullable(type))}`);
}

/** Returns a function that passes a non-null scalar through, or throws OUT_OF_RANGE when `type` cannot hold it. */
export function rangeChecker(type: DataType): <T extends Value>(value: T) => T {
  const guard =
    <V extends Value>(fits: (value: V) => boolean, show: (value: V) => string = String) =>
    <T extends Value>(value: T): T => {
      if (fits(value as Value as V)) return value;
      throw outOfRange(show(value as Value as V), type);
    };
  switch (type.kind) {
    case 'TINYINT':
    case 'SMALLINT':
    case 'INT': {
      const max = Number(integerBounds[type.kind][1]);
      return guard<number>((value) => value <= max && value >= -max - 1);
    }
    case 'BIGINT':
      return guard<bigint>((value) => BigInt.asIntN(64, value) === value);
    case 'DECIMAL':
      return guard<bigint>(
        (value) => fitsPrecision(value, type.precision),
        (value) => formatDecimal(value, type.scale),
      );
    case 'DATE':
      return guard<number>(
        (days) => days >= daysMin && days <= daysMax,
        () => 'a year outside 0000 to 9999',
      );
    case 'TIMESTAMP':
    case 'TIMESTAMP_LTZ':
      return guard<bigint>(
        (nanos) => nanos >= nanosMin && nanos <= nanosMax,
        () => 'a year outside 0000 to 9999',
      );
    case 'CHAR':
    case 'STRING': {
      const { length } = type;
      if (length === undefined) return (value) => value;
      return guard<string>(
        (text) => text.length <= length || [...text].length <= length,
        (text) => `a text of ${[...text].length} characters`,
      );
    }
    case 'BINARY':
    case 'BYTES': {
      const { length = Number.POSITIVE_INFINITY } = type;
      return guard<Uint8Array>(
        (bytes) => bytes.length <= length,
        (bytes) => `a value of ${bytes.length} bytes`,
      );
    }
    default:
      return (value) => value;
  }
}
