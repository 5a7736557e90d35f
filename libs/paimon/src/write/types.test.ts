import assert from 'node:assert/strict';
import { test } from 'node:test';
import { compareValues, identityOf } from '@millrace/model';
import fc from 'fast-check';
import { anyType, orNull, scalarType, seeded, typedRows, valueOfType } from '../../../model/src/testing/arbitraries.js';
import {
  altered,
  columnsOf,
  define,
  deletes,
  INT,
  put,
  refused,
  rowsOf,
  STRING,
  seeds,
  sorted,
  testWarehouse,
} from '../testing/tables.js';

const { newTable } = testWarehouse();
const named = (types) => Object.fromEntries(types.map((type, index) => [`c ${index}`, type]));
const samples = (arbitrary, numRuns) => fc.sample(arbitrary, { ...seeded, numRuns });

test('values of every type come back as they were written, also after a compaction', async () => {
  for (const { types, rows } of samples(typedRows(anyType(), orNull, { count: 12, columnsMax: 30 }), 4 * seeds)) {
    const [table, definition] = [newTable(), define(named(types))];
    await put(table, definition, rows.slice(0, 6));
    await put(table, definition, rows.slice(6));
    assert.deepEqual(await rowsOf(table, { isOrdered: true }), rows);
    await table.compact();
    assert.deepEqual(await rowsOf(table, { isOrdered: true }), rows);
  }
});

test('every scalar type can be in a key, in a partition and in a filter', async () => {
  const tests = { '=': (order) => order === 0, '<': (order) => order < 0, '>=': (order) => order >= 0 };
  for (const { types, rows } of samples(typedRows(scalarType, valueOfType, { count: 4, columnsMax: 10 }), 4 * seeds)) {
    const names = Object.keys(named(types));
    const definition = define(named(types), { key: names, partition: names.slice(1, 3), buckets: 2 });
    const table = newTable();
    await put(table, definition, rows);
    await table.write({ definition, changes: [deletes(rows.slice(0, 1))] });
    const left = [...new Map(rows.map((row) => [identityOf(row), row])).values()].slice(1);
    assert.deepEqual(await rowsOf(table), sorted(left));
    for (const column of types.keys()) {
      const [kind, passes] = Object.entries(tests)[column % 3];
      const value = rows[1][column];
      const expected = left.filter((row) => passes(compareValues(row[column], value)));
      assert.deepEqual(await rowsOf(table, { filter: { kind, column, value } }), sorted(expected));
    }
  }
});

test('names and partition values may hold any characters', async () => {
  const table = newTable();
  const definition = define(
    { 'a/b=': STRING, "it's": INT, "IT'S": INT, file_row_number: INT },
    { partition: ['a/b='] },
  );
  const values = [null, '', ' ', '..', 'x/../y', "%2F'*?[]\\", '\0', '😀', '__DEFAULT_PARTITION__', 'long'.repeat(200)];
  const rows = values.map((value, index) => [value, index, -index - 1, 7]);
  await put(table, definition, rows);
  assert.deepEqual(await rowsOf(table), sorted(rows));
  assert.deepEqual(
    (await table.partitions(await table.latest())).map(({ partition }) => partition),
    sorted(values.map((value) => [value])),
  );
  assert.deepEqual(await table.removeOrphans(Date.now() + 5000), []);
  await refused(table.evolve(define({ _VALUE_KIND: INT })), 'INVALID_TABLE', /_VALUE_KIND/);
});

test('old files are read by column id after columns are added, renamed, dropped and widened', async () => {
  const table = newTable();
  const list = (element) => ({ kind: 'ARRAY', element });
  const first = define({ id: INT, gone: STRING, n: INT, day: { kind: 'DATE' }, list: list(INT) }, { key: ['id'] });
  const old = await put(table, first, [
    [1, 'x', 5, 2, [1]],
    [2, 'y', 6, null, null],
  ]);
  const second = altered(first, ([id, , n, day, items]) => [
    { id: 5, name: 'gone', type: INT },
    id,
    { ...n, name: 'amount', type: { kind: 'DECIMAL', precision: 20, scale: 2 } },
    { ...day, type: { kind: 'TIMESTAMP', precision: 3 } },
    { ...items, type: list({ kind: 'BIGINT' }) },
  ]);
  await put(table, second, [[9, 2, 1n, null, []]]);
  // A writer that has not heard of the change does not undo it.
  await put(table, first, [[3, 'z', 7, null, null]]);
  const expected = [
    [null, 1, 500n, 172_800_000_000_000n, [1n]],
    [null, 3, 700n, null, null],
    [9, 2, 1n, null, []],
  ];
  assert.deepEqual(await rowsOf(table), expected);
  assert.deepEqual(await rowsOf(table, { filter: { kind: '=', column: 2, value: 500n } }), expected.slice(0, 1));
  assert.deepEqual(await rowsOf(table, { filter: { kind: 'null', column: 5 } }), expected.slice(0, 2));
  await table.compact();
  assert.deepEqual(await rowsOf(table), expected);
  assert.deepEqual(await rowsOf(table, { snapshot: old, columns: columnsOf(first), outputs: [1] }), [['x'], ['y']]);
  await refused(rowsOf(table, { columns: columnsOf(first) }), 'TYPE_MISMATCH', /DECIMAL/);
});

test('renaming or widening a key column rewrites the files that name it', async () => {
  const table = newTable();
  const first = define({ p: INT, id: INT, v: INT }, { key: ['p', 'id'], partition: ['p'], buckets: 2 });
  await put(table, first, [
    [-1, 1, 1],
    [-1, 2, 2],
  ]);
  const second = altered(first, ([p, id, v]) => [
    { ...p, name: 'q', type: { kind: 'BIGINT', notNull: true } },
    { ...id, name: 'no' },
    v,
  ]);
  await put(table, second, [[-1n, 2, 20]]);
  assert.deepEqual(await rowsOf(table), [
    [-1n, 1, 1],
    [-1n, 2, 20],
  ]);
  for (const { path } of await table.files(await table.latest())) assert.match(path, /\/q=-1\//);
});

test('maps nest 12 deep, and no deeper', async () => {
  const nest = (depth, wrap, inner) => Array.from({ length: depth }).reduce(wrap, inner);
  const definition = (depth) => define({ deep: nest(depth, (value) => ({ kind: 'MAP', key: INT, value }), INT) });
  const [table, rows] = [newTable(), [[nest(12, (value) => [[1, value]], 2)]]];
  await put(table, definition(12), rows);
  assert.deepEqual(await rowsOf(table), rows);
  await refused(newTable().evolve(definition(13)), 'INVALID_TABLE', /deep/);
});

test('a bad row is refused by its index, and nothing is committed', async () => {
  const table = newTable();
  const definition = define({ id: INT, v: INT }, { key: ['id'] });
  await assert.rejects(
    put(table, definition, [
      [1, 1],
      [null, 2],
    ]),
    { code: 'MISSING_KEY', details: { row: 1, column: 'id' } },
  );
  await refused(put(table, definition, [[1]]), 'BAD_REQUEST');
  assert.equal(await table.latest(), undefined);
  await refused(newTable().write({ definition: define({ id: INT }), changes: [deletes([[1]])] }), 'RETRACTION_REFUSED');
});
