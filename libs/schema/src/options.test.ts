import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertPageIsCurrent } from '../../../test/support/generated-page.js';
import { parseDuration, readOptions } from './index.js';
import { lakeOptions } from './options/lake-options.js';
import { findOption } from './options/names.js';
import { queryOptions } from './options/query-options.js';
import * as declared from './options/table-options.js';
import { optionsPage } from './testing/options-page.js';
import { define, refuses } from './testing/tables.js';

test('the reference page is current', () => {
  assertPageIsCurrent('options.md', optionsPage);
});

test('every spelling finds its own option, and every default parses', () => {
  for (const group of [
    queryOptions,
    lakeOptions,
    ...Object.values(declared).filter((value) => typeof value === 'object'),
  ]) {
    const prefix = group === declared.columnOptions ? 'fields.a.b.' : '';
    for (const option of Object.values(group)) {
      for (const name of option.names)
        assert.deepEqual(findOption(prefix + name), prefix ? { option, column: 'a.b' } : { option });
      if (option.default !== undefined) assert.notEqual(option.type.parse(option.default), undefined);
    }
  }
});

test('durations', () => {
  const texts = ['0', '250', '250ms', '30s', '3min', '3 m', ' 1 H ', '7 days'];
  assert.deepEqual(texts.map(parseDuration), [0, 250, 250, 30_000, 180_000, 180_000, 3_600_000, 604_800_000]);
  for (const text of ['', 'soon', '-1s', '1.5h', '3 weeks', `${'9'.repeat(30)}d`])
    assert.equal(parseDuration(text), undefined);
});

test('a misspelt name is an error that suggests the right one', () => {
  for (const [wrong, right] of [
    ['buckets', 'bucket'],
    ['bucket_num', 'bucket.num'],
    ['table.bucket.num', 'bucket.num'],
    ['log.ttl', 'table.log.ttl'],
    ['Merge-Engine', 'merge-engine'],
    ['table.delete.behaviour', 'table.delete.behavior'],
    ['sequence.fields', 'sequence.field'],
    ['write-onyl', 'write-only'],
    ['scan.startup.mod', 'scan.startup.mode'],
    ['partition.expiration.time', 'partition.expiration-time'],
    ['fields.qty.aggregate-funtion', 'fields.qty.aggregate-function'],
    ['field.qty.agg', 'fields.qty.agg'],
    ['fields.shop.listagg.delimeter', 'fields.shop.listagg.delimiter'],
  ]) {
    refuses(() => define({ [wrong]: '1' }), `'${wrong}'; did you mean '${right}'?`, 'INVALID_OPTION');
  }
  for (const name of ['table.colour', 'fields.qty.colour', 'fields.agg'])
    refuses(() => define({ [name]: 'x' }), name, 'INVALID_OPTION');
});

test('a bad value is an error that names the option', () => {
  for (const [name, value] of [
    ['table.log.ttl', 'soon'],
    ['bucket.num', '0'],
    ['bucket', '4097'],
    ['bucket', '1e1'],
    ['bucket-key', 'id,,day'],
    ['table.replication.factor', '6'],
    ['table.changes.publish', 'yes'],
    ['table.changes.format', 'constructor'],
    ['table.auto-partition.time-zone', 'Mars/Olympus'],
    ['partition.timestamp-formatter', 'YYYY-ww'],
    ['partition.expiration-strategy', 'update-time'],
    ['snapshot.time-retained', 'long'],
    ['scan.partitions', 'newest'],
  ]) {
    refuses(() => define({ [name]: value }), `'${name}' must be`, 'INVALID_OPTION');
  }
  refuses(() => define({ 'merge-engine': 'agregation' }), "did you mean 'aggregation'?");
});

