import assert from 'node:assert/strict';
import { test } from 'node:test';
import { limits } from '@millrace/model';
import fc from 'fast-check';
import { checkNewPartition, partitionMatcher, partitionName, partitionPlan, partitionValues } from '../index.js';
import { define, described, INT, refuses } from '../testing/tables.js';

const seeded = { seed: 5, numRuns: 200 };
const at = Date.parse;
const partitioned = (partitionKey, options = {}, types = {}) =>
  define(options, { primaryKey: [], partitionKey, types }).definition;
const auto = (options) =>
  Object.fromEntries(
    Object.entries({ enabled: true, ...options }).map(([name, value]) => [`table.auto-partition.${name}`, `${value}`]),
  );

/** The plan for a table with `existing` partitions, each of one value or a list, by value. */
function plan(table, now, existing = []) {
  const { create, drop } = partitionPlan(
    described(
      table,
      existing.map((values) => [values].flat()),
    ),
    now,
  );
  return { create: create.flat(), drop: drop.map((id) => existing[id - 1]) };
}

test('a spec becomes canonical values in the order of the key', () => {
  const table = partitioned(['day', 'qty'], {}, { day: { kind: 'DATE' } });
  assert.deepEqual(
    partitionValues(table, [
      ['qty', '007'],
      ['day', '2025-3-9'],
    ]),
    ['2025-03-09', '7'],
  );
  const matches = partitionMatcher(table, [['qty', '+7']]);
  assert.deepEqual([matches(['2025-03-09', '7']), matches(['2025-03-09', '70'])], [true, false]);
  for (const [spec, words] of [
    [[['qty', '7']], "'day' needs a value"],
    [[['qty', 'x']], "'qty'"],
    [[['shop', 'x']], "'shop' is not a partition column"],
    [
      [
        ['qty', '1'],
        ['qty', '1'],
      ],
      'twice',
    ],
  ]) {
    refuses(() => partitionValues(table, spec), words, 'INVALID_PARTITION');
  }
  refuses(() => partitionValues(partitioned([]), []), 'no partition key');
  refuses(() => checkNewPartition(table, ['2025-3-9', '7'], 0), "'2025-03-09'", 'INVALID_PARTITION');
  refuses(() => checkNewPartition(table, ['2025-03-09'], 0), '2 values');
});

test('values may hold any character, and their name says which they are', () => {
  const table = partitioned(['shop', 'day']);
  assert.equal(partitionName(table, ['a b.é', 'x/day=y%']), 'shop=a b.é/day=x%2Fday%3Dy%25');
  const text = fc.string({ unit: fc.constantFrom(...'/=%2F,$ \n\0😀') });
  const property = fc.property(text, text, (...values) => {
    checkNewPartition(table, values, 0);
    assert.deepEqual(
      partitionName(table, values)
        .split('/')
        .map((part) => decodeURIComponent(part.split('=')[1])),
      values,
    );
  });
  fc.assert(property, seeded);
  refuses(() => checkNewPartition(table, ['x'.repeat(201), ''], 0), 'longer than 200');
});

test('the clock creates the current and next periods, and drops those past retention', () => {
  const now = at('2024-12-31T23:30Z');
  for (const [unit, dropped, kept, ...created] of [
    ['hour', '2024123120', '2024123121', '2024123123', '2025010100'],
    ['day', '20241228', '20241229', '20241231', '20250101'],
    ['month', '202409', '202410', '202412', '202501'],
    ['quarter', '20241', '20242', '20244', '20251'],
    ['year', '2021', '2022', '2024', '2025'],
  ]) {
    for (const types of [{}, { day: INT }]) {
      const table = partitioned(['day'], auto({ 'time-unit': unit, 'num-retention': 2 }), types);
      assert.deepEqual(plan(table, now, [dropped, kept, '0']), { create: created, drop: [dropped] });
      assert.deepEqual(plan(table, now, created), { create: [], drop: [] });
    }
  }
  assert.deepEqual(
    plan(partitioned(['day'], auto({ 'num-retention': -1 }), { day: { kind: 'DATE' } }), now, ['0001-01-01']),
    { create: ['2024-12-31', '2025-01-01'], drop: [] },
  );
});

test('periods follow the time zone and its changes of clock', () => {
  for (const [zone, unit, now, ...created] of [
    ['Asia/Shanghai', 'day', '2025-05-31T16:00Z', '20250601', '20250602', '20250603'],
    ['GMT-8', 'day', '2025-06-01T07:59Z', '20250531', '20250601', '20250602'],
    ['+05:45', 'hour', '2025-06-01T00:15Z', '2025060106', '2025060107', '2025060108'],
    ['Europe/Oslo', 'day', '2025-03-29T22:30Z', '20250329', '20250330', '20250331'],
    ['Europe/Oslo', 'hour', '2025-03-30T00:30Z', '2025033001', '2025033003', '2025033004'],
    ['Europe/Oslo', 'hour', '2025-10-26T00:30Z', '2025102602', '2025102603', '2025102604'],
    ['Australia/Lord_Howe', 'hour', '2025-10-04T15:15Z', '2025100501', '2025100502', '2025100503'],
  ]) {
    const table = partitioned(['day'], auto({ 'time-zone': zone, 'time-unit': unit, 'num-precreate': 3 }));
    assert.deepEqual(plan(table, at(now)).create, created, `${zone} ${now}`);
  }
  const hourly = partitioned(['day'], auto({ 'time-zone': 'Europe/Oslo', 'time-unit': 'hour', 'num-retention': 1 }));
  assert.deepEqual(plan(hourly, at('2025-03-30T01:30Z'), ['2025033000', '2025033001']).drop, ['2025033000']);
});

