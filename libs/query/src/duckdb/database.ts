import type { DuckDBAppender } from '@duckdb/node-api';
import { scalarArrays } from '@millrace/columnar';
import { columnAppender, DuckDb, type HeldType, heldType } from '@millrace/duckdb';
import {
  ByteReader,
  ByteWriter,
  type DataType,
  MillraceError,
  type Row,
  rowCodec,
  type Value,
  weightOf,
} from '@millrace/model';
import { type Pages, paged } from '../pages.js';
import { isOpaque } from './columns.js';
import { heldColumn } from './held-columns.js';

export interface DatabaseOptions {
  readonly memoryBytes: number;
  /** With `directories`, the only place on disk that DuckDB may touch. */
  readonly spillDir: string;
  readonly spillBytes: number;
  readonly directories?: readonly string[];
}

/** The appender's buffer lies outside the memory limit. */
const unflushedBytesMax = 4 * 1024 * 1024;
const textCellBytes = 16;
/** A scan's rows are filtered whenever so much has been loaded, so those that fail never take more. */
const unfilteredBytesMax = 64 * 1024 * 1024;
/** Room for the deepest plan, each step of which is a few subqueries. */
const expressionDepthMax = 10_000;

/** The tables of one query at a time, in a DuckDB of its own. Their columns are c0, c1 and so on. */
export class Database {
  readonly #tables: string[] = [];

  static async open({ memoryBytes, spillDir, spillBytes, directories = [] }: DatabaseOptions): Promise<Database> {
    return new Database(
      await DuckDb.open({ memoryBytes, spillDir, spillBytes, directories, expressionDepthMax, errorOf }),
    );
  }

  private constructor(private readonly duckDb: DuckDb) {}

  /** Copies rows into a new table, and gives its name. */
  async load(pages: Pages, types: readonly DataType[]): Promise<string> {
    const held: readonly DataType[] = types.length > 0 ? types : [{ kind: 'BOOLEAN' }];
    const table = await this.#create(held);
    await this.duckDb.connected(async (connection) => {
      const appender = await connection.createAppender(table);
      const append = rowWriter(held, appender);
      for await (const page of pages) this.#coding(() => page.forEach(append));
      this.#coding(() => appender.closeSync());
    });
    return table;
  }

  /**
   * As `load`, for Arrow batches of some columns that are not nested. The result is a source, from which rows that fail
   * the condition `wanted` may be missing.
   */
  async loadBatches(batches: AsyncIterator<Uint8Array>, types: readonly DataType[], wanted?: string): Promise<string> {
    let kept: string | undefined;
    for (;;) {
      const table = await this.#create(types);
      const isOver = await this.#append(table, batches, types, wanted ? unfilteredBytesMax : Number.POSITIVE_INFINITY);
      if (isOver) return kept ? `(SELECT * FROM ${kept} UNION ALL SELECT * FROM ${table})` : table;
      kept ??= await this.#create(types);
      await this.duckDb.run(`INSERT INTO ${kept} SELECT * FROM ${table} WHERE ${wanted}; DROP TABLE ${table}`);
    }
  }

  /** Stores the rows of a source in a new table, each with a distinct `id`, and gives its name. */
  number(source: string): Promise<string> {
    return this.store(`SELECT *, row_number() OVER () AS id FROM ${source}`);
  }

  /** Stores the result of a query in a new table, and gives its name. */
  async store(sql: string): Promise<string> {
    const table = this.#freshName();
    await this.duckDb.run(`CREATE TABLE ${table} AS ${sql}`);
    return table;
  }

  /** Streams the result of a query whose columns are c0, c1 and so on. */
  async *read(sql: string, types: readonly DataType[]): Pages {
    const opaque = types.flatMap((type, index) => (isOpaque(type) ? [{ index, codec: rowCodec([type]) }] : []));
    for await (const rows of this.duckDb.pages(sql, types.map(heldType))) {
      for (const { index, codec } of opaque) {
        for (const row of rows)
          if (row[index] !== null) row[index] = codec.read(new ByteReader(row[index] as Buffer))[0] as Value;
      }
      yield* paged(rows);
    }
  }

