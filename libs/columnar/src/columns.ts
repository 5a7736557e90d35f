import type { DataType, Row, Value } from '@millrace/model';
import { booleans, withValidity } from './bitmaps.js';
import { float32, float64, int8, int16, int32, int64, int128, scaledInt64 } from './fixed-width.js';
import { type Cells, type Layout, totals } from './layout.js';
import { binary, listOf, utf8 } from './variable-width.js';

/** The fields that one pass takes from each row: as many as a line of the processor's cache holds. */
const fieldsPerPass = 8;

const milliseconds = scaledInt64(1_000_000n);
const microseconds = scaledInt64(1000n);

/**
 * The Arrow array of a column. Stored batches depend on this mapping.
 *
 * | Type | Arrow type |
 * |---|---|
 * | BOOLEAN, integers, FLOAT, DOUBLE | the same |
 * | DECIMAL | Decimal128 |
 * | CHAR, STRING, VARIANT; BINARY, BYTES | Utf8; Binary |
 * | DATE; TIME | Date32; Time32 in milliseconds |
 * | timestamps of precision 0 to 3; 4 to 6 | Timestamp in milliseconds; in microseconds |
 * | timestamps of precision 7 to 9 | Decimal128(21, 9) in seconds, as 64-bit nanoseconds span only 584 years |
 * | ARRAY; MAP; ROW | List; Map; Struct |
 */
export function columnLayout(type: DataType): Layout {
  return withValidity(contentLayout(type));
}

export function contentLayout(type: DataType): Layout {
  switch (type.kind) {
    case 'BOOLEAN':
      return booleans;
    case 'TINYINT':
      return int8;
    case 'SMALLINT':
      return int16;
    case 'INT':
    case 'DATE':
    case 'TIME':
      return int32;
    case 'BIGINT':
      return int64;
    case 'FLOAT':
      return float32;
    case 'DOUBLE':
      return float64;
    case 'DECIMAL':
      return int128;
    case 'TIMESTAMP':
    case 'TIMESTAMP_LTZ':
      if (type.precision > 6) return int128;
      return type.precision > 3 ? microseconds : milliseconds;
    case 'CHAR':
    case 'STRING':
    case 'VARIANT':
      return utf8;
    case 'BINARY':
    case 'BYTES':
      return binary;
    case 'ARRAY':
      return listOf(columnLayout(type.element));
    case 'MAP':
      return listOf(withValidity(rowLayout([type.key, type.value])));
    case 'ROW':
      return rowLayout(type.fields.map((field) => field.type));
  }
}

/** Rows as one column for each field. A null row is null in every column. */
export function rowLayout(types: readonly DataType[]): Layout {
  const columns = types.map(columnLayout);
  const nulls: Value[] = types.map(() => null);
  return {
    ...totals(columns),
    write: (out, rows) => {
      const lists = columns.slice(0, fieldsPerPass).map(() => new Array<Value>(rows.length).fill(null));
      for (let first = 0; first < columns.length; first += fieldsPerPass) {
        const count = Math.min(fieldsPerPass, columns.length - first);
        for (let index = 0; index < rows.length; index++) {
          const row = (rows[index] as Row | null) ?? nulls;
          for (let field = 0; field < count; field++) (lists[field] as Value[])[index] = row[first + field] ?? null;
        }
        for (let field = 0; field < count; field++) (columns[first + field] as Layout).write(out, lists[field] as Row);
      }
    },
    read: (input, count) => rowsOf(columns.map((column) => column.read(input, count))),
  };
}

/** Gives the row at an index of some columns. */
export function rowsOf(columns: readonly Cells[]): (index: number) => Row {
  const nulls: Value[] = columns.map(() => null);
  return (index) => {
    const row = nulls.slice();
    for (let field = 0; field < row.length; field++) row[field] = (columns[field] as Cells)(index);
    return row;
  };
}