test('the current hour is the one that Intl shows, and a plan that is carried out leaves nothing to do', () => {
  const zones = fc.constantFrom('UTC', 'America/St_Johns', 'Pacific/Chatham', 'Europe/Dublin', 'America/Santiago');
  const property = fc.property(zones, fc.integer({ min: at('2020'), max: at('2030') }), (timeZone, now) => {
    const table = partitioned(['day'], auto({ 'time-zone': timeZone, 'time-unit': 'hour', 'num-retention': 0 }));
    const { create } = plan(table, now);
    assert.equal(create[0], new Date(now).toLocaleString('sv-SE', { timeZone }).replace(/\D/g, '').slice(0, 10));
    for (const value of create) checkNewPartition(table, [value], now);
    assert.deepEqual(plan(table, now, create), { create: [], drop: [] });
  });
  fc.assert(property, seeded);
});

test('a malformed or expired partition cannot be created, and a future one can', () => {
  const table = partitioned(['shop', 'day'], auto({ key: 'day' }));
  const now = at('2025-06-10');
  for (const day of ['20250603', '29990405']) checkNewPartition(table, ['x', day], now);
  for (const day of ['2999-04-05', '20250631', '20250602', '19700101', '']) {
    refuses(() => checkNewPartition(table, ['x', day], now), `day=${day}`, 'INVALID_PARTITION');
  }
  assert.deepEqual(plan(table, now).create, []);
});

test('a format of its own orders by time, not by text', () => {
  const table = partitioned(['day'], auto({ 'time-format': "dd.MM.yyyy'd'", 'num-retention': 1, 'num-precreate': 1 }));
  assert.deepEqual(plan(table, at('2025-06-01'), ['30.05.2025d', '31.05.2025d', '02.06.2025d', '01x01x2020d']), {
    create: ['01.06.2025d'],
    drop: ['30.05.2025d'],
  });
});

test('a plan stays within the limit on partitions', () => {
  const existing = Array.from({ length: limits.partitionsMax - 1 }, (_, index) => `p${index}`);
  assert.deepEqual(plan(partitioned(['day'], auto({})), at('2025-06-01'), existing).create, ['20250601']);
});

const expiring = (options) => ({ 'partition.expiration-time': '7d', ...options });

test('partitions expire by the time that they spell, and others stay', () => {
  const now = at('2025-06-10');
  assert.deepEqual(
    plan(partitioned(['day'], expiring()), now, ['2025-06-02', '2025-06-02 23:59:59', '2025-06-03', 'old']).drop,
    ['2025-06-02', '2025-06-02 23:59:59'],
  );
  const compact = expiring({ 'partition.timestamp-formatter': 'yyyyMMdd[HH]' });
  assert.deepEqual(plan(partitioned(['day'], compact), now, ['20250602', '2025060223', '20250603']).drop, [
    '20250602',
    '2025060223',
  ]);
  assert.deepEqual(plan(partitioned(['day'], compact, { day: { kind: 'DATE' } }), now, ['2025-06-02']).drop, [
    '2025-06-02',
  ]);
  assert.deepEqual(
    plan(partitioned(['day'], expiring({ 'table.auto-partition.time-zone': '+01:00' })), now, ['2025-06-03']).drop,
    ['2025-06-03'],
  );
  refuses(() => checkNewPartition(partitioned(['day'], compact), ['19700101'], now), 'expired', 'INVALID_PARTITION');
});

test('expiry picks the right partition when values hold delimiters', () => {
  const table = partitioned(
    ['shop', 'day', 'day_hour'],
    expiring({ 'partition.timestamp-pattern': '$day $day_hour:00:00' }),
    { day_hour: INT },
  );
  const existing = [
    ['a,b', '2025-06-03', '5'],
    ['a', 'b,2025-06-03', '5'],
    ['$day', '2025-06-03', '6'],
    ['a', '$shop', '1'],
  ];
  assert.deepEqual(plan(table, at('2025-06-10T06:00Z'), existing).drop, [existing[0]]);
});

test('the clock creates no partition that expiry would drop at once', () => {
  const table = partitioned(['day'], {
    ...auto({}),
    'partition.expiration-time': '1h',
    'partition.timestamp-formatter': 'yyyyMMdd',
  });
  assert.deepEqual(plan(table, at('2025-06-10T12:00Z')).create, ['20250611']);
});
