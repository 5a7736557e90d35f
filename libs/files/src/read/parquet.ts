import { symlink } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { type DuckDBValue, quotedIdentifier, quotedString } from '@duckdb/node-api';
import type { DuckDb } from '@millrace/duckdb';
import { MillraceError } from '@millrace/model';
import { openDuckDb } from '../duckdb.js';
import { scratchDirectory } from '../scratch.js';
import type { Source } from '../source.js';
import { type ColumnReader, columnReader } from './parquet-types.js';
import type { FileRecord, RecordFile } from './records.js';

export async function openParquet(source: Source): Promise<RecordFile> {
  const directory = scratchDirectory();
  // DuckDB reads `*` and `[` in a path as a pattern, so it gets a plain name.
  const path = join(directory, 'input.parquet');
  await symlink(resolve(await source.seekablePath()), path);
  const from = `FROM read_parquet(${quotedString(path)}, hive_partitioning = false) AS file`;
  const damaged = (reason: string): MillraceError =>
    new MillraceError(
      'DATA_DAMAGED',
      `${source.name} cannot be read as Parquet: ${reason.replaceAll(path, source.name)}`,
    );
  const { query, names, readers, count } = await inspect(
    await openDuckDb(directory, (reason = '') => damaged(reason)),
    from,
  );
  let place = 0;
  const recordOf = (row: DuckDBValue[]): FileRecord => {
    const values = row.map((value, index) => (readers[index] as ColumnReader).read(value));
    return { place: ++place, text: undefined, names, values };
  };

  async function* pages(): AsyncGenerator<FileRecord[]> {
    const errorOf = (reason = `it is damaged after row ${place} of ${count}`): MillraceError => damaged(reason);
    const database = await openDuckDb(directory, errorOf);
    place = 0;
    try {
      for await (const chunk of database.chunks(query)) yield chunk.getRows().map(recordOf);
      if (place < count) throw errorOf();
    } catch (error) {
      database.throwCoded(error);
    } finally {
      database.close();
    }
  }

  const fields = names.map((name, index) => ({ name, type: (readers[index] as ColumnReader).type }));
  return { kind: 'parquet', names, fields, pages, fraction: () => place / Math.max(1, count) };
}

interface Contents {
  readonly query: string;
  readonly names: string[];
  readonly readers: ColumnReader[];
  readonly count: number;
}

/** Closes the database. */
function inspect(database: DuckDb, from: string): Promise<Contents> {
  const reading = database.connected(async (connection) => {
    const stored = await connection.run(`SELECT * ${from} LIMIT 0`);
    const names = stored.columnNames();
    const readers = stored.columnTypes().map(columnReader);
    const list = readers.map(({ select }, index) => select(`file.${quotedIdentifier(names[index] as string)}`));
    const query = `SELECT ${list.join(', ')} ${from}`;
    const counted = await connection.runAndReadAll(`SELECT count(*) ${from}`);
    return { query, names, readers, count: Number(counted.value(0, 0)) };
  });
  return reading.catch(database.throwCoded).finally(() => database.close());
}
