import type * as duck from '@duckdb/node-api';
import { DuckDBTypeId as Id } from '@duckdb/node-api';
import {
  type DataType,
  daysMax,
  daysMin,
  formatDate,
  formatTime,
  formatTimestamp,
  nanosMax,
  nanosMin,
  type Plain,
  parseJson,
  shortestFloat,
  toBuffer,
} from '@millrace/model';
import { cellText } from '../write/text.js';

/** The column type that holds a Parquet column, and its values as users would write them. */
export interface ColumnReader {
  readonly type: DataType;
  /** What to select for `read`, given the column's expression. */
  select(expr: string): string;
  read(value: duck.DuckDBValue): Plain;
}

const wholeNumbers: DataType = { kind: 'DECIMAL', precision: 38, scale: 0 };

/** The types whose values need no conversion. An unsigned integer takes the next wider type. */
const plainTypes = new Map<Id, DataType>([
  [Id.BOOLEAN, { kind: 'BOOLEAN' }],
  [Id.TINYINT, { kind: 'TINYINT' }],
  [Id.UTINYINT, { kind: 'SMALLINT' }],
  [Id.SMALLINT, { kind: 'SMALLINT' }],
  [Id.USMALLINT, { kind: 'INT' }],
  [Id.INTEGER, { kind: 'INT' }],
  [Id.UINTEGER, { kind: 'BIGINT' }],
  [Id.BIGINT, { kind: 'BIGINT' }],
  [Id.UBIGINT, wholeNumbers],
  [Id.HUGEINT, wholeNumbers],
  [Id.DOUBLE, { kind: 'DOUBLE' }],
]);

function reader<T>(
  type: DataType,
  convert: (value: T) => Plain,
  select = (expr: string): string => expr,
): ColumnReader {
  return { type, select, read: (value) => (value === null ? null : convert(value as T)) };
}

/** Text travels as bytes, since the driver's own decoding drops a leading U+FEFF. */
function textReader(type: DataType, through: string, convert: (text: string) => Plain): ColumnReader {
  return reader(
    type,
    ({ bytes }: duck.DuckDBBlobValue) => convert(toBuffer(bytes).toString()),
    (expr) => `encode(${expr}::${through})`,
  );
}

function listReader(element: ColumnReader): ColumnReader {
  return reader(
    { kind: 'ARRAY', element: element.type },
    ({ items }: duck.DuckDBListValue) => items.map(element.read),
    (expr) => `list_transform(${expr}, lambda item: ${element.select('item')})`,
  );
}

export function columnReader(type: duck.DuckDBType): ColumnReader {
  const plain = plainTypes.get(type.typeId);
  if (plain) return reader(plain, (value: Plain) => value);
  switch (type.typeId) {
    case Id.FLOAT:
      return reader({ kind: 'FLOAT' }, shortestFloat);
    case Id.DECIMAL:
      return reader({ kind: 'DECIMAL', precision: type.width, scale: type.scale }, String);
    case Id.BLOB:
      return reader({ kind: 'BYTES' }, ({ bytes }: duck.DuckDBBlobValue) => bytes.slice());
    case Id.LIST:
    case Id.ARRAY:
      return listReader(columnReader(type.valueType));
    case Id.MAP:
      return mapReader(columnReader(type.keyType), columnReader(type.valueType));
    case Id.STRUCT:
      return structReader(type.entryNames, type.entryTypes.map(columnReader));
    default:
      if (type.alias === 'JSON' || type.typeId === Id.VARIANT)
        return textReader({ kind: 'VARIANT' }, 'JSON', jsonOrText);
      return temporalReader(type.typeId) ?? textReader({ kind: 'STRING' }, 'VARCHAR', String);
  }
}

function jsonOrText(text: string): Plain {
  try {
    return parseJson(text);
  } catch {
    return text;
  }
}

/** A value outside the years 0000 to 9999 keeps DuckDB's spelling, so that its row is refused by name. */
function temporalReader(id: Id): ColumnReader | undefined {
  const timestamp = (value: object, nanos: bigint, precision: number): string =>
    nanos >= nanosMin && nanos <= nanosMax ? formatTimestamp(nanos, precision) : String(value);
  const time: DataType = { kind: 'TIME', precision: 3 };
  switch (id) {
    case Id.DATE:
      return reader({ kind: 'DATE' }, (value: duck.DuckDBDateValue) =>
        value.days >= daysMin && value.days <= daysMax ? formatDate(value.days) : String(value),
      );
    case Id.TIME:
    case Id.TIME_TZ:
      return reader(time, ({ micros }: duck.DuckDBTimeValue) => formatTime(Number(micros / 1000n), 3));
    case Id.TIME_NS:
      return reader(time, ({ nanos }: duck.DuckDBTimeNSValue) => formatTime(Number(nanos / 1_000_000n), 3));
    case Id.TIMESTAMP:
    case Id.TIMESTAMP_TZ:
      return reader(
        { kind: id === Id.TIMESTAMP ? 'TIMESTAMP' : 'TIMESTAMP_LTZ', precision: 6 },
        (value: duck.DuckDBTimestampValue) => timestamp(value, value.micros * 1000n, 6),
      );
    case Id.TIMESTAMP_NS:
      return reader({ kind: 'TIMESTAMP', precision: 9 }, (value: duck.DuckDBTimestampNanosecondsValue) =>
        value.isFinite ? formatTimestamp(value.nanos, 9) : String(value),
      );
    default:
      return undefined;
  }
}

function mapReader(key: ColumnReader, value: ColumnReader): ColumnReader {
  const entries = listReader(structReader(['key', 'value'], [key, value]));
  const nameOf = (given: Plain): string => (given === null ? 'null' : cellText(given));
  const convert = (list: duck.DuckDBValue): Plain =>
    Object.fromEntries(
      (entries.read(list) as { key: Plain; value: Plain }[]).map((entry) => [nameOf(entry.key), entry.value]),
    );
  return reader({ kind: 'MAP', key: key.type, value: value.type }, convert, (expr) =>
    entries.select(`map_entries(${expr})`),
  );
}

/** Fields travel under their numbers, since the driver loses one called `__proto__`. */
function structReader(names: readonly string[], members: readonly ColumnReader[]): ColumnReader {
  const fields = members.map(({ type }, index) => ({ name: names[index] as string, type }));
  const convert = ({ entries }: duck.DuckDBStructValue): Plain =>
    Object.fromEntries(members.map(({ read }, index) => [names[index], read(entries[`f${index}`] ?? null)]));
  const select = (expr: string): string => {
    const list = members.map(
      (member, index) => `f${index}: ${member.select(`struct_extract_at(${expr}, ${index + 1})`)}`,
    );
    return `CASE WHEN ${expr} IS NOT NULL THEN {${list.join(', ')}} END`;
  };
  return reader({ kind: 'ROW', fields }, convert, select);
}
