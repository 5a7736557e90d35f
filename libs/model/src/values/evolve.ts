import type { Column } from '../table/table.js';
import { rescale } from './decimal.js';
import { msPerDay, nanosPerMs } from './temporal.js';
import { type DataType, isBinary, isText, type MapEntry, type Row, type Value } from './types.js';

type Conversion = (value: Value) => Value;

const same: Conversion = (value) => value;
const integerDigits: Partial<Record<DataType['kind'], number>> = { TINYINT: 3, SMALLINT: 5, INT: 10, BIGINT: 19 };

/** How to hold every value of `from` in `to` without loss; undefined when `to` is not at least as wide. */
export function widening(from: DataType, to: DataType): Conversion | undefined {
  if (to.notNull && !from.notNull) return undefined;
  const convert = widenValue(from, to);
  return convert === undefined || convert === same ? convert : (value) => (value === null ? null : convert(value));
}

function lengthOf(type: DataType): number {
  return ('length' in type ? type.length : undefined) ?? Number.POSITIVE_INFINITY;
}

function widenValue(from: DataType, to: DataType): Conversion | undefined {
  const digits = integerDigits[from.kind];
  switch (to.kind) {
    case 'SMALLINT':
    case 'INT':
    case 'BIGINT':
      if (digits === undefined || digits > (integerDigits[to.kind] as number)) return undefined;
      return to.kind === 'BIGINT' && from.kind !== 'BIGINT' ? (value) => BigInt(value as number) : same;
    case 'FLOAT':
      return from.kind === 'FLOAT' || (digits !== undefined && digits <= 5) ? same : undefined;
    case 'DOUBLE':
      return from.kind === 'FLOAT' || from.kind === 'DOUBLE' || (digits !== undefined && digits <= 10)
        ? same
        : undefined;
    case 'DECIMAL': {
      const [precision, scale] = from.kind === 'DECIMAL' ? [from.precision, from.scale] : [digits, 0];
      if (precision === undefined || scale > to.scale || precision - scale > to.precision - to.scale) return undefined;
      if (from.kind === 'DECIMAL' && scale === to.scale) return same;
      return (value) => rescale(BigInt(value as number | bigint), scale, to.scale);
    }
    case 'CHAR':
    case 'STRING':
      return isText(from) && lengthOf(from) <= lengthOf(to) ? same : undefined;
    case 'BINARY':
    case 'BYTES':
      return isBinary(from) && lengthOf(from) <= lengthOf(to) ? same : undefined;
    case 'TIME':
    case 'TIMESTAMP':
    case 'TIMESTAMP_LTZ':
      if (from.kind === 'DATE' && to.kind === 'TIMESTAMP')
        return (days) => BigInt(Number(days) * msPerDay) * nanosPerMs;
      return from.kind === to.kind && from.precision <= to.precision ? same : undefined;
    case 'ARRAY':
      return from.kind === 'ARRAY' ? eachItem(widening(from.element, to.element)) : undefined;
    case 'MAP':
      if (from.kind !== 'MAP') return undefined;
      return eachItem(eachField([widening(from.key, to.key), widening(from.value, to.value)]));
    case 'ROW':
      if (from.kind !== 'ROW' || from.fields.length !== to.fields.length) return undefined;
      return eachField(
        from.fields.map(({ name, type }, index) => {
          const target = to.fields[index];
          return target?.name === name ? widening(type, target.type) : undefined;
        }),
      );
    default:
      return from.kind === to.kind ? same : undefined;
  }
}

function eachItem(convert: Conversion | undefined): Conversion | undefined {
  return convert === undefined || convert === same ? convert : (list) => (list as MapEntry[]).map(convert);
}

function eachField(conversions: (Conversion | undefined)[]): Conversion | undefined {
  if (conversions.includes(undefined)) return undefined;
  if (conversions.every((convert) => convert === same)) return same;
  return (row) => (row as Row).map((value, index) => (conversions[index] as Conversion)(value));
}

/** What `rowUpgrader` gives where nothing changes, so that a caller can skip a pass over its rows. */
export const sameRow = <R>(row: R): R => row;

/**
 * Rearranges rows of the columns `from` as rows of the columns `to`, matching them by id and widening their values.
 * A column that `from` lacks gets `missing`: null for stored rows, undefined for written ones.
 */
export function rowUpgrader<Missing extends null | undefined>(
  from: readonly Column[],
  to: readonly Column[],
  missing: Missing,
): (row: readonly (Value | Missing)[]) => readonly (Value | Missing)[] {
  const sources = to.map(({ id, type }) => {
    const index = from.findIndex((column) => column.id === id);
    const old = from[index];
    return { index, convert: old ? (widening(old.type, type) ?? same) : same };
  });
  if (from.length === to.length && sources.every(({ index, convert }, place) => index === place && convert === same)) {
    return sameRow;
  }
  return (row) =>
    sources.map(({ index, convert }) => {
      const value = index < 0 ? undefined : row[index];
      return value === undefined ? missing : convert(value as Value);
    });
}