  /** Makes it ready for another query, which spares that the opening. Returns false, and closes it, if it cannot. */
  async clear(): Promise<boolean> {
    const drops = this.#tables.splice(0).map((table) => `DROP TABLE IF EXISTS ${table};`);
    const isClear =
      this.duckDb.isIdle &&
      (drops.length === 0 ||
        (await this.duckDb.run(drops.join('')).then(
          () => true,
          () => false,
        )));
    if (!isClear) this.close();
    return isClear;
  }

  close(): void {
    this.duckDb.close();
  }

  #freshName(): string {
    this.#tables.push(this.duckDb.freshName());
    return this.#tables.at(-1) as string;
  }

  async #create(types: readonly DataType[]): Promise<string> {
    const table = this.#freshName();
    await this.duckDb.run(`CREATE TABLE ${table} (${types.map((type, index) => `c${index} ${heldType(type)}`)})`);
    return table;
  }

  /** Stops after `bytesMax`, and says whether the batches ended before that. */
  #append(
    table: string,
    batches: AsyncIterator<Uint8Array>,
    types: readonly DataType[],
    bytesMax: number,
  ): Promise<boolean> {
    return this.duckDb.connected(async (connection) => {
      // Outside a transaction, each flush would copy its rows once more.
      await connection.run('BEGIN');
      const appender = await connection.createAppender(table);
      const append = await columnAppender(appender);
      let [bytes, flushed] = [0, 0];
      while (bytes < bytesMax) {
        const { done, value } = await batches.next();
        if (done) break;
        const { count, arrays } = scalarArrays(types, value);
        const columns = arrays.map((array, index) => heldColumn(types[index] as DataType, array, count));
        this.#coding(() => append(columns, count));
        for (const { data, offsets } of columns) bytes += data.length + (offsets ? textCellBytes * count : 0);
        if (bytes - flushed < unflushedBytesMax) continue;
        this.#coding(() => appender.flushSync());
        flushed = bytes;
      }
      this.#coding(() => appender.closeSync());
      await connection.run('COMMIT').catch(this.duckDb.throwCoded);
      return bytes < bytesMax;
    });
  }

  #coding(work: () => void): void {
    try {
      work();
    } catch (error) {
      this.duckDb.throwCoded(error);
    }
  }
}

function rowWriter(types: readonly DataType[], appender: DuckDBAppender): (row: Row) => void {
  const writers = types.map((type) => columnWriter(type, appender));
  let unflushed = 0;
  return (row) => {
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
}

/** Appends a value that is not null. */
function columnWriter(type: DataType, appender: DuckDBAppender): (value: Value) => void {
  if (isOpaque(type)) {
    const [codec, out] = [rowCodec([type]), new ByteWriter()];
    return (value) => {
      out.length = 0;
      codec.write(out, [value]);
      appender.appendBlob(out.written());
    };
  }
  const writers: Record<HeldType, (value: Value) => void> = {
    BOOLEAN: (value) => appender.appendBoolean(value as boolean),
    INTEGER: (value) => appender.appendInteger(value as number),
    BIGINT: (value) => appender.appendBigInt(value as bigint),
    HUGEINT: (value) => appender.appendHugeInt(value as bigint),
    DOUBLE: (value) => appender.appendDouble(value as number),
    VARCHAR: (value) => appender.appendVarchar(value as string),
    BLOB: (value) => appender.appendBlob(value as Uint8Array),
  };
  return writers[heldType(type)];
}

/** Generated SQL that breaks off midway can only have run out of room. */
function errorOf(message: string | undefined): MillraceError {
  if (
    message === undefined ||
    /out of memory|could not allocate|failed to (allocate|pin|offload)|no space left/i.test(message)
  ) {
    const detail = message ?? 'it failed while it gave its result';
    return new MillraceError('LIMIT_EXCEEDED', `the query needs more memory or spill space than it may use: ${detail}`);
  }
  if (/no files found|magic bytes|too small to be|TProtocol/i.test(message))
    return new MillraceError('DATA_DAMAGED', `a lake file is missing or damaged: ${message}`);
  return new MillraceError(
    /^(Out of Range|Conversion)/.test(message) ? 'OUT_OF_RANGE' : 'INTERNAL',
    `DuckDB failed: ${message}`,
  );
}
