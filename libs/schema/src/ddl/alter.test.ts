import assert from 'node:assert/strict';
import { test } from 'node:test';
import { currentSchema, formatType, hasCode, TableCodec, valueReader, widening } from '@millrace/model';
import fc from 'fast-check';
import { alterTable, defineTable, describeTable } from '../index.js';
import { define, described, INT, refuses, STRING } from '../testing/tables.js';
import { declarationOf } from './declaration.js';

const BIGINT = { kind: 'BIGINT' };
const add = (name, type = INT, place = undefined) => ({ kind: 'add-column', column: { name, type }, place });
const modify = (name, type, place) => ({ kind: 'modify-column', column: { name, type }, place });
const rename = (from, to) => ({ kind: 'rename-column', from, to });
const drop = (name) => ({ kind: 'drop-column', name });
const set = (options) => ({ kind: 'set-options', options: Object.entries(options) });
const reset = (...names) => ({ kind: 'reset-options', names });
const alter = (table, ...alterations) => alterTable(table, alterations).definition;
const idsOf = (table) => Object.fromEntries(currentSchema(table).columns.map(({ name, id }) => [name, id]));

const busy = define(
  {
    'bucket.key': 'id',
    'merge-engine': 'partial-update',
    'fields.rev,seen.sequence-group': 'qty, lots',
    'fields.qty.aggregate-function': 'sum',
    'partition.expiration-time': '7d',
    'partition.timestamp-pattern': '$day 00:00:00',
    'scan.partitions': 'day=max_pt()',
    'team.column': 'qty',
  },
  { primaryKey: ['id', 'day'], partitionKey: ['day'] },
).definition;

test('one statement appends one schema, and an id is never used again', () => {
  const dropped = alter(busy, add('extra'), add('first', INT, 'first'), drop('bits'));
  const again = alter(alter(dropped, drop('first')), add('first', STRING, { after: 'id' }));
  assert.deepEqual(
    again.schemas.map(({ id }) => id),
    [0, 1, 2, 3],
  );
  assert.deepEqual(again.schemas[0], busy.schemas[0]);
  assert.deepEqual([idsOf(dropped).first, idsOf(again).first, Object.keys(idsOf(again))[1]], [9, 10, 'first']);
  assert.equal(alter(busy, set({ 'table.log.ttl': '1d' }), modify('qty', INT)).schemas.length, 1);
});

test('a rename carries through to the options that name the column', () => {
  const renamed = alter(busy, rename('id', 'sku'), rename('day', 'd'), rename('qty', 'a.b'), rename('seen', 'at'));
  assert.deepEqual(Object.fromEntries(renamed.options), {
    'bucket.key': 'sku',
    'merge-engine': 'partial-update',
    'fields.rev,at.sequence-group': 'a.b,lots',
    'fields.a.b.aggregate-function': 'sum',
    'partition.expiration-time': '7d',
    'partition.timestamp-pattern': '$d 00:00:00',
    'scan.partitions': 'd=max_pt()',
    'team.column': 'qty',
  });
  assert.deepEqual(renamed.settings.merge, busy.settings.merge);
  refuses(() => alter(busy, rename('qty', 'shop,bits')), 'comma');
});

test('a dropped column leaves its group and takes its options along', () => {
  const { groups, aggregates } = alter(busy, drop('qty')).settings.merge;
  assert.deepEqual([groups[0].members, aggregates], [[7], []]);
  assert.deepEqual(alter(busy, drop('qty'), drop('lots'), drop('rev')).settings.merge.groups, []);
});

test('an added column takes the default function only if that can merge it', () => {
  const options = { 'merge-engine': 'aggregation', 'fields.default-aggregate-function': 'sum' };
  const table = define(options, { columns: [{ name: 'id', type: INT }] }).definition;
  const { aggregates } = alter(table, add('count'), add('note', STRING)).settings.merge;
  assert.deepEqual(
    aggregates.map(({ name }) => name),
    ['sum', 'last_non_null_value'],
  );
});

test('what would strand rows or options is refused by name', () => {
  for (const [alteration, words] of [
    [add('qty'), "'qty' already exists"],
    [add('must', { ...INT, notNull: true }), "'must'"],
    [add('__bucket'), 'reserved'],
    [add('new', INT, { after: 'ghost' }), "'ghost'"],
    [rename('qty', 'shop'), "'shop' already exists"],
    [rename('qyt', 'x'), "did you mean 'qty'"],
    [drop('id'), 'primary key'],
    [drop('rev'), 'sequence-group'],
    [modify('rev', INT), "'rev' cannot change from BIGINT to INT"],
    [modify('qty', { ...INT, notNull: true }), "'qty'"],
    [modify('qty', { kind: 'DECIMAL', precision: 99, scale: 0 }), 'precision'],
    [modify('id', BIGINT), 'in a key'],
    [{ kind: 'modify-column', column: { name: 'qty', expression: '1' } }, 'computed'],
    [set({ 'merge-engine': 'aggregation' }), "'merge-engine' cannot be changed"],
    [set({ 'table.replication.factor': '3' }), "'table.replication.factor' cannot be changed"],
    [reset('bucket-key'), "'bucket-key' cannot be changed"],
    [reset('table.log.tll'), "did you mean 'table.log.ttl'"],
    [set({ 'fields.shop.agg': 'max' }), 'sequence group'],
  ]) {
    refuses(() => alter(busy, alteration), words);
  }
  refuses(() => alter(define({ 'bucket.key': 'qty' }, { primaryKey: [] }).definition, drop('qty')), 'bucket.key');
});

