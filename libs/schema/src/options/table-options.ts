// The options that shape a table.
import { type AggregateName, defaultTombstoneTtlDays, ingestFormats, limits } from '@millrace/model';
import { alterable, frozen } from './option.js';
import {
  choice,
  columnName,
  columnNames,
  duration,
  fieldNames,
  flag,
  integer,
  oneOf,
  positiveDuration,
  text,
  timePattern,
  timeZone,
  type ValueType,
} from './value-types.js';

/** What Paimon's dynamic (-1) and postponed (-2) bucket modes become. */
export const dynamicBuckets = 8;

const bucketCount: ValueType<number> = {
  expected: `an integer from 1 to ${limits.bucketsMax}, or -1`,
  parse: (value) => integer(-2, limits.bucketsMax).parse(value) || undefined,
};

export const storageOptions = {
  buckets: alterable(
    ['bucket.num', 'bucket'],
    bucketCount,
    `How many buckets hold the rows. Changing it copies the table while it stays in use. Paimon's dynamic count, -1, becomes ${dynamicBuckets}.`,
    { default: '1' },
  ),
  bucketKey: frozen(
    ['bucket.key', 'bucket-key'],
    columnNames,
    'The columns whose hash picks the bucket. They lie within the primary key and outside the partition key.',
    { otherwise: 'the primary key less the partition key' },
  ),
  primaryKey: frozen(['primary-key'], columnNames, 'Stands for a PRIMARY KEY clause.'),
  partitionKey: frozen(['partition'], columnNames, 'Stands for a PARTITIONED BY clause.'),
  replicas: frozen(['table.replication.factor'], integer(1, 5), 'How many NATS servers hold the log.', {
    otherwise: "the cluster's",
  }),
  standbys: alterable(
    ['table.standby.replicas'],
    integer(0, 1),
    'With 1, a second node keeps a copy of each shard, so that a takeover need not fetch it.',
    { default: '0' },
  ),
  compression: alterable(
    ['table.log.arrow.compression.type'],
    choice({ zstd: 'zstd', lz4: 'lz4', lz4_frame: 'lz4', none: 'none' }),
    'How new log batches are compressed.',
    { default: 'zstd' },
  ),
  logTtl: alterable(
    ['table.log.ttl'],
    duration,
    'How long the log keeps a change; 0 is for ever. Rows of a key table outlive it.',
    { default: '7d' },
  ),
  rowTtl: alterable(
    ['table.row.ttl'],
    duration,
    "How long a key table's row lives after its last change; 0 is for ever.",
    { default: '0' },
  ),
  changelogImage: frozen(
    ['table.changelog.image'],
    oneOf('full', 'wal'),
    'With wal, an update logs +U without -U. Not for aggregation tables.',
    { default: 'full' },
  ),
  publishChanges: alterable(['table.changes.publish'], flag, 'Also publish every change on the `changes` subject.', {
    default: 'false',
  }),
  changesFormat: alterable(['table.changes.format'], oneOf('json', 'msgpack'), 'The encoding of published changes.', {
    default: 'json',
  }),
  ingestFormat: alterable(
    ['table.ingest.format'],
    oneOf(...ingestFormats),
    'What the `events` and `write` subjects take: rows, or [change events](change-events.md).',
    { default: 'rows' },
  ),
  ingestSources: alterable(
    ['table.ingest.source-tables'],
    { ...fieldNames, expected: 'distinct table names, with commas between' },
    'Change events of other source tables are skipped. A name may have its database or schema, and each part may end in `*`.',
    { otherwise: 'all' },
  ),
  ingestDecimals: alterable(
    ['table.ingest.decimals'],
    oneOf('string', 'base64'),
    "How Debezium events without a schema spell a DECIMAL. With base64, the column must have the source's scale.",
    { default: 'string' },
  ),
  autoIncrement: frozen(
    ['auto-increment.fields'],
    columnName,
    'An INT or BIGINT column, outside the primary key, in which each new key gets a unique id.',
  ),
  autoIncrementSegment: alterable(
    ['table.auto-increment.cache-size'],
    integer(1),
    'The most ids that a bucket reserves at a time.',
    { default: '100000' },
  ),
};

const engines = choice({
  deduplicate: 'last_row',
  last_row: 'last_row',
  first_row: 'first_row',
  versioned: 'versioned',
  'partial-update': 'partial_update',
  aggregation: 'aggregation',
});

const aggregateNames = choice<AggregateName>({
  sum: 'sum',
  product: 'product',
  min: 'min',
  max: 'max',
  first_value: 'first_value',
  first_non_null_value: 'first_non_null_value',
  first_not_null_value: 'first_non_null_value',
  first_value_ignore_nulls: 'first_non_null_value',
  last_value: 'last_value',
  last_non_null_value: 'last_non_null_value',
  last_value_ignore_nulls: 'last_non_null_value',
  listagg: 'listagg',
  string_agg: 'listagg',
  bool_and: 'bool_and',
  bool_or: 'bool_or',
  collect: 'collect',
  merge_map: 'merge_map',
  nested_update: 'nested_update',
  rbm32: 'rbm32',
  rbm64: 'rbm64',
});