test('spellings may repeat each other but not disagree', () => {
  assert.equal(
    define({ bucket: '4', 'bucket.num': '04', 'merge-engine': 'first-row', 'table.merge-engine': 'FIRST_ROW' })
      .definition.settings.buckets,
    4,
  );
  refuses(() => define({ bucket: '4', 'bucket.num': '5' }), "disagrees with 'bucket'");
  refuses(() => define({ 'ignore-delete': 'true', 'table.delete.behavior': 'allow' }), 'disagrees');
  refuses(
    () => define({ 'merge-engine': 'aggregation', 'fields.qty.agg': 'sum', 'fields.qty.aggregate-function': 'max' }),
    'disagrees',
  );
});

test('options that do nothing here are stored with a notice, and foreign keys without one', () => {
  for (const name of [
    'write-only',
    'connector',
    'changelog-producer',
    'delete-file.thread-num',
    'scan.parallelism',
    'client.writer.acks',
    'table.log.format',
    'record-level.expire-time',
  ]) {
    const { definition, notices } = define({ [name]: 'true' });
    assert.deepEqual([definition.options, notices.map((notice) => notice.includes(name))], [[[name, 'true']], [true]]);
  }
  assert.deepEqual(define({ 'team.colour': 'teal', owner: 'ops', constructor: 'x' }).notices, []);
  assert.match(define({ 'partition.expiration-time': '7d' }).notices[0], /no partition key/);
});

const daily = { primaryKey: ['id', 'day'], partitionKey: ['day'] };
const hinted = (hints, options = {}) => readOptions(define(options, daily).definition, Object.entries(hints));

test('a hint overrides the options of the table, in any spelling', () => {
  const table = {
    'scan.startup.mode': 'earliest',
    'lookup.cache': 'PARTIAL',
    'lookup.partial-cache.max-rows': '5',
    'write-only': 'true',
  };
  const hints = { 'scan.mode': 'latest', 'lookup.partial-cache.expire-after-write': '1h', 'scan.parallelism': '3' };
  assert.deepEqual(hinted(hints, table), {
    options: {
      startup: { mode: 'latest' },
      partitionRefreshMs: 3_600_000,
      lookupWaitMs: 3_600_000,
      insertIfNotExists: false,
      lookupCache: { rowsMax: 5, expireAfterWriteMs: 3_600_000, cacheMissing: true },
      sinkIgnoresDeletes: false,
      dynamicPartitionOverwrite: true,
    },
    notices: ["option 'scan.parallelism' has no effect in Millrace"],
  });
});

test('a read may start at a time, and choose partitions', () => {
  for (const time of ['1000', '1970-01-01 00:00:01', '1970-01-01T01:00:01+01:00']) {
    assert.deepEqual(hinted({ 'scan.startup.timestamp': time }).options.startup, {
      mode: 'timestamp',
      timestampMs: 1000,
    });
  }
  for (const [text, choice] of [
    ['max_two_pt()', { kind: 'greatest', count: 2, columns: [] }],
    ['day=max_pt()', { kind: 'greatest', count: 1, columns: ['day'] }],
    ['day=mon; day=a=b', { kind: 'listed', specs: [[['day', 'mon']], [['day', 'a=b']]] }],
  ]) {
    assert.deepEqual(hinted({ 'scan.partitions': text }).options.partitions, choice);
  }
});

test('a hint that cannot be honoured is refused', () => {
  refuses(() => hinted({ 'scan.startup.mode': 'timestamp' }), 'scan.startup.timestamp');
  refuses(() => hinted({ 'scan.partitions': 'dya=mon' }), "did you mean 'day'");
  refuses(() => hinted({ 'lookup.cahce': 'partial' }), "did you mean 'lookup.cache'");
  refuses(() => hinted({ bucket: '2' }), 'cannot stand in a hint');
  refuses(() => hinted({ 'scan.watermark': 'spring' }), 'scan.watermark', 'UNSUPPORTED');
  refuses(() => define({ 'scan.partitions': 'max_pt()' }), 'no partition key');
  refuses(() => define({ 'lookup.insert-if-not-exists': 'true' }, { primaryKey: [] }), 'primary key');
});
