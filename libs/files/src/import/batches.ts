import { MillraceError, type PlainObject, quoted, setProperty } from '@millrace/model';
import type { Converter } from '../cells/convert.js';
import type { FileRecord } from '../read/records.js';
import { sizeOf } from '../write/text.js';

/** The column of the table that a column of the file goes to. */
export interface Target {
  readonly name: string;
  readonly convert: Converter;
}

export interface BadRow {
  readonly record: FileRecord;
  readonly error: MillraceError;
}

export interface ImportBatch {
  readonly rows: PlainObject[];
  /** Where each of `rows` came from. */
  readonly records: FileRecord[];
  /** The records that gave no row. */
  readonly bad: BadRow[];
}

// A resumed import skips batches by their number, so these two are part of what a table remembers about a file.
const batchRecordsMax = 2000;
const batchCharactersMax = 1024 * 1024;

/** Turns records into rows. Batches end by the records alone, however the file was cut into pages. */
export async function* batchesOf(
  pages: AsyncIterable<readonly FileRecord[]>,
  read: (record: FileRecord) => PlainObject | MillraceError,
): AsyncGenerator<ImportBatch> {
  let batch: ImportBatch = { rows: [], records: [], bad: [] };
  let characters = 0;
  for await (const page of pages) {
    for (const record of page) {
      const row = record.error ?? read(record);
      if (row instanceof MillraceError) batch.bad.push({ record, error: row });
      else {
        batch.rows.push(row);
        batch.records.push(record);
      }
      characters += record.text?.length ?? record.values.reduce<number>((sum, value) => sum + sizeOf(value), 0);
      if (batch.rows.length + batch.bad.length < batchRecordsMax && characters < batchCharactersMax) continue;
      yield batch;
      [batch, characters] = [{ rows: [], records: [], bad: [] }, 0];
    }
  }
  if (batch.rows.length + batch.bad.length > 0) yield batch;
}

export function rowOf(
  { names, values }: FileRecord,
  targets: ReadonlyMap<string, Target>,
): PlainObject | MillraceError {
  const row: PlainObject = {};
  let isEmpty = true;
  for (let index = 0; index < names.length; index++) {
    const target = targets.get(names[index] as string);
    if (!target) continue;
    const value = values[index] ?? null;
    try {
      if (Object.hasOwn(row, target.name)) throw new MillraceError('BAD_REQUEST', 'the row gives it twice');
      setProperty(row, target.name, value === null ? null : target.convert(value));
    } catch (error) {
      return MillraceError.from(error).within(`column ${quoted(target.name)}`, { column: target.name });
    }
    isEmpty = false;
  }
  return isEmpty ? new MillraceError('COLUMN_NOT_FOUND', "the row has none of the table's columns") : row;
}
