import assert from 'node:assert/strict';
import { test } from 'node:test';
import { WriteOp } from '@millrace/model';
import { defineTable } from '@millrace/schema';
import { decodeBitmap64 } from './bitmaps/bitmap.js';
import { createWriteChecker, decodeBitmap32 } from './index.js';
import { BIGINT, BYTES, INT, keyedSpec, keyedTable, STRING, writeReaderOf } from './testing/tables.js';

const { upsert, clear, retractDelete, assign } = WriteOp;
const required = { ...STRING, notNull: true };
const spec = keyedSpec({ price: INT, name: required, serial: BIGINT }, { 'auto-increment.fields': 'serial' });
const table = defineTable({
  ...spec,
  columns: [...spec.columns, { name: 'double', expression: 'price * 2' }],
}).definition;
const log = defineTable({
  ...keyedSpec({ name: required, day: STRING }),
  primaryKey: [],
  partitionKey: ['day'],
}).definition;
const read = writeReaderOf(table);

function refuses(action, code, column) {
  assert.throws(action, { code, details: { column }, message: new RegExp(`'${column}'`) });
}

test('the members present are the columns written', () => {
  assert.deepEqual(read({ price: null, id: '7', name: undefined, other: undefined }, upsert), {
    op: upsert,
    row: [7, null, undefined, undefined],
  });
});

test('names that objects inherit are ordinary columns', () => {
  const columns = ['__proto__', 'constructor'].map((name) => ({ name, type: INT }));
  const odd = writeReaderOf(defineTable({ ...keyedSpec({}), columns, primaryKey: [] }).definition);
  assert.deepEqual(odd(JSON.parse('{"__proto__":1}'), upsert).row, [1, undefined]);
  refuses(() => read({ id: 1, toString: 1 }, upsert), 'COLUMN_NOT_FOUND', 'toString');
});

test('a bad row is refused with its column', () => {
  for (const input of [null, 5, 'x', [], new Map(), Promise.resolve({ id: 1 })]) {
    assert.throws(() => read(input, upsert), { code: 'BAD_REQUEST' });
  }
  assert.throws(() => read({ id: 1, pirce: 1 }, upsert), /did you mean 'price'/);
  refuses(() => read({ id: 1, price: 'x' }, upsert), 'TYPE_MISMATCH', 'price');
  refuses(() => read({ id: 2 ** 31 }, upsert), 'OUT_OF_RANGE', 'id');
  refuses(() => read({ price: 1 }, upsert), 'MISSING_KEY', 'id');
  refuses(() => read({ id: null }, WriteOp.delete), 'MISSING_KEY', 'id');
  refuses(() => read({ id: 1, name: null }, upsert), 'NULL_VALUE', 'name');
  refuses(() => read({ id: 1, serial: 'x' }, upsert), 'READ_ONLY_COLUMN', 'serial');
  refuses(() => read({ id: 1, serial: 1 }, clear), 'READ_ONLY_COLUMN', 'serial');
  refuses(() => read({ id: 1, double: 2 }, upsert), 'READ_ONLY_COLUMN', 'double');
});

test('deletes do not read the other columns, though they must exist', () => {
  assert.deepEqual(read({ id: 1, price: 'x', serial: 4, double: 2 }, WriteOp.delete).row, [
    1,
    undefined,
    undefined,
    undefined,
  ]);
  assert.deepEqual(read({ id: 1, price: 'x' }, clear).row, [1, null, undefined, undefined]);
  refuses(() => read({ id: 1, ghost: 1 }, WriteOp.delete), 'COLUMN_NOT_FOUND', 'ghost');
});

test('a log table needs its partition and NOT NULL columns, and takes only appends', () => {
  const check = createWriteChecker(log);
  check({ op: upsert, row: [undefined, 'x', 'mon'] });
  refuses(() => check({ op: upsert, row: [1, undefined, 'mon'] }), 'NULL_VALUE', 'name');
  refuses(() => check({ op: upsert, row: [1, 'x', null] }), 'MISSING_KEY', 'day');
  for (const [op, code] of [
    [WriteOp.delete, 'DELETE_DISABLED'],
    [clear, 'DELETE_DISABLED'],
    [retractDelete, 'RETRACTION_REFUSED'],
    [assign, 'UNSUPPORTED'],
  ]) {
    assert.throws(() => check({ op, row: [1, 'x', 'mon'] }), { code });
    assert.throws(() => writeReaderOf(log)({ id: 1 }, op), { code });
  }
});

test('a NULL that the engine would pass over is left to the merge', () => {
  const check = createWriteChecker(keyedTable({ name: required }, { 'merge-engine': 'partial-update' }));
  check({ op: upsert, row: [1, null] });
  refuses(() => check({ op: assign, row: [1, null] }), 'NULL_VALUE', 'name');
});

test('row kinds are checked, and count as deletes', () => {
  const kinds = writeReaderOf(
    keyedTable({ kind: STRING }, { 'rowkind.field': 'kind', 'table.delete.behavior': 'disable' }),
  );
  assert.deepEqual(kinds({ id: 1, kind: '+U' }, upsert).row, [1, '+U']);
  for (const kind of ['U', null]) refuses(() => kinds({ id: 1, kind }, upsert), 'TYPE_MISMATCH', 'kind');
  assert.throws(() => kinds({ id: 1, kind: '-D' }, upsert), { code: 'DELETE_DISABLED', message: /disable/ });
  assert.throws(() => kinds({ id: 1 }, WriteOp.delete), { code: 'DELETE_DISABLED' });
});

test('a bitmap column takes integers or valid bytes', () => {
  const options = { 'merge-engine': 'aggregation', 'fields.a.agg': 'rbm32', 'fields.b.agg': 'rbm64' };
  const bitmaps = writeReaderOf(keyedTable({ a: BYTES, b: BYTES, c: BYTES }, options));
  const [, a, b] = bitmaps({ id: 1, a: [5, 2 ** 32 - 1, 5n, '6'], b: [1, 2n ** 64n - 1n] }, upsert).row;
  assert.deepEqual(decodeBitmap32(a).toArray(), [5, 6, 2 ** 32 - 1]);
  assert.deepEqual(
    [...decodeBitmap64(b)].map(([high, low]) => [high, ...low]),
    [
      [0, 1],
      [2 ** 32 - 1, 2 ** 32 - 1],
    ],
  );
  assert.deepEqual(bitmaps({ id: 1, a: a.toString('base64') }, upsert).row[1], a);
  for (const [column, value, code] of [
    ['a', [2 ** 32], 'OUT_OF_RANGE'],
    ['a', [-1], 'OUT_OF_RANGE'],
    ['b', [2n ** 64n], 'OUT_OF_RANGE'],
    ['a', [1.5], 'TYPE_MISMATCH'],
    ['a', [null], 'NULL_VALUE'],
    ['a', 'AAAA', 'TYPE_MISMATCH'],
    ['b', a, 'TYPE_MISMATCH'],
    ['c', [1], 'TYPE_MISMATCH'],
  ]) {
    refuses(() => bitmaps({ id: 1, [column]: value }, upsert), code, column);
  }
});
