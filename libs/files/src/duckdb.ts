import { join } from 'node:path';
import { type DuckDBConnection, DuckDBInstance } from '@duckdb/node-api';

/** Beyond this DuckDB spills to its scratch directory. */
const memoryMax = '512MB';

export interface Duck {
  readonly connection: DuckDBConnection;
  close(): void;
}

/** A database in `directory` that reads and writes Parquet, and downloads nothing. */
export async function openDuck(directory: string): Promise<Duck> {
  const instance = await DuckDBInstance.create(join(directory, 'scratch.duckdb'), {
    autoinstall_known_extensions: 'false',
    autoload_known_extensions: 'false',
    memory_limit: memoryMax,
    threads: '1',
  });
  const connection = await instance.connect();
  await connection.run('SET enable_external_file_cache = false');
  const close = (): void => {
    connection.closeSync();
    instance.closeSync();
  };
  return { connection, close };
}
