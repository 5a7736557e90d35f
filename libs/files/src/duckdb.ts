import { join } from 'node:path';
import { DuckDb } from '@millrace/duckdb';
import { MillraceError } from '@millrace/model';

/** Beyond this DuckDB spills to its scratch directory. */
const memoryBytes = 512_000_000;

/** A database in `directory` that reads and writes Parquet. It may follow a link from there to the user's file. */
export function openDuckDb(
  directory: string,
  errorOf = (message = 'DuckDB failed'): MillraceError => new MillraceError('INTERNAL', message),
): Promise<DuckDb> {
  const [file, spillDir] = [join(directory, 'scratch.duckdb'), join(directory, 'spill')];
  return DuckDb.open({ file, memoryBytes, threads: 1, spillDir, directories: 'any', errorOf });
}
