import { type Change, identityOf, type Row, type Value, weightOf } from '@millrace/model';
import type { Database } from '../duckdb/database.js';
import { appendHeld } from '../duckdb/held.js';
import { encodeRow } from '../format/binary-row.js';
import { type Place, placeIdOf } from '../format/data-file.js';
import { bucketOf } from '../format/partition-path.js';
import { type LakeSchema, placesOf } from '../format/schema.js';
import { chooseShredding } from '../variant/shredding.js';
import { type StagedColumn, stagedColumn } from './cells.js';

export interface StagedRow extends Change {
  readonly sequence: number;
}

export interface StagedPlace extends Place {
  readonly placeId: string;
}

/** Rows wait in JavaScript until there are this many, or they weigh this much. The first such batch decides the shredding. */
const heldRowsMax = 16_384;
const heldBytesMax = 8 * 1024 * 1024;
const sampleRowsMax = 4096;

/** Rows on their way to files, in a DuckDB table that spills to disk: `place`, `seq`, `kind`, then each column's cells. */
export class Stage {
  readonly table: string;
  /** Indexed by the column `place`. */
  readonly places: StagedPlace[] = [];
  columns: readonly StagedColumn[] = [];
  rows = 0;
  /** About what the rows weigh before compression. */
  bytes = 0;
  readonly #partitions = new Map<string, number[]>();
  readonly #bucketOf: (row: Row) => number;
  readonly #partitionAt: readonly number[];

  constructor(
    readonly database: Database,
    readonly schema: LakeSchema,
  ) {
    this.table = database.freshName();
    this.#bucketOf = bucketOf(schema.bucketKey, placesOf(schema, schema.bucketKey), schema.buckets);
    this.#partitionAt = placesOf(schema, schema.partitionKey);
  }

  async addRows(pages: AsyncIterable<readonly StagedRow[]>): Promise<void> {
    let held: StagedRow[] = [];
    let flushedBytes = this.bytes;
    for await (const page of pages) {
      for (const staged of page) {
        held.push(staged);
        this.bytes += weightOf(staged.row);
        if (held.length < heldRowsMax && this.bytes - flushedBytes < heldBytesMax) continue;
        await this.#append(held);
        [held, flushedBytes] = [[], this.bytes];
      }
    }
    await this.#append(held);
  }

  /** For a schema of scalars: a query of its columns, then the sequence number, the kind and an index into `places`. */
  async addQuery(sql: string, places: readonly StagedPlace[]): Promise<void> {
    await this.#create([]);
    for (const place of places) this.places.push(place);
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

  drop(): Promise<void> {
    return this.database.run(`DROP TABLE IF EXISTS ${this.table}`);
  }

  async #create(sample: readonly StagedRow[]): Promise<void> {
    if (this.columns.length > 0) return;
    this.columns = this.schema.columns.map((column, index) => {
      if (column.type.kind !== 'VARIANT') return stagedColumn(column, undefined);
      const texts = sample.slice(0, sampleRowsMax).flatMap(({ row }) => (row[index] as string | null) ?? []);
      return stagedColumn(column, chooseShredding(this.schema.json.options, column, texts));
    });
    const cells = this.columns.flatMap((column) => column.cells.map(([name, type]) => `${name} ${type}`));
    await this.database.run(`CREATE TABLE ${this.table} (place INTEGER, seq BIGINT, kind INTEGER, ${cells})`);
  }

  async #append(rows: readonly StagedRow[]): Promise<void> {
    if (rows.length === 0) return;
    await this.#create(rows);
    await this.database.append(this.table, (appender) => {
      for (const { row, kind, sequence } of rows) {
        appender.appendInteger(this.#placeOf(row));
        appender.appendBigInt(BigInt(sequence));
        appender.appendInteger(kind);
        for (let index = 0; index < this.columns.length; index++) {
          const { cells, split } = this.columns[index] as StagedColumn;
          const value = row[index] ?? null;
          const parts = split && value !== null ? split(value) : undefined;
          for (let cell = 0; cell < cells.length; cell++) {
            appendHeld(
              appender,
              (cells[cell] as StagedColumn['cells'][number])[1],
              parts ? (parts[cell] as Value) : value,
            );
          }
        }
        appender.endRow();
      }
    });
    this.rows += rows.length;
  }

  #placeOf(row: Row): number {
    const partition = this.#partitionAt.map((index) => row[index] ?? null);
    const identity = partition.length === 0 ? '' : identityOf(partition);
    let indexes = this.#partitions.get(identity);
    if (!indexes) {
      indexes = [];
      this.#partitions.set(identity, indexes);
    }
    const bucket = this.#bucketOf(row);
    if (indexes[bucket] === undefined) {
      const placeId = placeIdOf({ _PARTITION: encodeRow(this.schema.partitionKey, partition), _BUCKET: bucket });
      indexes[bucket] = this.places.push({ partition, bucket, buckets: this.schema.buckets, placeId }) - 1;
    }
    return indexes[bucket];
  }
}
