import { MillraceError, quoted } from '../errors.js';
import { limits } from '../limits.js';
import { memoize } from '../memoize.js';
import {
  type Column,
  currentSchema,
  indexesOf,
  qualifiedName,
  type Schema,
  type TableDescriptor,
  type Write,
  wholeTablePartition,
} from '../table/table.js';
import { rowUpgrader } from '../values/evolve.js';
import { formatScalar } from '../values/to-plain.js';
import { type PartialRow, type Row, typesOf, type Value } from '../values/types.js';
import { bucketHasher } from './bucket-hash.js';
import { type ByteReader, ByteWriter, sliceText } from './bytes.js';
import { type KeyPartWriter, keyPartWriter } from './key-codec.js';
import { type Codec, partialRowCodec, rowCodec, writeCodec } from './row-codec.js';

/** A row's key within its bucket, one character for each byte, so `<` orders keys as LMDB does. */
export type Key = string;

/** The start of every key of a partition. */
export function partitionPrefix(partition: number): Key {
  return String.fromCharCode(partition >>> 24, (partition >>> 16) & 0xff, (partition >>> 8) & 0xff, partition & 0xff);
}

export function partitionOfKey(key: Key): number {
  return key.charCodeAt(0) * 2 ** 24 + (key.charCodeAt(1) << 16) + (key.charCodeAt(2) << 8) + key.charCodeAt(3);
}

export function bucketOfHash(hash: number, buckets: number): number {
  return Math.abs(hash % buckets);
}

/** Everything that follows from one descriptor: where key columns stand, routing, keys and row encodings. */
export class TableCodec {
  readonly schema: Schema;
  readonly columns: readonly Column[];
  /** Indexes in a row of the primary key, the partition key and the bucket key. */
  readonly primaryIndexes: readonly number[];
  readonly partitionIndexes: readonly number[];
  readonly bucketIndexes: readonly number[];
  /** The columns of a key after its partition id: the bucket key, then the rest of the primary key. */
  readonly sortIndexes: readonly number[];
  readonly rows: Codec<Row>;
  readonly partialRows: Codec<PartialRow>;
  readonly writes: Codec<Write>;

  /** Of a row's bucket key. */
  readonly hashOf: (row: PartialRow) => number;

  readonly #keyWriters: readonly KeyPartWriter[];
  readonly #scratch = new ByteWriter();
  readonly #partitionIds: ReadonlyMap<string, number>;
  readonly #livePartitions: ReadonlySet<number>;
  readonly #rowReaders: ((input: ByteReader) => Row)[] = [];

  static readonly of = memoize((table: TableDescriptor): TableCodec => new TableCodec(table));

  private constructor(readonly table: TableDescriptor) {
    this.schema = currentSchema(table);
    this.columns = this.schema.columns;
    this.primaryIndexes = indexesOf(this.schema, table.primaryKey);
    this.partitionIndexes = indexesOf(this.schema, table.partitionKey);
    this.bucketIndexes = indexesOf(this.schema, table.settings.bucketKey);
    const placed = [...this.partitionIndexes, ...this.bucketIndexes];
    this.sortIndexes = [...this.bucketIndexes, ...this.primaryIndexes.filter((index) => !placed.includes(index))];
    const types = typesOf(this.columns);
    this.rows = rowCodec(types);
    this.partialRows = partialRowCodec(types);
    this.writes = writeCodec(types);
    this.hashOf = bucketHasher(
      this.bucketIndexes.map((index) => this.column(index).type),
      this.bucketIndexes,
    );
    this.#keyWriters = this.sortIndexes.map((index) => keyPartWriter(this.column(index).type));
    this.#partitionIds = new Map(table.partitions.map(({ id, values }) => [partitionIdentity(values), id]));
    this.#livePartitions = new Set(table.partitionKey.length ? this.#partitionIds.values() : [wholeTablePartition]);
  }

  column(index: number): Column {
    return this.columns[index] as Column;
  }

  bucketOf(row: PartialRow, buckets: number = this.table.settings.buckets): number {
    return buckets === 1 ? 0 : bucketOfHash(this.hashOf(row), buckets);
  }

  partitionValues(row: PartialRow): string[] {
    return this.partitionIndexes.map((index) => formatScalar(this.column(index).type, this.#keyValue(row, index)));
  }

  /** The id of the row's partition, or undefined when that partition does not exist. */
  partitionOf(row: PartialRow): number | undefined {
    if (this.partitionIndexes.length === 0) return wholeTablePartition;
    return this.#partitionIds.get(partitionIdentity(this.partitionValues(row)));
  }

  hasPartition(id: number): boolean {
    return this.#livePartitions.has(id);
  }

  /** The key of a row, or the prefix that its first `parts` sort columns make. */
  keyOf(partition: number, row: PartialRow, parts: number = this.sortIndexes.length): Key {
    const out = this.#scratch;
    out.view.setUint32(0, partition);
    out.length = 4;
    for (let part = 0; part < parts; part++) {
      (this.#keyWriters[part] as KeyPartWriter)(out, this.#keyValue(row, this.sortIndexes[part] as number));
    }
    if (out.length - 4 > limits.keyBytesMax) {
      const names = this.sortIndexes.map((index) => this.column(index).name).join(', ');
      const size = `${out.length - 4} bytes; the limit is ${limits.keyBytesMax}`;
      throw new MillraceError('KEY_TOO_LARGE', `the key (${names}) takes ${size}`);
    }
    return sliceText(out.buffer, 0, out.length, 'latin1');
  }

  #keyValue(row: PartialRow, index: number): Value {
    const value = row[index];
    if (value !== undefined && value !== null) return value;
    const { name } = this.column(index);
    const fault = value === null ? 'is null' : 'is missing';
    throw new MillraceError('MISSING_KEY', `key column ${quoted(name)} ${fault}`, { column: name });
  }

  schemaById(id: number): Schema {
    const schema = this.table.schemas[id];
    if (!schema) throw new MillraceError('BAD_REQUEST', `table ${qualifiedName(this.table)} has no schema ${id}`);
    return schema;
  }

  /** Reads rows that were encoded under schema `id` as rows of the current schema. */
  rowReader(id: number): (input: ByteReader) => Row {
    let reader = this.#rowReaders[id];
    if (!reader) {
      const schema = this.schemaById(id);
      const { read } = rowCodec(typesOf(schema.columns));
      const upgrade = rowUpgrader(schema.columns, this.columns, null);
      reader = (input) => upgrade(read(input));
      this.#rowReaders[id] = reader;
    }
    return reader;
  }

  /** As `rowReader`, for keys and other partial rows. */
  partialRowReader(id: number): (input: ByteReader) => PartialRow {
    if (id === this.schema.id) return this.partialRows.read;
    const schema = this.schemaById(id);
    const { read } = partialRowCodec(typesOf(schema.columns));
    const upgrade = rowUpgrader(schema.columns, this.columns, undefined);
    return (input) => upgrade(read(input));
  }

  /** As `rowReader`, for writes. */
  writeReader(id: number): (input: ByteReader) => Write {
    if (id === this.schema.id) return this.writes.read;
    const schema = this.schemaById(id);
    const { read } = writeCodec(typesOf(schema.columns));
    const upgrade = rowUpgrader(schema.columns, this.columns, undefined);
    return (input) => {
      const { op, row } = read(input);
      return { op, row: upgrade(row) };
    };
  }
}

/** Equal for equal lists of partition values. */
export function partitionIdentity(values: readonly string[]): string {
  return values.length === 1 ? (values[0] as string) : JSON.stringify(values);
}
