import { availableParallelism } from 'node:os';
import { type DuckDBConnection, type DuckDBDataChunk, DuckDBInstance, ResultReturnType } from '@duckdb/node-api';
import { type DataType, MillraceError, type Row, type Value, weightOf } from '@millrace/model';
import { type Pages, paged } from '../pages.js';
import { type ColumnReader, columnNames, columnReader, columnType, columnWriter, selectList } from './columns.js';
import { literalSql } from './expressions.js';

export interface DatabaseOptions {
  readonly memoryBytes: number;
  /** With `directories`, the only place on disk that DuckDB may touch. */
  readonly spillDir: string;
  readonly spillBytes: number;
  readonly directories?: readonly string[];
}

/** With less than this for each thread, joins and aggregates run out of memory where they could spill. */
const threadBytesMin = 256 * 1024 * 1024;
/** The appender's buffer lies outside the memory limit. */
const unflushedBytesMax = 4 * 1024 * 1024;
/** Room for the deepest plan, each step of which is a few subqueries. */
const expressionDepthMax = 10_000;

/** A private, locked-down DuckDB for one query. Importing this file loads DuckDB. */
export class Database {
  readonly #connections = new Set<DuckDBConnection>();
  #tables = 0;

  static async open({ memoryBytes, spillDir, spillBytes, directories = [] }: DatabaseOptions): Promise<Database> {
    const threads = Math.max(1, Math.min(availableParallelism(), Math.floor(memoryBytes / threadBytesMin)));
    const instance = await DuckDBInstance.create(':memory:', {
      threads: String(threads),
      memory_limit: `${memoryBytes}B`,
      temp_directory: spillDir,
      autoinstall_known_extensions: 'false',
      autoload_known_extensions: 'false',
      allow_community_extensions: 'false',
    });
    const database = new Database(instance);
    await database.#execute(`
      SET max_temp_directory_size = '${spillBytes}B';
      SET GLOBAL max_expression_depth = ${expressionDepthMax};
      SET allow_persistent_secrets = false;
      SET allowed_directories = [${directories.map((path) => literalSql(path, { kind: 'STRING' }))}];
      SET enable_external_file_cache = false;
      SET enable_external_access = false;
      SET lock_configuration = true`);
    return database;
  }

  private constructor(private readonly instance: DuckDBInstance) {}

  /** Copies rows into a new table, and gives its name. */
  async load(pages: Pages, types: readonly DataType[]): Promise<string> {
    const table = `t${this.#tables++}`;
    const held: readonly DataType[] = types.length > 0 ? types : [{ kind: 'BOOLEAN' }];
    await this.#execute(`CREATE TABLE ${table} (${held.map((type, index) => `c${index} ${columnType(type)}`)})`);
    const connection = await this.#connect();
    const appender = await connection.createAppender(table);
    const writers = held.map((type) => columnWriter(type, appender));
    let unflushed = 0;
    const append = (row: Row): void => {
      for (let index = 0; index < writers.length; index++) {
        const value = row[index] ?? null;
        if (value === null) appender.appendNull();
        else writers[index]?.(value);
      }
      appender.endRow();
      unflushed += weightOf(row);
      if (unflushed < unflushedBytesMax) return;
      appender.flushSync();
      unflushed = 0;
    };
    for await (const page of pages) translating(() => page.forEach(append));
    translating(() => appender.closeSync());
    this.#disconnect(connection);
    return table;
  }

  /** Stores the rows of a source in a new table, each with a distinct `id`, and gives its name. */
  number(source: string): Promise<string> {
    return this.store(`SELECT *, row_number() OVER () AS id FROM ${source}`);
  }

  /** Stores the result of a query in a new table, and gives its name. */
  async store(sql: string): Promise<string> {
    const table = `t${this.#tables++}`;
    await this.#execute(`CREATE TABLE ${table} AS ${sql}`);
    return table;
  }

  /** Streams the result of a query whose columns are c0, c1 and so on. */
  async *read(sql: string, types: readonly DataType[]): Pages {
    const readers = columnNames(types.length).map((name, index) => columnReader(types[index] as DataType, name));
    const connection = await this.#connect();
    try {
      const list = selectList(readers.map((reader) => reader.sql));
      const result = await connection.stream(`SELECT ${list} FROM (${sql})`).catch(throwCoded);
      for (let chunk = await result.fetchChunk(); chunk?.rowCount; chunk = await result.fetchChunk()) {
        yield* paged(rowsOf(chunk, readers));
      }
      // A stream that fails just ends, and the driver withholds the reason. Generated SQL can only run out of room.
      if (result.returnType === ResultReturnType.INVALID) throw outOfRoom('it failed while it gave its result');
    } finally {
      this.#disconnect(connection);
    }
  }

  close(): void {
    for (const connection of this.#connections) this.#disconnect(connection);
    this.instance.closeSync();
  }

  async #execute(sql: string): Promise<void> {
    const connection = await this.#connect();
    await connection.run(sql).catch(throwCoded);
    this.#disconnect(connection);
  }

  /** A connection serves one stream at a time, and one stage may read while the next loads. */
  async #connect(): Promise<DuckDBConnection> {
    const connection = await this.instance.connect();
    this.#connections.add(connection);
    return connection;
  }

  #disconnect(connection: DuckDBConnection): void {
    if (this.#connections.delete(connection)) connection.closeSync();
  }
}

function rowsOf(chunk: DuckDBDataChunk, readers: readonly ColumnReader[]): Row[] {
  const rows: Value[][] = Array.from({ length: chunk.rowCount }, () => []);
  readers.forEach(({ read }, column) => {
    const vector = chunk.getColumnVector(column);
    for (let index = 0; index < rows.length; index++) {
      const value = vector.getItem(index);
      (rows[index] as Value[]).push(value === null ? null : read(value));
    }
  });
  return rows;
}

function translating(work: () => void): void {
  try {
    work();
  } catch (error) {
    throwCoded(error);
  }
}

function throwCoded(error: unknown): never {
  const [message = ''] = MillraceError.from(error).message.split('\n');
  if (/out of memory|could not allocate|failed to (allocate|pin|offload)|no space left/i.test(message)) {
    throw outOfRoom(message);
  }
  if (/no files found|magic bytes|too small to be|TProtocol/i.test(message)) {
    throw new MillraceError('DATA_DAMAGED', `a lake file is missing or damaged: ${message}`);
  }
  throw new MillraceError(/^Out of Range/.test(message) ? 'OUT_OF_RANGE' : 'INTERNAL', `DuckDB failed: ${message}`);
}

function outOfRoom(detail: string): MillraceError {
  return new MillraceError('LIMIT_EXCEEDED', `the query needs more memory or spill space than it may use: ${detail}`);
}
