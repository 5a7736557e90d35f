import assert from 'node:assert/strict';
import { test } from 'node:test';
import { defineTable } from '../index.js';
import { define, INT, refuses, STRING } from '../testing/tables.js';

const log = { primaryKey: [] };
const daily = { primaryKey: ['day', 'id'], partitionKey: ['day'] };
const aggregation = { 'merge-engine': 'aggregation' };
const partial = { 'merge-engine': 'partial-update' };
const grouped = { ...partial, 'fields.rev.sequence-group': 'qty' };
const nested = { ...aggregation, 'fields.lots.agg': 'nested_update' };
const versioned = (column) => ({
  'table.merge-engine': 'versioned',
  'table.merge-engine.versioned.ver-column': column,
});
const auto = { 'table.auto-partition.enabled': 'true' };
const settingsOf = (...args) => define(...args).definition.settings;

test('a table with no options', () => {
  const { definition, notices } = define({}, daily);
  assert.deepEqual(notices, []);
  assert.deepEqual(definition.settings, {
    buckets: 1,
    bucketKey: [0],
    replicas: 1,
    merge: {
      engine: 'last_row',
      sequence: [],
      sequenceDescending: false,
      groups: [],
      aggregates: [],
      deletes: 'allow',
      retractions: 'allow',
      removeRecordOnDelete: false,
    },
    changelogImage: 'full',
    compression: 'zstd',
    logTtlMs: 7 * 86_400_000,
    rowTtlMs: 0,
  });
  assert.deepEqual(definition.schemas[0].columns[1], { id: 1, name: 'day', type: { ...STRING, notNull: true } });
  assert.deepEqual(settingsOf({}, log).bucketKey, []);
});

test('options become settings, and a definition is plain JSON', () => {
  const options = {
    ...auto,
    'table.row.ttl': '1h',
    'table.changes.publish': 'true',
    'table.changes.format': 'msgpack',
    'auto-increment.fields': 'rev',
    'table.log.arrow.compression.type': 'LZ4_FRAME',
    'partition.expiration-time': '1d',
  };
  const { definition } = define(options, daily);
  const { rowTtlMs, publishChanges, autoIncrement, compression, autoPartition } = definition.settings;
  assert.deepEqual(
    [rowTtlMs, publishChanges, autoIncrement, compression],
    [3_600_000, 'msgpack', { column: 4, segmentMax: 100_000 }, 'lz4'],
  );
  assert.deepEqual(autoPartition, {
    column: 1,
    unit: 'DAY',
    format: 'yyyyMMdd',
    precreate: 2,
    retention: 7,
    timeZone: 'UTC',
  });
  assert.deepEqual(JSON.parse(JSON.stringify(definition)), definition);
});

test("the cluster's replicas are a default, and a dynamic bucket count is fixed with a notice", () => {
  const replicasOf = (options) =>
    defineTable({ columns: [{ name: 'a', type: INT }], primaryKey: [], partitionKey: [], options }, { replicas: 3 })
      .definition.settings.replicas;
  assert.deepEqual([replicasOf([]), replicasOf([['table.replication.factor', '1']])], [3, 1]);
  const { definition, notices } = define({ bucket: '-1' });
  assert.deepEqual([definition.settings.buckets, notices.length], [8, 1]);
});

test("Fluss's and Paimon's spellings give one model", () => {
  const fluss = settingsOf(
    { 'bucket.num': '3', 'bucket.key': 'id', 'table.delete.behavior': 'ignore', ...versioned('rev') },
    daily,
  );
  const paimon = settingsOf(
    {
      bucket: '3',
      'bucket-key': 'id',
      'ignore-delete': 'true',
      'sequence.field': 'rev',
      'primary-key': 'day, id',
      partition: 'day',
    },
    log,
  );
  assert.deepEqual(fluss, paimon);
});

