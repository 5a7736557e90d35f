import {
  type DataType,
  type Field,
  formatTimestamp,
  isTimestamp,
  type MapEntry,
  MillraceError,
  nullable,
  type Plain,
  quoted,
  type Row,
  type Value,
  valueReader,
} from '@millrace/model';

/** The two ends of the 64-bit range mean infinity to some readers. */
const nanosMagnitudeMax = 2n ** 63n - 2n;

export function isNanos(type: DataType): boolean {
  return 'precision' in type && isTimestamp(type) && type.precision > 6;
}

/** Turns rows as users receive them back into values, which must fit the types of Arrow and Parquet. */
export function rowReader(fields: readonly Field[]): (row: readonly Plain[]) => Row {
  const readers = fields.map(({ name, type }) => {
    const read = valueReader(nullable(type));
    return (plain: Plain | undefined): Value => {
      const value = read(plain);
      checkNanos(name, type, value);
      return value;
    };
  });
  return (row) => readers.map((read, index) => read(row[index]));
}

function checkNanos(column: string, type: DataType, value: Value): void {
  if (value === null) return;
  if (type.kind === 'ARRAY') for (const item of value as Row) checkNanos(column, type.element, item);
  else if (type.kind === 'ROW') {
    for (const [index, field] of type.fields.entries()) checkNanos(column, field.type, (value as Row)[index] ?? null);
  } else if (type.kind === 'MAP') {
    for (const [key, item] of value as MapEntry[]) {
      checkNanos(column, type.key, key);
      checkNanos(column, type.value, item);
    }
  } else if (typeof value === 'bigint' && isNanos(type) && (value > nanosMagnitudeMax || value < -nanosMagnitudeMax)) {
    const cause = `column ${quoted(column)} holds ${formatTimestamp(value, 9)}`;
    const rule = 'nanosecond timestamps in this format span the years 1678 to 2261';
    const fix = 'export a query that casts it to TIMESTAMP(6), or export JSON Lines or CSV';
    throw new MillraceError('OUT_OF_RANGE', `${cause}, and ${rule}; ${fix}`, { column });
  }
}
