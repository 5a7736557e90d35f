import { type Column, compareValues, type Row, rowUpgrader, type Value } from '@millrace/model';
import type { LakeSchema } from '../schema/schema.js';
import type { EntryRecord, StatsRecord } from './avro.js';
import { decodeField, decodeRow, encodeRow } from './binary-row.js';
import { bucketDirectory } from './partition-path.js';

/** One bucket of one partition. */
export interface PartitionBucket {
  /** The values of the partition columns. */
  readonly partition: Row;
  readonly bucket: number;
  /** How many buckets the partition has; -1 when rows are not placed by a bucket key. */
  readonly buckets: number;
}

export interface DataFile extends PartitionBucket {
  readonly name: string;
  /** Below the table's root. */
  readonly path: string;
  /** Equal for the files of one bucket of one partition. */
  readonly bucketId: string;
  readonly schema: LakeSchema;
  readonly level: number;
  readonly bytes: number;
  /** Masked rows and tombstones included. */
  readonly rows: number;
  readonly entry: EntryRecord;
}

/** Bounds of the values that are not NULL. A bound that is null is unknown. */
export interface ColumnStats {
  readonly min: Value;
  readonly max: Value;
  readonly nulls: number;
}

export function dataFileOf(entry: EntryRecord, schema: LakeSchema): DataFile {
  const { _FILE_NAME: name, _LEVEL: level, _FILE_SIZE: bytes, _ROW_COUNT: rows } = entry._FILE;
  const { _BUCKET: bucket, _TOTAL_BUCKETS: buckets } = entry;
  const partition = decodeRow(schema.partitionKey, entry._PARTITION);
  const path = `${bucketDirectory(schema.partitionKey, partition, bucket).path}/${name}`;
  return { name, path, bucketId: bucketIdOf(entry), schema, partition, bucket, buckets, level, bytes, rows, entry };
}

export function bucketIdOf({ _PARTITION, _BUCKET }: Pick<EntryRecord, '_PARTITION' | '_BUCKET'>): string {
  return `${_PARTITION.toString('base64')} ${_BUCKET}`;
}

export function partitionIdOf(file: DataFile): string {
  return file.bucketId.slice(0, file.bucketId.indexOf(' '));
}

/** The values of a file's partition, in the types that another schema gives them. */
export function partitionIn(schema: LakeSchema, { partition, schema: own }: DataFile): Row {
  return own.keyShape === schema.keyShape
    ? partition
    : rowUpgrader(own.partitionKey, schema.partitionKey, null)(partition);
}

export function encodeStats(columns: readonly Column[], stats: readonly ColumnStats[]): StatsRecord {
  return {
    _MIN_VALUES: encodeRow(
      columns,
      stats.map(({ min }) => min),
    ),
    _MAX_VALUES: encodeRow(
      columns,
      stats.map(({ max }) => max),
    ),
    _NULL_COUNTS: stats.map(({ nulls }) => nulls),
  };
}

/** The statistics of the column at `index` of the file's own schema. */
export function statsOf({ schema, entry }: DataFile, index: number): ColumnStats {
  const { type } = schema.columns[index] as Column;
  const { _MIN_VALUES, _MAX_VALUES, _NULL_COUNTS } = entry._FILE._VALUE_STATS;
  const [min, max] = [decodeField(type, _MIN_VALUES, index), decodeField(type, _MAX_VALUES, index)];
  return { min, max, nulls: _NULL_COUNTS[index] as number };
}

/**
 * A column with a NaN has no bounds, since readers disagree on how it compares. But Spark takes a missing bound for no
 * value at all when it answers MIN and MAX from manifests, so such a file must declare that it has no statistics.
 */
export function misleadsAggregates(file: DataFile): boolean {
  if (file.entry._FILE._VALUE_STATS_COLS) return false;
  return file.schema.columns.some(({ type }, index) => {
    if (type.kind !== 'FLOAT' && type.kind !== 'DOUBLE') return false;
    const { max, nulls } = statsOf(file, index);
    return max === null && nulls < file.rows;
  });
}

/** The entry as a manifest must hold it. */
export function publishedEntry(file: DataFile): EntryRecord {
  const { entry } = file;
  return misleadsAggregates(file) ? { ...entry, _FILE: { ...entry._FILE, _VALUE_STATS_COLS: [] } } : entry;
}

export function statsOfValues(values: readonly Value[]): ColumnStats {
  const known = values.filter((value) => value !== null).sort(compareValues);
  return { min: known[0] ?? null, max: known.at(-1) ?? null, nulls: values.length - known.length };
}
