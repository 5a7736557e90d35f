import { rm, writeFile } from 'node:fs/promises';
import type { DuckDb, HeldType } from '@millrace/duckdb';
import { type Change, identityOf, MillraceError, type Row, type Value, weightOf } from '@millrace/model';
import { mapAtOnce } from '../collections.js';
import { parquetSource } from '../duckdb/sql.js';
import { encodeRow } from '../format/binary-row.js';
import { bucketIdOf, type PartitionBucket } from '../format/data-file.js';
import { bucketOf } from '../format/partition-path.js';
import { plainFile } from '../parquet/plain-file.js';
import { columnIndexes, type LakeSchema } from '../schema/schema.js';
import { chooseShredding } from '../variant/shredding.js';
import type { Workspace } from '../workspace.js';
import { type BufferedColumn, bufferedColumn } from './cells.js';
import { ColumnBuffer } from './column-buffer.js';

export interface BufferedRow extends Change {
  readonly sequence: number;
}

export interface BufferedBucket extends PartitionBucket {
  readonly bucketId: string;
}

/** Rows wait in JavaScript until there are this many, or they weigh this much. The first such batch decides the shredding. */
const heldRowsMax = 16_384;
const heldBytesMax = 8 * 1024 * 1024;
const sampleRowsMax = 4096;

/**
 * Rows on their way to files, as DuckDB sees them in `table`: `bucket`, `seq`, `kind`, then each column's cells. It is
 * filled once, by `addRows` or by `addQuery`.
 */
export class WriteBuffer {
  readonly table: string;
  /** Indexed by the column `bucket`. */
  readonly buckets: BufferedBucket[] = [];
  columns: readonly BufferedColumn[] = [];
  rows = 0;
  /** About what the rows weigh before compression. */
  bytes = 0;
  /** The scratch files that hold the rows of `addRows`. */
  readonly #files: string[] = [];
  readonly #partitions = new Map<string, number[]>();
  readonly #bucketOf: (row: Row) => number;
  readonly #partitionAt: readonly number[];

  static async open(workspace: Workspace, schema: LakeSchema): Promise<WriteBuffer> {
    return new WriteBuffer(workspace, await workspace.database(), schema);
  }

  private constructor(
    private readonly workspace: Workspace,
    readonly database: DuckDb,
    readonly schema: LakeSchema,
  ) {
    this.table = database.freshName();
    this.#bucketOf = bucketOf(schema.bucketKey, columnIndexes(schema, schema.bucketKey), schema.buckets);
    this.#partitionAt = columnIndexes(schema, schema.partitionKey);
  }

  async addRows(pages: AsyncIterable<readonly BufferedRow[]>): Promise<void> {
    let held: BufferedRow[] = [];
    let flushedBytes = this.bytes;
    for await (const page of pages) {
      for (const buffered of page) {
        held.push(buffered);
        this.bytes += weightOf(buffered.row);
        if (held.length < heldRowsMax && this.bytes - flushedBytes < heldBytesMax) continue;
        await this.#flush(held);
        [held, flushedBytes] = [[], this.bytes];
      }
    }
    await this.#flush(held);
    if (this.rows === 0) return;
    const list = this.#cells().map(([name, type], index) => `c${index}::${type} AS ${name}`);
    await this.database.run(`CREATE VIEW ${this.table} AS SELECT ${list} FROM ${parquetSource(this.#files, ['c0'])}`);
  }

  /** For a schema of scalars: a query of its columns, then the sequence number, the kind and an index into `buckets`. */
  async addQuery(sql: string, buckets: readonly BufferedBucket[]): Promise<void> {
    this.#chooseColumns([]);
    await this.database.run(`CREATE TABLE ${this.table} (${this.#cells().map((cell) => cell.join(' '))})`);
    for (const bucket of buckets) this.buckets.push(bucket);
    const width = this.columns.length;
    const values = this.columns.map((_, index) => `c${index}`);
    await this.database.run(
      `INSERT INTO ${this.table} SELECT c${width + 2}, c${width}, c${width + 1}, ${values} FROM (${sql})`,
    );
    const sizes = this.columns
      .flatMap(({ cells }) => cells)
      .map(([name, type]) => {
        if (type !== 'VARCHAR' && type !== 'BLOB') return '8';
        return `coalesce(${type === 'BLOB' ? 'octet_length' : 'strlen'}(${name}), 0)`;
      });
    const totals = `SELECT count(*) AS c0, coalesce(sum(list_sum([${sizes}])), 0) AS c1 FROM ${this.table}`;
    [this.rows, this.bytes] = (await this.database.all(totals, ['DOUBLE', 'DOUBLE']))[0] as [number, number];
  }