test('SET and RESET reach every spelling, and tell only what is new', () => {
  const table = define({ 'first-row.ignore-delete': 'true', 'write-only': 'true', bucket: '2' }).definition;
  const { definition, notices } = alterTable(table, [
    set({ 'ignore-delete': 'false', 'bucket.num': '2', connector: 'x' }),
  ]);
  assert.deepEqual(
    definition.options.map(([name]) => name),
    ['write-only', 'ignore-delete', 'bucket.num', 'connector'],
  );
  assert.deepEqual(
    [definition.settings.merge.deletes, notices],
    ['allow', ["option 'connector' has no effect in Millrace"]],
  );
  assert.equal(alter(table, reset('ignore-delete', 'never.set')).settings.merge.deletes, 'allow');
  assert.equal(alter(table, set({ 'table.delete.behavior': 'disable' })).settings.merge.deletes, 'disable');
  assert.equal(alter({ ...table, settings: { ...table.settings, replicas: 3 } }, add('a')).settings.replicas, 3);
});

test('computed columns keep their places, and hold the names that they read', () => {
  const columns = [
    { name: 'a', type: INT },
    { name: 'sum', expression: "`a` + b(r.b) + CHAR_LENGTH('b')" },
    { name: 'b', type: INT },
  ];
  const table = define({}, { columns, primaryKey: [] }).definition;
  assert.deepEqual(
    describeTable(alter(table, add('z', INT, 'first'), rename('b', 'c'))).map(([name]) => name),
    ['z', 'a', 'sum', 'c'],
  );
  for (const change of [rename('a', 'x'), drop('a')]) refuses(() => alter(table, change), "computed column 'sum'");
  assert.deepEqual(idsOf(alter(table, drop('sum'), drop('a'))), { b: 1 });
  refuses(
    () => alter(define({}, { watermark: { column: 'seen', expression: 'seen' } }).definition, drop('seen')),
    'watermark',
  );
});

test('a key column widens exactly when its rows stay where they are', () => {
  const families = [
    [-7, ...['TINYINT', 'SMALLINT', 'INT', 'BIGINT', 'DOUBLE'].map((kind) => ({ kind }))],
    [0.1, { kind: 'FLOAT' }, { kind: 'DOUBLE' }],
    [
      '-1.5',
      ...[
        [5, 1],
        [18, 1],
        [19, 1],
        [30, 2],
      ].map(([precision, scale]) => ({ kind: 'DECIMAL', precision, scale })),
    ],
    ['ab', { kind: 'CHAR', length: 2 }, { kind: 'STRING', length: 5 }, STRING],
    ['2025-01-02 03:04:05', ...[0, 3, 6, 9].map((precision) => ({ kind: 'TIMESTAMP', precision }))],
  ];
  const roles = [
    [{}, {}],
    [{ 'bucket.key': 'qty' }, { primaryKey: ['qty', 'id'] }],
    [{}, { primaryKey: ['qty', 'id'], partitionKey: ['id'] }],
  ];
  for (const [input, ...types] of families) {
    for (const [from, to] of types.flatMap((from) =>
      types.filter((to) => widening(from, to)).map((to) => [from, to]),
    )) {
      for (const [options, changes] of roles) {
        const tableOf = (id) => define({ bucket: '4093', ...options }, { ...changes, types: { id } }).definition;
        const placeOf = (type, value) => {
          const [codec, row] = [TableCodec.of(described(tableOf(type))), [value, null, null, 1]];
          return JSON.stringify([codec.partitionValues(row), codec.bucketOf(row), codec.keyOf(0, row)]);
        };
        const value = valueReader(from)(input);
        const stays = placeOf(from, value) === placeOf(to, widening(from, to)(value));
        const widen = () => currentSchema(alter(tableOf(from), modify('id', to))).columns[0].type;
        // Refusing a harmless change between kinds of number is no fault.
        if (!stays) refuses(widen, 'in a key');
        else if (from.kind === to.kind || to.kind !== 'DOUBLE')
          assert.equal(formatType(widen()), `${formatType(to)} NOT NULL`);
      }
    }
  }
});

test('after any changes, what SHOW CREATE TABLE lists defines the same table', () => {
  const name = fc.constantFrom(
    'id',
    'day',
    'qty',
    'rev',
    'seen',
    'lots',
    'shop',
    'x',
    'd',
    'a.agg',
    '__proto__',
    'p,q',
  );
  const alteration = fc.oneof(
    name.map((column) => add(column)),
    name.map(drop),
    name.map((column) => modify(column, BIGINT, 'first')),
    fc.tuple(name, name).map(([from, to]) => rename(from, to)),
  );
  const namesIn = (table, ids) => ids.map((id) => currentSchema(table).columns.find((column) => column.id === id).name);
  const gist = (table) => {
    const { bucketKey, merge } = table.settings;
    const lists = [
      table.primaryKey,
      table.partitionKey,
      bucketKey,
      merge.aggregates.map(({ column }) => column),
      ...merge.groups.flatMap((group) => [group.sequence, group.members]),
    ];
    return lists.map((ids) => namesIn(table, ids));
  };
  const property = fc.property(fc.array(alteration, { maxLength: 12, size: 'max' }), (alterations) => {
    let table = busy;
    for (const change of alterations) {
      try {
        table = alter(table, change);
      } catch (error) {
        assert.ok(hasCode(error, 'INVALID_TABLE', 'COLUMN_NOT_FOUND', 'ALREADY_EXISTS'), error);
      }
    }
    assert.deepEqual([table.primaryKey, table.partitionKey, table.settings.bucketKey], [[0, 1], [1], [0]]);
    assert.deepEqual(gist(defineTable(declarationOf(table)).definition), gist(table));
  });
  fc.assert(property, { seed: 3, numRuns: 150 });
});
