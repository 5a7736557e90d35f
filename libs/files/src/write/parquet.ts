import { createReadStream } from 'node:fs';
import { join } from 'node:path';
import * as duck from '@duckdb/node-api';
import { type DataType, type Field, type MapEntry, MillraceError, quoted, type Row, type Value } from '@millrace/model';
import { openDuckDb } from '../duckdb.js';
import { scratchDirectory } from '../scratch.js';
import type { Pages } from './encode.js';
import { isNanos, rowReader } from './values.js';

/** The most that one of DuckDB's chunks holds. */
const chunkRowsMax = 2048;

/** The rows gather in a scratch database on disk, which then writes the file. */
export async function* encodeParquet(fields: readonly Field[], pages: Pages): AsyncGenerator<Uint8Array> {
  const directory = scratchDirectory();
  const path = join(directory, 'output.parquet');
  const writers = fields.map(({ type }) => columnWriter(type));
  const read = rowReader(fields);
  const database = await openDuckDb(directory);
  const writing = database.connected(async (connection) => {
    await connection.run(`CREATE TABLE rows (${memberList(fields)})`);
    const appender = await connection.createAppender('rows');
    const chunk = duck.DuckDBDataChunk.create(fields.map((_, index) => appender.columnType(index)));
    for await (const page of pages) {
      for (let start = 0; start < page.length; start += chunkRowsMax) {
        const rows = page.slice(start, start + chunkRowsMax).map(read);
        chunk.reset();
        chunk.setRows(rows.map((row) => writers.map(({ write }, index) => write(row[index] as Value))));
        appender.appendDataChunk(chunk);
      }
    }
    appender.closeSync();
    await connection.run(`COPY rows TO ${duck.quotedString(path)} (FORMAT parquet, COMPRESSION zstd)`);
  });
  await writing.finally(() => database.close());
  yield* createReadStream(path);
}

function memberList(fields: readonly Field[]): string {
  const folded = fields.map(({ name }) => name.toLowerCase());
  const twin = fields.find((_, index) => folded.indexOf(folded[index] as string) !== index);
  if (twin) {
    const cause = `the name ${quoted(twin.name)} differs from another only in case, which Parquet export cannot keep`;
    throw new MillraceError('UNSUPPORTED', `${cause}; export a query that renames it`);
  }
  return fields.map(({ name, type }) => `${duck.quotedIdentifier(name)} ${columnWriter(type).sql}`).join(', ');
}

interface ColumnWriter {
  /** The type, as DuckDB spells it. */
  readonly sql: string;
  write(value: Value): duck.DuckDBValue;
}

function writer<T>(sql: string, convert: (value: T) => duck.DuckDBValue): ColumnWriter {
  return { sql, write: (value) => (value === null ? null : convert(value as T)) };
}

function columnWriter(type: DataType): ColumnWriter {
  switch (type.kind) {
    case 'DECIMAL':
      return writer(`DECIMAL(${type.precision}, ${type.scale})`, (unscaled: bigint) =>
        duck.decimalValue(unscaled, type.precision, type.scale),
      );
    case 'BINARY':
    case 'BYTES':
      return writer('BLOB', duck.blobValue);
    case 'DATE':
      return writer('DATE', duck.dateValue);
    case 'TIME':
      return writer('TIME', (ms: number) => duck.timeValue(BigInt(ms) * 1000n));
    case 'TIMESTAMP':
    case 'TIMESTAMP_LTZ':
      if (isNanos(type)) return writer('TIMESTAMP_NS', duck.timestampNanosValue);
      if (type.kind === 'TIMESTAMP') return writer('TIMESTAMP', (nanos: bigint) => duck.timestampValue(nanos / 1000n));
      return writer('TIMESTAMPTZ', (nanos: bigint) => duck.timestampTZValue(nanos / 1000n));
    case 'ARRAY': {
      const element = columnWriter(type.element);
      return writer(`${element.sql}[]`, (items: Row) => duck.listValue(items.map(element.write)));
    }
    case 'MAP': {
      const [key, value] = [columnWriter(type.key), columnWriter(type.value)];
      return writer(`MAP(${key.sql}, ${value.sql})`, (entries: MapEntry[]) =>
        duck.mapValue(entries.map((entry) => ({ key: key.write(entry[0]), value: value.write(entry[1]) }))),
      );
    }
    case 'ROW': {
      const members = type.fields.map(({ name, type }) => ({ name, ...columnWriter(type) }));
      return writer(`STRUCT(${memberList(type.fields)})`, (row: Row) =>
        duck.structValue(
          Object.fromEntries(members.map(({ name, write }, index) => [name, write(row[index] as Value)])),
        ),
      );
    }
    default:
      return writer(type.kind === 'VARIANT' ? 'JSON' : type.kind, (value: duck.DuckDBValue) => value);
  }
}
