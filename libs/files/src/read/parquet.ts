import { symlink } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { type DuckDBValue, quotedIdentifier, quotedString } from '@duckdb/node-api';
import { MillraceError } from '@millrace/model';
import { openDuck } from '../duckdb.js';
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
  const damaged = (error: unknown): MillraceError => {
    const reason = String((error as Error).message.split('\n')[0]).replaceAll(path, source.name);
    return new MillraceError('DATA_DAMAGED', `${source.name} cannot be read as Parquet: ${reason}`);
  };
  const { query, names, readers, count } = await inspect(directory, from).catch((error) =>
    Promise.reject(damaged(error)),
  );
  let place = 0;
  const recordOf = (row: DuckDBValue[]): FileRecord => {
    const values = row.map((value, index) => (readers[index] as ColumnReader).read(value));
    return { place: ++place, text: undefined, names, values };
  };

  async function* pages(): AsyncGenerator<FileRecord[]> {
    const { connection, close } = await openDuck(directory);
    place = 0;
    try {
      const result = await connection.stream(query);
      for (let chunk = await result.fetchChunk(); chunk?.rowCount; chunk = await result.fetchChunk()) {
        yield chunk.getRows().map(recordOf);
      }
      // A stream that fails part of the way just ends.
      if (place < count) throw new Error(`it is damaged after row ${place} of ${count}`);
    } catch (error) {
      throw damaged(error);
    } finally {
      close();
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

async function inspect(directory: string, from: string): Promise<Contents> {
  const { connection, close } = await openDuck(directory);
  try {
    const stored = await connection.run(`SELECT * ${from} LIMIT 0`);
    const names = stored.columnNames();
    const readers = stored.columnTypes().map(columnReader);
    const list = readers.map(({ select }, index) => select(`file.${quotedIdentifier(names[index] as string)}`));
    const query = `SELECT ${list.join(', ')} ${from}`;
    const counted = await connection.runAndReadAll(`SELECT count(*) ${from}`);
    return { query, names, readers, count: Number(counted.value(0, 0)) };
  } finally {
    close();
  }
}
