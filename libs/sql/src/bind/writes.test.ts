import assert from 'node:assert/strict';
import { test } from 'node:test';
import { evaluateValues } from '../expr/compile.js';
import { assertFails, optionsFor, parseOne, shop, shopData } from '../testing/fixtures.js';
import { interpret } from '../testing/interpreter.js';
import { bindView, checkTableExpressions, evaluateArgument } from './statements.js';
import { bindDelete, bindInsert, bindUpdate } from './writes.js';

const insert = (sql, options = shop) => bindInsert(parseOne('insert', sql), options);
const update = (sql) => bindUpdate(parseOne('update', sql), shop);
const remove = (sql) => bindDelete(parseOne('delete', sql), shop);

test('VALUES are converted to the columns that they fill', () => {
  const options = optionsFor('CREATE TABLE t (d DECIMAL(5, 2), b BIGINT, r ARRAY<ROW<a DATE, m MAP<STRING, INT>>>)');
  const { plan, columns } = insert(
    "INSERT INTO t (r, d, b) VALUES (ARRAY[ROW('1970-01-02', NULL)], 1.005, 2.0), (ARRAY[], 1 + 1, NULL)",
    options,
  );
  assert.deepEqual(columns, [2, 0, 1]);
  assert.deepEqual(evaluateValues(plan), [
    [[[1, null]], 101n, 2n],
    [[], 200n, null],
  ]);
});

test('a bad value names its row, its column and its place', () => {
  assert.throws(() => insert("INSERT INTO clicks (page) VALUES ('home'),\n ('basket')"), {
    code: 'OUT_OF_RANGE',
    details: { row: 1, column: 'page', position: { line: 2, column: 3 } },
  });
  assert.throws(() => evaluateValues(insert('INSERT INTO clicks (buyer) VALUES (1), (1 / 0)').plan), {
    code: 'EVALUATION_FAILED',
    details: { row: 1, column: 'buyer' },
  });
});

test('INSERT ... SELECT casts, and adds constant partition values', () => {
  const bound = insert("INSERT OVERWRITE clicks PARTITION (day = 'sun') SELECT COUNT(*), NULL, MIN(town) FROM buyers");
  assert.deepEqual(
    [bound.overwrite, bound.columns, bound.partition],
    [true, [0, 1, 2, 3], { columns: [3], values: ['sun'] }],
  );
  assert.deepEqual(interpret(bound.plan, shopData), [[3, null, 'Graz', 'sun']]);
  const tooLong = insert('INSERT INTO clicks (page) SELECT town || town FROM buyers').plan;
  assertFails(() => interpret(tooLong, shopData), 'OUT_OF_RANGE', /VARCHAR\(4\)/);
});

test('UPDATE and DELETE give the key, then the new values', () => {
  const changed = update(
    "UPDATE buyers b SET age = age + (SELECT COUNT(*) FROM clicks), b.town = label WHERE label = 'none'",
  );
  assert.deepEqual([changed.columns, interpret(changed.plan, shopData)], [[0, 2, 1], [[20, 44, 'none']]]);
  const removed = remove('DELETE FROM orders WHERE buyer IN (SELECT buyer FROM clicks)');
  assert.deepEqual([removed.columns, interpret(removed.plan, shopData)], [[0], [[1], [2], [3]]]);
});

test('writes that cannot work are refused', () => {
  assertFails(() => insert('INSERT INTO orders (qty) VALUES (1)'), 'MISSING_KEY', /'id'/);
  assertFails(() => insert('INSERT INTO orders (id, id) VALUES (1, 1)'), 'SQL_INVALID', /twice/);
  assertFails(() => insert('INSERT INTO orders (id, nope) VALUES (1, 1)'), 'COLUMN_NOT_FOUND', /'nope'/);
  assertFails(() => insert('INSERT INTO orders (id, seen) VALUES (1, NULL)'), 'READ_ONLY_COLUMN', /computed/);
  assertFails(() => insert('INSERT INTO orders VALUES (1)'), 'SQL_INVALID', /1 values for 4 columns/);
  assertFails(() => insert('INSERT INTO orders (id) VALUES (1.5)'), 'TYPE_MISMATCH', /expected INT/);
  assertFails(() => insert('INSERT INTO orders (id) SELECT town FROM buyers'), 'TYPE_MISMATCH', /column 'id'/);
  assertFails(() => insert('INSERT INTO clicks PARTITION (buyer = 1) VALUES (1)'), 'INVALID_PARTITION', /'buyer'/);
  assertFails(() => insert('INSERT INTO big VALUES (1, 1)'), 'SQL_INVALID', /view/);
  assertFails(() => insert('INSERT INTO `orders$changelog` VALUES (1)'), 'SQL_INVALID', /cannot be written/);
  assertFails(() => update('UPDATE orders SET id = 1'), 'READ_ONLY_COLUMN', /key column/);
  assertFails(() => remove('DELETE FROM clicks'), 'SQL_INVALID', /'clicks' is an append-only/);
});

test('computed columns and watermarks are checked', () => {
  const check = (columns) =>
    checkTableExpressions(optionsFor(`CREATE TABLE t (${columns})`).catalog.table('db', 't'), shop);
  const fields = check("ts AS TO_TIMESTAMP(s), s STRING, n AS twice(1), WATERMARK FOR ts AS ts - INTERVAL '1' SECOND");
  assert.deepEqual(
    fields.map(({ name, type }) => `${name} ${type.kind}`),
    ['ts TIMESTAMP', 's STRING', 'n BIGINT'],
  );
  assertFails(() => check('a INT, b AS c + 1'), 'COLUMN_NOT_FOUND', /computed column 'b': unknown column 'c'$/);
  assertFails(() => check('a INT, b AS SUM(a)'), 'SQL_INVALID', /in a computed column/);
  assertFails(() => check('a TIMESTAMP(3), WATERMARK FOR a AS 1'), 'TYPE_MISMATCH', /watermark/);
});

test('a view needs distinct names, and cannot replace itself with a query of itself', () => {
  const view = (sql) => bindView(parseOne('create-view', sql), shop);
  assert.deepEqual(
    view('CREATE VIEW v (a, b) AS SELECT id, id FROM orders').plan.fields.map(({ name }) => name),
    ['a', 'b'],
  );
  assertFails(() => view('CREATE VIEW v AS SELECT id, id FROM orders'), 'SQL_INVALID', /twice/);
  assertFails(() => view('CREATE OR REPLACE VIEW big AS SELECT * FROM big'), 'SQL_INVALID', /reads itself/);
});

test('the arguments of CALL are evaluated', () => {
  const { args } = parseOne('call', "CALL sys.p('a' || 'b', 2 * 3)");
  assert.deepEqual(
    args.map(({ value }) => evaluateArgument(value, shop).value),
    ['ab', 6],
  );
});
