// The options that shape a table.
import { type AggregateName, defaultTombstoneTtlDays, ingestFormats, limits, mergeEngines } from '@millrace/model';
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
    `How many buckets hold the rows. A change [copies the table](tables.md#the-bucket-count). Paimon's dynamic count, -1, becomes ${dynamicBuckets}.`,
    { default: '1' },
  ),
  bucketKey: frozen(
    ['bucket.key', 'bucket-key'],
    columnNames,
    "The columns whose hash picks a row's bucket. They must be in the primary key, if there is one, and must not be partition columns.",
    { otherwise: 'the primary key without the partition columns' },
  ),
  primaryKey: frozen(['primary-key'], columnNames, 'Another way to write the PRIMARY KEY clause.'),
  partitionKey: frozen(['partition'], columnNames, 'Another way to write the PARTITIONED BY clause.'),
  replicas: frozen(['table.replication.factor'], integer(1, 5), 'How many NATS servers hold the log.', {
    otherwise: "the nodes' `--replicas`",
  }),
  standbys: alterable(
    ['table.standby.replicas'],
    integer(0, 1),
    'With 1, a [second node](operations.md#standbys) keeps a copy of each bucket, so that it can take over sooner.',
    { default: '0' },
  ),
  compression: alterable(
    ['table.log.arrow.compression.type'],
    choice({ zstd: 'zstd', lz4: 'lz4', lz4_frame: 'lz4', none: 'none' }),
    'How new log batches of 8 KiB or more are compressed.',
    { default: 'zstd' },
  ),
  logTtl: alterable(
    ['table.log.ttl'],
    duration,
    'How long the log keeps a change; 0 is for ever. A log table loses the row then, and a key table keeps it.',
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
    'With `wal`, an update logs only its +U, without the old row. An aggregation table cannot use `wal`.',
    { default: 'full' },
  ),
  publishChanges: alterable(['table.changes.publish'], flag, 'Publish every change on the `changes` subject.', {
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
    'The source tables whose change events are applied. A name may start with its database or schema, and each part may end in `*`.',
    { otherwise: 'all' },
  ),
  ingestDecimals: alterable(
    ['table.ingest.decimals'],
    oneOf('string', 'base64'),
    "How Debezium events without a schema encode a DECIMAL. With `base64`, the column must have the source's scale.",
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

const engineNames = Object.keys(mergeEngines) as (keyof typeof mergeEngines)[];
const engines = choice(
  Object.fromEntries(engineNames.flatMap((name) => mergeEngines[name].spellings.map((word) => [word, name]))),
);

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
    'The columns that give the true order of the writes to a key. NULL is oldest, and of equal values the later write wins.',
  ),
  sequenceOrder: frozen(
    ['sequence.field.sort-order'],
    oneOf('ascending', 'descending'),
    'With `descending`, a smaller value counts as newer.',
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
    'Under partial-update, a -D removes the row, and a -U does nothing.',
    { default: 'false' },
  ),
  groupRemoves: frozen(
    ['partial-update.remove-record-on-sequence-group'],
    columnNames,
    'A -D removes the row if it is not late for one of these sequence groups. Name each group by its sequence column.',
  ),
  aggregationRemoves: frozen(
    ['aggregation.remove-record-on-delete'],
    flag,
    'Under aggregation, a -D removes the row instead of retracting its values.',
    { default: 'false' },
  ),
  defaultAggregate: frozen(
    ['fields.default-aggregate-function'],
    aggregateNames,
    'The aggregate function of each column that has none of its own.',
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
    otherwise: '[depends on the engine](merge-engines.md#deletes-and-retractions)',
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
    'Fields that order the versions of an element. An older version does not replace a newer one.',
  ),
  nestedNullKey: alterable(
    ['nested-key-null-strategy'],
    oneOf('merge', 'ignore', 'error'),
    'Whether an element with NULL in its nested key is merged like any other, skipped, or refused.',
    { default: 'merge' },
  ),
  countLimit: alterable(
    ['count-limit'],
    integer(1),
    'The most elements that nested_update keeps. A full array still takes updates of the elements that it has.',
  ),
  sequenceGroup: alterable(
    ['sequence-group'],
    columnNames,
    'Under partial-update, the columns for which `<column>` is the sequence. `<column>` may list several, with commas between.',
  ),
};

const periods = choice({ hour: 'HOUR', day: 'DAY', month: 'MONTH', quarter: 'QUARTER', year: 'YEAR' });

export const partitionOptions = {
  auto: alterable(['table.auto-partition.enabled'], flag, 'Create a partition for each period, and drop old ones.', {
    default: 'false',
  }),
  autoKey: alterable(['table.auto-partition.key'], columnName, 'The partition column that holds the time.', {
    otherwise: 'the only partition column',
  }),
  unit: alterable(['table.auto-partition.time-unit'], periods, 'The period of one partition.', { default: 'day' }),
  format: alterable(['table.auto-partition.time-format'], timePattern, 'The format of the partition values.', {
    otherwise: 'yyyyMMddHH, yyyyMMdd, yyyyMM, yyyyQ or yyyy; yyyy-MM-dd for a DATE',
  }),
  precreate: alterable(
    ['table.auto-partition.num-precreate'],
    integer(0, 1000),
    'For how many periods partitions are created in advance, counting the current period.',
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
    'The time zone of the partition values. It applies to `partition.expiration-time` too.',
    { default: 'UTC' },
  ),
  expiry: alterable(
    ['partition.expiration-time'],
    positiveDuration,
    'Drop a partition once the time in its values is this old. A partition whose values are not a time stays.',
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
    "How to build a partition's time from its columns, as in `$day $hour:00:00`.",
    { otherwise: 'the first partition column' },
  ),
  expiryFormatter: alterable(['partition.timestamp-formatter'], timePattern, 'The format of that time.', {
    otherwise: 'yyyy-MM-dd, with or without a time',
  }),
};