  async drop(): Promise<void> {
    await mapAtOnce(this.#files, (path) => rm(path, { force: true }));
    await this.database.run(`DROP ${this.#files.length > 0 ? 'VIEW' : 'TABLE'} IF EXISTS ${this.table}`);
  }

  #chooseColumns(sample: readonly BufferedRow[]): void {
    this.columns = this.schema.columns.map((column, index) => {
      if (column.type.kind !== 'VARIANT') return bufferedColumn(column, undefined);
      const texts = sample.slice(0, sampleRowsMax).flatMap(({ row }) => (row[index] as string | null) ?? []);
      return bufferedColumn(column, chooseShredding(this.schema.json.options, column, texts));
    });
  }

  #cells(): BufferedColumn['cells'] {
    return [
      ['bucket', 'INTEGER'],
      ['seq', 'BIGINT'],
      ['kind', 'INTEGER'],
      ...this.columns.flatMap(({ cells }) => cells),
    ];
  }

  async #flush(rows: readonly BufferedRow[]): Promise<void> {
    if (rows.length === 0) return;
    if (this.rows === 0) this.#chooseColumns(rows);
    const path = this.workspace.temporaryPath();
    this.#files.push(path);
    await writeFile(path, this.#fileOf(rows)).catch((error) => {
      throw MillraceError.from(error, error.code === 'ENOSPC' ? 'STORAGE_FULL' : 'UNAVAILABLE');
    });
    this.rows += rows.length;
  }

  #fileOf(rows: readonly BufferedRow[]): Buffer {
    const columnOf = (type: HeldType): ColumnBuffer => new ColumnBuffer(type, rows.length);
    const [buckets, sequences, kinds] = [columnOf('INTEGER'), columnOf('DOUBLE'), columnOf('INTEGER')];
    for (let at = 0; at < rows.length; at++) {
      const { row, kind, sequence } = rows[at] as BufferedRow;
      buckets.set(at, this.#bucketIndexOf(row));
      sequences.set(at, sequence);
      kinds.set(at, kind);
    }
    const values = this.columns.flatMap(({ cells, split }, index) => {
      const buffers = cells.map(([, type]) => columnOf(type));
      for (let at = 0; at < rows.length; at++) {
        const value = (rows[at] as BufferedRow).row[index] ?? null;
        if (!split || value === null) buffers[0]?.set(at, value);
        else {
          const parts = split(value);
          for (let cell = 0; cell < parts.length; cell++) buffers[cell]?.set(at, parts[cell] as Value);
        }
      }
      return buffers;
    });
    const columns = [buckets, sequences, kinds, ...values].map((column) => column.finish());
    return plainFile([{ rows: rows.length, columns }]);
  }

  #bucketIndexOf(row: Row): number {
    const partition = this.#partitionAt.map((index) => row[index] ?? null);
    const identity = partition.length === 0 ? '' : identityOf(partition);
    let indexes = this.#partitions.get(identity);
    if (!indexes) {
      indexes = [];
      this.#partitions.set(identity, indexes);
    }
    const bucket = this.#bucketOf(row);
    if (indexes[bucket] === undefined) {
      const bucketId = bucketIdOf({ _PARTITION: encodeRow(this.schema.partitionKey, partition), _BUCKET: bucket });
      indexes[bucket] = this.buckets.push({ partition, bucket, buckets: this.schema.buckets, bucketId }) - 1;
    }
    return indexes[bucket];
  }
}
