import type { DuckDBBlobValue, DuckDBConnection, DuckDBDataChunk, DuckDBInstance } from '@duckdb/node-api';
import { type ErrorCode, MillraceError, type Value } from '@millrace/model';
import type { HeldType } from './held.js';
import { quoteText } from './sql.js';

export interface DatabaseOptions {
  readonly memoryBytes: number;
  readonly threads: number;
  readonly spillDirectory: string;
  readonly spillBytes?: number | undefined;
  /** All that it may touch. */
  readonly directories: readonly string[];
}

/** A DuckDB with no network and no extensions but those built in. Statements run off the event loop. */
export class Database {
  readonly #connections = new Set<DuckDBConnection>();
  #tables = 0;

  static async open({
    memoryBytes,
    threads,
    spillDirectory,
    spillBytes,
    directories,
  }: DatabaseOptions): Promise<Database> {
    const { DuckDBInstance, ResultReturnType } = await import('@duckdb/node-api');
    const instance = await DuckDBInstance.create(':memory:', {
      allow_community_extensions: 'false',
      autoinstall_known_extensions: 'false',
      autoload_known_extensions: 'false',
      memory_limit: `${memoryBytes}B`,
      temp_directory: spillDirectory,
      threads: String(threads),
    });
    const database = new Database(instance, ResultReturnType.INVALID);
    if (spillBytes !== undefined) await database.run(`SET max_temp_directory_size = '${spillBytes}B'`);
    await database.run(`
      SET allowed_directories = [${directories.map(quoteText)}];
      SET enable_external_file_cache = false;
      SET enable_external_access = false;
      SET lock_configuration = true`);
    return database;
  }

  private constructor(
    private readonly instance: DuckDBInstance,
    private readonly failedResult: number,
  ) {}

  freshName(): string {
    return `t${this.#tables++}`;
  }

  async run(sql: string): Promise<void> {
    const connection = await this.#connect();
    await connection
      .run(sql)
      .catch(throwCoded)
      .finally(() => this.#disconnect(connection));
  }

  /** Streams a query whose columns are c0, c1 and so on, a chunk of rows at a time. */
  async *pages(sql: string, types: readonly HeldType[]): AsyncGenerator<Value[][]> {
    // The driver drops a leading U+FEFF when it decodes text.
    const list = types.map((type, index) => (type === 'VARCHAR' ? `encode(c${index})` : `c${index}::${type}`));
    const connection = await this.#connect();
    try {
      const result = await connection.stream(`SELECT ${list.join(', ') || 'TRUE'} FROM (${sql})`);
      for (let chunk = await result.fetchChunk(); chunk?.rowCount; chunk = await result.fetchChunk())
        yield rowsOf(chunk, types);
      // The driver ends a stream that fails as if it were complete.
      if (result.returnType === this.failedResult) {
        throw new MillraceError('DATA_DAMAGED', 'a read of lake files broke off: a file is damaged, or memory ran out');
      }
    } catch (error) {
      throwCoded(error);
    } finally {
      this.#disconnect(connection);
    }
  }

  /** For a small result. */
  async all(sql: string, types: readonly HeldType[]): Promise<Value[][]> {
    const rows: Value[][] = [];
    for await (const page of this.pages(sql, types)) for (const row of page) rows.push(row);
    return rows;
  }

  close(): void {
    for (const connection of this.#connections) {
      connection.interrupt();
      this.#disconnect(connection);
    }
    this.instance.closeSync();
  }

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

/** The result shares no memory with DuckDB. */
function fromBytes(bytes: Uint8Array, type: HeldType): Value {
  return type === 'BLOB' ? Buffer.from(bytes) : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString();
}

const causes: readonly [RegExp, ErrorCode][] = [
  [/no space left/i, 'STORAGE_FULL'],
  [/out of memory|failed to (allocate|pin|offload)/i, 'LIMIT_EXCEEDED'],
  [/no files found|magic bytes|too small to be|TProtocol|decompress|corrupt/i, 'DATA_DAMAGED'],
  [/^IO Error/, 'UNAVAILABLE'],
];

function throwCoded(error: unknown): never {
  if (error instanceof MillraceError) throw error;
  const [message = ''] = MillraceError.from(error).message.split('\n');
  throw new MillraceError(causes.find(([cause]) => cause.test(message))?.[1] ?? 'INTERNAL', `lake files: ${message}`);
}