test('an explicit delete is allowed under every engine, and retractions follow the peers', () => {
  for (const [options, retractions, removeRecordOnDelete = false] of [
    [versioned('rev'), 'ignore'],
    [{ 'sequence.field': 'rev' }, 'allow'],
    [{ 'table.merge-engine': 'first_row' }, 'ignore'],
    [{ 'merge-engine': 'first-row' }, 'disable'],
    [partial, 'disable'],
    [grouped, 'allow'],
    [{ ...partial, 'partial-update.remove-record-on-delete': 'true' }, 'allow', true],
    [aggregation, 'allow'],
    [{ 'table.merge-engine': 'aggregation', 'table.delete.behavior': 'allow' }, 'allow', true],
  ]) {
    const { merge } = settingsOf(options);
    assert.deepEqual(
      [merge.deletes, merge.retractions, merge.removeRecordOnDelete],
      ['allow', retractions, removeRecordOnDelete],
    );
  }
});

/** Each is the words that the error must hold, the options, and how the table differs from stock. */
const refusals = {
  keys: [
    ["did you mean 'day'", {}, { primaryKey: ['dya'] }],
    ['twice', {}, { primaryKey: ['id', 'id'] }],
    ["'lots'", {}, { primaryKey: ['lots'] }],
    ["'lots'", {}, { ...log, partitionKey: ['lots'] }],
    ["'lots'", { 'bucket.key': 'lots' }, log],
    ['VARIANT', {}, { types: { id: { kind: 'VARIANT' } } }],
    ["'day'", {}, { partitionKey: ['day'] }],
    ["'id'", {}, { partitionKey: ['id'] }],
    ["'qty'", { 'bucket.key': 'qty' }],
    ["'day'", { 'bucket-key': 'day' }, daily],
    ["'ghost'", { 'bucket.key': 'ghost' }, log],
    ['disagrees', { 'primary-key': 'day' }],
    [
      'computed',
      {},
      {
        columns: [
          { name: 'a', type: INT },
          { name: 'id', expression: 'a + 1' },
        ],
      },
    ],
  ],
  columns: [
    ['__offset', {}, { types: { __offset: INT } }],
    ['_change_type', {}, { types: { _change_type: INT } }],
    ['column name', {}, { types: { '': INT } }],
    [
      'twice',
      {},
      {
        columns: [
          { name: 'id', type: INT },
          { name: 'id', expression: '1' },
        ],
      },
    ],
    ['stored column', {}, { ...log, columns: [{ name: 'a', expression: '1' }] }],
    ['at most 2000', {}, { columns: Array.from({ length: 2001 }, (_, index) => ({ name: `c${index}`, type: INT })) }],
    ['the limit is', {}, { comment: 'x'.repeat(600_000) }],
    ['precision', {}, { types: { a: { kind: 'DECIMAL', precision: 39, scale: 0 } } }],
    ['scale', {}, { types: { a: { kind: 'DECIMAL', precision: 3, scale: 4 } } }],
    ['precision', {}, { types: { a: { kind: 'ARRAY', element: { kind: 'TIMESTAMP', precision: 10 } } } }],
    ['length', {}, { types: { a: { kind: 'CHAR', length: 0 } } }],
    [
      "two fields named 'x'",
      {},
      {
        types: {
          a: {
            kind: 'ROW',
            fields: [
              { name: 'x', type: INT },
              { name: 'x', type: INT },
            ],
          },
        },
      },
    ],
    [
      'nested',
      {},
      {
        types: {
          a: Array(50_000)
            .fill(0)
            .reduce((element) => ({ kind: 'ARRAY', element }), INT),
        },
      },
    ],
    ['watermark', {}, { watermark: { column: 'qty', expression: 'qty' } }],
    ["'ghost'", {}, { watermark: { column: 'ghost', expression: 'ghost' } }],
  ],
  engines: [
    ['primary key', { 'table.merge-engine': 'first_row' }, log],
    ['table.delete.behavior', { 'table.delete.behavior': 'ignore' }, log],
    ['table.row.ttl', { 'table.row.ttl': '1d' }, log],
    ['ver-column', { 'table.merge-engine': 'versioned' }],
    ['needs the merge engine versioned', { 'table.merge-engine.versioned.ver-column': 'rev' }],
    ["'ghost'", versioned('ghost')],
    ["'shop'", versioned('shop')],
    ['disagrees', { ...versioned('rev'), 'sequence.field': 'qty' }],
    ['table.delete.behavior', { 'table.merge-engine': 'first_row', 'table.delete.behavior': 'allow' }],
    ['sequence.field', { 'merge-engine': 'first-row', 'sequence.field': 'rev' }],
    ["'ghost'", { 'sequence.field': 'ghost' }],
    ['distinct', { 'sequence.field': 'rev,rev' }],
    ['rowkind.field', { 'rowkind.field': 'qty' }],
    ['ignore-delete', { ...partial, 'ignore-delete': 'true', 'partial-update.remove-record-on-delete': 'true' }],
    ['needs the merge engine', { 'aggregation.remove-record-on-delete': 'true' }],
  ],
  aggregates: [
    ['median', { ...aggregation, 'fields.qty.agg': 'median' }],
    ['needs the merge engine', { 'fields.qty.agg': 'sum' }],
    ["'ghost'", { ...aggregation, 'fields.ghost.agg': 'sum' }],
    ["'id'", { ...aggregation, 'fields.id.agg': 'max' }],
    ["'rev'", { ...aggregation, 'sequence.field': 'rev', 'fields.rev.agg': 'max' }],
    ["'day'", { ...aggregation, 'fields.default-aggregate-function': 'sum' }],
    ...['sum', 'product', 'max', 'listagg', 'bool_or', 'merge_map', 'rbm64'].map((name) => [
      "'lots'",
      { ...aggregation, 'fields.lots.agg': name },
    ]),
    ["'bits'", { ...aggregation, 'fields.bits.agg': 'rbm32' }, { types: { bits: { kind: 'BYTES', length: 9 } } }],
    ['delimiter', { ...aggregation, 'fields.shop.agg': 'listagg', 'fields.shop.listagg.delimiter': '' }],
    ['listagg or collect', { ...aggregation, 'fields.qty.agg': 'sum', 'fields.qty.distinct': 'true' }],
    ["did you mean 'lot'", { ...nested, 'fields.lots.nested-key': 'lots' }],
    ['nested-key', { ...nested, 'fields.lots.nested-sequence-field': 'age' }],
    ['wal', { ...aggregation, 'table.changelog.image': 'wal' }],
  ],
  'sequence groups': [
    ["'ghost'", { ...partial, 'fields.ghost.sequence-group': 'qty' }],
    ["'ghost'", { ...partial, 'fields.rev.sequence-group': 'qty,ghost' }],
    ["'qty'", { ...grouped, 'fields.seen.sequence-group': 'qty' }],
    ["'id'", { ...partial, 'fields.rev.sequence-group': 'id' }],
    ["'id'", { ...partial, 'fields.id.sequence-group': 'qty' }],
    ["'shop'", { ...grouped, 'fields.shop.aggregate-function': 'max' }],
    ['sequence groups', { ...grouped, 'partial-update.remove-record-on-delete': 'true' }],
    ["'qty'", { ...grouped, 'partial-update.remove-record-on-sequence-group': 'qty' }],
  ],
  'auto-increment': [
    ['auto-increment', { 'auto-increment.fields': 'qty' }, log],
    ...['id', 'shop', 'qty,rev', 'ghost'].map((names) => [names, { 'auto-increment.fields': names }]),
    ['auto-increment', { 'auto-increment.fields': 'rev', 'sequence.field': 'rev' }],
  ],
  partitions: [
    ['partition key', auto],
    ['table.auto-partition.key', auto, { ...log, partitionKey: ['shop', 'day'] }],
    ["'shop'", { ...auto, 'table.auto-partition.key': 'shop' }, daily],
    [
      'num-precreate',
      { ...auto, 'table.auto-partition.key': 'day', 'table.auto-partition.num-precreate': '1' },
      { ...log, partitionKey: ['shop', 'day'] },
    ],
    [
      'time-unit',
      { ...auto, 'table.auto-partition.time-unit': 'hour' },
      { ...daily, types: { day: { kind: 'DATE' } } },
    ],
    ['time-format', { ...auto, 'table.auto-partition.time-format': 'yyyy-MM' }, daily],
    ['cannot hold', auto, { ...daily, types: { day: { kind: 'CHAR', length: 6 } } }],
    ['timestamp-pattern', { 'partition.expiration-time': '1d', 'partition.timestamp-pattern': '$shop' }, daily],
  ],
};

for (const [subject, cases] of Object.entries(refusals)) {
  test(`the rules for ${subject}`, () => {
    for (const [words, options, changes] of cases) refuses(() => define(options, changes), words);
  });
}
