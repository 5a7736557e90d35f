import { availableParallelism } from 'node:os';
import type { DuckDBBlobValue, DuckDBConnection, DuckDBDataChunk, DuckDBInstance } from '@duckdb/node-api';
import { MillraceError, toBuffer, type Value } from '@millrace/model';
import { type HeldType, heldLiteral } from './held.js';

export interface DuckDbOptions {
  /** Where tables lie, if not in memory. */
  readonly file?: string;
  readonly memoryBytes: number;
  readonly threads?: number;
  readonly spillDir: string;
  /** By default, most of the disk's free space. */
  readonly spillBytes?: number | undefined;
  /** With `spillDir`, all that it may touch on disk. `any` is for a process that has its user's own rights. */
  readonly directories: readonly string[] | 'any';
  readonly expressionDepthMax?: number;
  /** Codes a failure by the first line of its message. The driver withholds that when a result breaks off. */
  errorOf(message: string | undefined): MillraceError;
}

/** With less than this for each thread, DuckDB runs out of memory where it could spill. */
const threadBytesMin = 256 * 1024 * 1024;

export function threadsFor(memoryBytes: number): number {
  return Math.max(1, Math.min(availableParallelism(), Math.floor(memoryBytes / threadBytesMin)));
}

/** A private DuckDB with no extensions but those built in, and locked settings. Statements run off the event loop. */
export class DuckDb {
  readonly #connections = new Set<DuckDBConnection>();
  #tables = 0;

  /** The first call loads DuckDB, so a process that needs none does not pay for it. */
  static async open(options: DuckDbOptions): Promise<DuckDb> {
    const { file = ':memory:', memoryBytes, threads = threadsFor(memoryBytes), spillBytes, directories } = options;
    const { DuckDBInstance, ResultReturnType } = await import('@duckdb/node-api');
    const instance = await DuckDBInstance.create(file, {
      allow_community_extensions: 'false',
      autoinstall_known_extensions: 'false',
      autoload_known_extensions: 'false',
      memory_limit: `${memoryBytes}B`,
      temp_directory: options.spillDir,
      threads: String(threads),
    });
    const database = new DuckDb(instance, ResultReturnType.INVALID, options.errorOf);
    const allowed = directories !== 'any' && directories.map((path) => heldLiteral({ kind: 'STRING' }, path));
    const settings = [
      spillBytes !== undefined && `max_temp_directory_size = '${spillBytes}B'`,
      options.expressionDepthMax && `GLOBAL max_expression_depth = ${options.expressionDepthMax}`,
      'allow_persistent_secrets = false',
      'enable_external_file_cache = false',
      ...(allowed ? [`allowed_directories = [${allowed}]`, 'enable_external_access = false'] : []),
      'lock_configuration = true',
    ];
    await database.run(settings.flatMap((setting) => (setting ? `SET ${setting};` : [])).join('\n'));
    return database;
  }

  private constructor(
    private readonly instance: DuckDBInstance,
    private readonly failedResult: number,
    private readonly errorOf: DuckDbOptions['errorOf'],
  ) {}

  /** Whether no statement is running, and no result is being read. */
  get isIdle(): boolean {
    return this.#connections.size === 0;
  }

  /** A name that no table of this database has had. */
  freshName(): string {
    return `t${this.#tables++}`;
  }

  async run(sql: string): Promise<void> {
    await this.connected((connection) => connection.run(sql).catch(this.throwCoded));
  }

  /** Lends a connection of the driver. Errors pass as they are. */
  async connected<T>(use: (connection: DuckDBConnection) => Promise<T>): Promise<T> {
    const connection = await this.#connect();
    return use(connection).finally(() => this.#disconnect(connection));
  }

  /** Streams a result as the driver gives it. */
  async *chunks(sql: string): AsyncGenerator<DuckDBDataChunk> {
    const connection = await this.#connect();
    try {
      const result = await connection.stream(sql);
      for (let chunk = await result.fetchChunk(); chunk?.rowCount; chunk = await result.fetchChunk()) yield chunk;
      // The driver ends a stream that fails as if it were complete.
      if (result.returnType === this.failedResult) throw this.errorOf(undefined);
    } catch (error) {
      this.throwCoded(error);
    } finally {
      this.#disconnect(connection);
    }
  }

  /** Streams a query whose columns are c0, c1 and so on. The rows share no memory with DuckDB. */
  async *pages(sql: string, types: readonly HeldType[]): AsyncGenerator<Value[][]> {
    // The driver drops a leading U+FEFF when it decodes text.
    const list = types.map((type, index) => (type === 'VARCHAR' ? `encode(c${index})` : `c${index}::${type}`));
    for await (const chunk of this.chunks(`SELECT ${list.join(', ') || 'TRUE'} FROM (${sql})`))
      yield rowsOf(chunk, types);
  }

  /** For a small result. */
  async all(sql: string, types: readonly HeldType[]): Promise<Value[][]> {
    const rows: Value[][] = [];
    for await (const page of this.pages(sql, types)) for (const row of page) rows.push(row);
    return rows;
  }

  readonly throwCoded = (error: unknown): never => {
    throw error instanceof MillraceError ? error : this.errorOf(MillraceError.from(error).message.split('\n')[0]);
  };

  close(): void {
    for (const connection of this.#connections) {
      connection.interrupt();
      this.#disconnect(connection);
    }
    this.instance.closeSync();
  }

  /** A connection serves one stream at a time, and one step may read while the next loads. */
  async #connect(): Promise<DuckDBConnection> {
    const connection = await this.instance.connect();
    this.#connections.add(connection);
    return connection;
  }

  #disconnect(connection: DuckDBConnection): void {
    if (this.#connections.delete(connection)) connection.closeSync();
  }
}

function rowsOf(chunk: DuckDBDataChunk, types: readonly HeldType[]): Value[][] {
  const rows: Value[][] = Array.from({ length: chunk.rowCount }, () => []);
  for (const [column, type] of types.entries()) {
    const vector = chunk.getColumnVector(column);
    const isBytes = type === 'VARCHAR' || type === 'BLOB';
    for (let index = 0; index < rows.length; index++) {
      const item = vector.getItem(index);
      rows[index]?.push(isBytes && item !== null ? fromBytes((item as DuckDBBlobValue).bytes, type) : (item as Value));
    }
  }
  return rows;
}

function fromBytes(bytes: Uint8Array, type: HeldType): Value {
  return type === 'BLOB' ? Buffer.from(bytes) : toBuffer(bytes).toString();
}