export const mergeOptions = {
  engine: frozen(['table.merge-engine', 'merge-engine'], engines, 'How a write combines with the stored row.', {
    default: 'deduplicate',
  }),
  versionColumn: frozen(
    ['table.merge-engine.versioned.ver-column'],
    columnName,
    'The INT, BIGINT or timestamp column that orders writes under the versioned engine.',
  ),
  sequence: frozen(
    ['sequence.field'],
    columnNames,
    'The columns that order writes to a key. NULL is oldest, and a tie goes to the later write.',
  ),
  sequenceOrder: frozen(
    ['sequence.field.sort-order'],
    oneOf('ascending', 'descending'),
    'With descending, the smaller sequence is the newer.',
    { default: 'ascending' },
  ),
  deleteBehavior: alterable(
    ['table.delete.behavior'],
    oneOf('allow', 'ignore', 'disable'),
    'Whether deletes and retractions are applied, dropped or refused.',
    { otherwise: 'deletes are applied; retractions follow the engine' },
  ),
  ignoreDelete: alterable(
    ['ignore-delete', 'first-row.ignore-delete', 'deduplicate.ignore-delete', 'partial-update.ignore-delete'],
    flag,
    'Drop deletes and retractions.',
    { default: 'false' },
  ),
  tombstoneTtl: alterable(
    ['table.tombstone.ttl'],
    duration,
    "How long a delete's sequence is kept, so that a late write cannot bring its row back; 0 is for ever.",
    { default: `${defaultTombstoneTtlDays}d` },
  ),
  rowKind: frozen(['rowkind.field'], columnName, 'A text column in which each written row says +I, -U, +U or -D.'),
  partialRemoves: frozen(
    ['partial-update.remove-record-on-delete'],
    flag,
    'A -D removes the row, and a -U does nothing.',
    { default: 'false' },
  ),
  groupRemoves: frozen(
    ['partial-update.remove-record-on-sequence-group'],
    columnNames,
    'Sequence columns of the groups in which a -D that is not late removes the row.',
  ),
  aggregationRemoves: frozen(
    ['aggregation.remove-record-on-delete'],
    flag,
    'A -D removes the row instead of taking its values back.',
    { default: 'false' },
  ),
  defaultAggregate: frozen(
    ['fields.default-aggregate-function'],
    aggregateNames,
    'The function of the columns that name none.',
    { otherwise: 'last_non_null_value' },
  ),
};

export const columnOptions = {
  aggregate: alterable(
    ['agg', 'aggregate-function'],
    aggregateNames,
    "The column's aggregate function. A change applies to later writes.",
  ),
  ignoreRetract: alterable(['ignore-retract'], flag, 'Retractions leave the column as it is.', {
    otherwise: 'see the merge engines page',
  }),
  delimiter: alterable(
    ['listagg.delimiter', 'string_agg.delimiter', 'list-agg-delimiter'],
    text,
    'What listagg puts between values.',
    { default: ',' },
  ),
  distinct: alterable(['distinct'], flag, 'listagg and collect keep each value once.', { default: 'false' }),
  nestedKey: alterable(['nested-key'], fieldNames, 'The fields by which nested_update matches elements.', {
    otherwise: 'elements are appended',
  }),
  nestedSequence: alterable(
    ['nested-sequence-field'],
    fieldNames,
    'The fields that must not be older for an element to replace its match.',
  ),
  nestedNullKey: alterable(
    ['nested-key-null-strategy'],
    oneOf('merge', 'ignore', 'error'),
    'What becomes of an element with NULL in its nested key.',
    { default: 'merge' },
  ),
  countLimit: alterable(
    ['count-limit'],
    integer(1),
    'The most elements that nested_update keeps. Known keys still update when it is full.',
  ),
  sequenceGroup: alterable(
    ['sequence-group'],
    columnNames,
    'The columns that `<column>` orders under partial-update. `<column>` may be several, with commas between.',
  ),
};

const periods = choice({ hour: 'HOUR', day: 'DAY', month: 'MONTH', quarter: 'QUARTER', year: 'YEAR' });

export const partitionOptions = {
  auto: alterable(['table.auto-partition.enabled'], flag, 'Create and drop partitions by the clock.', {
    default: 'false',
  }),
  autoKey: alterable(['table.auto-partition.key'], columnName, 'The partition column that holds the time.', {
    otherwise: 'the only partition column',
  }),
  unit: alterable(['table.auto-partition.time-unit'], periods, 'The period of one partition.', { default: 'day' }),
  format: alterable(['table.auto-partition.time-format'], timePattern, 'How a period is spelt.', {
    otherwise: 'yyyyMMddHH, yyyyMMdd, yyyyMM, yyyyQ or yyyy; yyyy-MM-dd for a DATE',
  }),
  precreate: alterable(
    ['table.auto-partition.num-precreate'],
    integer(0, 1000),
    'How many periods exist ahead of writes, counting the current one.',
    { otherwise: '2; 0 with several partition columns' },
  ),
  retention: alterable(
    ['table.auto-partition.num-retention'],
    integer(-1, 100_000),
    'How many periods are kept before the current one; -1 keeps all.',
    { default: '7' },
  ),
  timeZone: alterable(
    ['table.auto-partition.time-zone'],
    timeZone,
    'The zone of the times that partitions spell, also for `partition.expiration-time`.',
    { default: 'UTC' },
  ),
  expiry: alterable(
    ['partition.expiration-time'],
    positiveDuration,
    'Drop a partition once the time that it spells is this old. One that spells no time stays.',
  ),
  expiryStrategy: alterable(
    ['partition.expiration-strategy'],
    oneOf('values-time'),
    "A partition's age comes from its values. Paimon's update-time is refused.",
    { default: 'values-time' },
  ),
  expiryPattern: alterable(
    ['partition.timestamp-pattern'],
    text,
    'Builds the time from partition columns, as in `$day $hour:00:00`.',
    { otherwise: 'the first partition column' },
  ),
  expiryFormatter: alterable(['partition.timestamp-formatter'], timePattern, 'How that time is spelt.', {
    otherwise: 'yyyy-MM-dd, with or without a time',
  }),
};
