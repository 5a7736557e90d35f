import assert from 'node:assert/strict';
import { test } from 'node:test';
import { currentSchema, rowPresenter, rowUpgrader, WriteOp } from '@millrace/model';
import { alterTable, defineTable } from '@millrace/schema';
import { createMerger, retractionRefusal } from './index.js';
import { BIGINT, INT, keyedSpec, keyedTable, STRING, writeReaderOf } from './testing/tables.js';

const { upsert, clear, retractUpdate, retractDelete, assign } = WriteOp;
const partial = { 'merge-engine': 'partial-update' };
const aggregation = { 'merge-engine': 'aggregation' };
const fn = (functions) =>
  Object.fromEntries(Object.entries(functions).map(([column, name]) => [`fields.${column}.aggregate-function`, name]));

/** One key of a table. `write` returns its other columns as users see them, null, or 'nothing'. */
function oneKey(columns, options) {
  const table = keyedTable(columns, options);
  const { merge } = createMerger(table);
  const read = writeReaderOf(table);
  const present = rowPresenter(currentSchema(table).columns);
  let stored = null;
  return (values, op = upsert) => {
    const before = stored;
    stored = merge(stored, read({ id: 1, ...values }, op));
    if (stored === before) return 'nothing';
    return stored && Object.values(present(stored)).slice(1);
  };
}

test('a partial write stores only its own columns, also in a new row', () => {
  const write = oneKey({ a: INT, b: INT });
  assert.deepEqual(write({ a: 1, b: undefined }), [1, null]);
  assert.deepEqual(write({ b: 2 }), [1, 2]);
  assert.deepEqual(write({ b: 2 }), [1, 2]);
  assert.deepEqual(write({ a: null }), [null, 2]);
});

for (const engine of ['deduplicate', 'first-row', 'partial-update', 'aggregation']) {
  test(`${engine}: a key alone inserts once, UPDATE passes by the engine, and DELETE works`, () => {
    const write = oneKey({ a: INT }, { 'merge-engine': engine });
    assert.equal(write({ a: 1 }, assign), 'nothing');
    assert.deepEqual(write({}), [null]);
    assert.equal(write({}), 'nothing');
    assert.deepEqual(write({ a: 1 }, assign), [1]);
    assert.deepEqual(write({ a: null }, assign), [null]);
    assert.equal(write({}, WriteOp.delete), null);
    assert.equal(write({}, WriteOp.delete), 'nothing');
  });
}

test("an update sent as a delete and an insert keeps other writers' columns", () => {
  const write = oneKey({ mine: INT, theirs: INT });
  write({ mine: 1, theirs: 2 });
  assert.deepEqual(write({ mine: 1 }, retractDelete), [null, 2]);
  assert.deepEqual(write({ mine: 3 }), [3, 2]);
  assert.deepEqual(write({ theirs: 2 }, clear), [3, null]);
  assert.equal(write({ mine: 3 }, retractDelete), null);
});

test('a row that says -D is removed whole, whatever it names', () => {
  const write = oneKey({ a: INT, kind: STRING }, { 'rowkind.field': 'kind' });
  write({ a: 1, kind: '+I' });
  assert.equal(write({ kind: '-D' }), null);
});

test('NOT NULL is checked on the merged row', () => {
  const write = oneKey({ name: { ...STRING, notNull: true }, a: INT });
  const fault = { code: 'NULL_VALUE', details: { column: 'name' } };
  assert.throws(() => write({ a: 1 }), fault);
  write({ name: 'x' });
  assert.deepEqual(write({ a: 1 }), ['x', 1]);
  assert.throws(() => write({ name: null }, clear), fault);
});

test('an auto-increment id is left to the bucket, and kept by every update', () => {
  const { merge } = createMerger(
    keyedTable({ n: { ...BIGINT, notNull: true }, a: INT }, { 'auto-increment.fields': 'n' }),
  );
  const row = [1, undefined, 5];
  assert.deepEqual(merge(null, { op: upsert, row }), [1, null, 5]);
  assert.deepEqual(merge([1, 9n, 4], { op: upsert, row }), [1, 9n, 5]);
  assert.deepEqual(merge([1, 9n, 5], { op: retractUpdate, row }), [1, 9n, null]);
  assert.equal(merge([1, 9n, 5], { op: retractDelete, row }), null);
});

test('a version of several columns compares them in order, with NULL oldest', () => {
  const write = oneKey({ major: INT, minor: INT }, { 'sequence.field': 'major,minor' });
  write({ major: 5, minor: 2 });
  assert.equal(write({ major: 5, minor: 1 }), 'nothing');
  assert.equal(write({ major: null, minor: 99 }), 'nothing');
  assert.deepEqual(write({ major: 5, minor: 2 }), [5, 2]);
  assert.deepEqual(write({ major: 6, minor: null }), [6, null]);
});

test('a key that a retraction removed starts afresh', () => {
  const write = oneKey({ a: INT, b: INT }, { ...partial, 'partial-update.remove-record-on-delete': 'true' });
  write({ a: 1, b: 2 });
  assert.equal(write({ a: 1, b: 2 }, retractUpdate), 'nothing');
  assert.equal(write({ a: 1, b: 2 }, retractDelete), null);
  assert.deepEqual(write({ a: null, b: 3 }), [null, 3]);
});

test('a late row still adds to a sum, and leaves the last value alone', () => {
  const write = oneKey(
    { total: INT, last: INT, s: INT },
    { ...aggregation, 'sequence.field': 's', ...fn({ total: 'sum' }) },
  );
  const rows = [
    [1, 1],
    [2, 2],
    [3, 1],
  ].map(([value, s]) => write({ total: value, last: value, s }));
  assert.deepEqual(rows.at(-1), [6, 2, 2]);
});

test('the default function does not touch a sequence column', () => {
  for (const options of [
    { ...aggregation, 'sequence.field': 's' },
    { ...partial, 'fields.s.sequence-group': 'a' },
  ]) {
    const write = oneKey({ a: INT, s: INT }, { ...options, 'fields.default-aggregate-function': 'sum' });
    write({ a: 10, s: 1 });
    assert.deepEqual(write({ a: 10, s: 2 }), [20, 2]);
  }
});

test('a delete that carries the stored sequence removes the row', () => {
  const options = { ...partial, 'fields.s.sequence-group': 'a', 'partial-update.remove-record-on-sequence-group': 's' };
  for (const op of [retractDelete, WriteOp.delete]) {
    const write = oneKey({ a: INT, s: INT }, options);
    write({ a: 1, s: 5 });
    assert.equal(write({ a: 1, s: 4 }, retractDelete), 'nothing');
    assert.equal(write({ a: 1, s: 5 }, op), null);
  }
});

test('in a group, a late row counts as earlier, and one with no sequence not at all', () => {
  const functions = fn({ origin: 'first_value', route: 'listagg' });
  const write = oneKey(
    { s: INT, origin: STRING, route: STRING, plain: STRING },
    { ...partial, 'fields.s.sequence-group': 'origin,route,plain', ...functions },
  );
  const stop = (s, name) => write({ s, origin: name, route: name, plain: name });
  assert.deepEqual(stop(null, 'x'), [null, null, null, null]);
  stop(5, 'b');
  assert.deepEqual(stop(9, 'c'), [9, 'b', 'b,c', 'c']);
  assert.deepEqual(stop(1, 'a'), [9, 'a', 'a,b,c', 'c']);
  assert.equal(stop(null, 'x'), 'nothing');
});

test('a late nested update adds elements and replaces none', () => {
  const element = {
    kind: 'ROW',
    fields: [
      { name: 'k', type: INT },
      { name: 'v', type: INT },
    ],
  };
  const options = {
    ...partial,
    'fields.s.sequence-group': 'list',
    ...fn({ list: 'nested_update' }),
    'fields.list.nested-key': 'k',
  };
  const write = oneKey({ s: INT, list: { kind: 'ARRAY', element } }, options);
  write({ s: 50, list: [{ k: 1, v: 300 }] });
  assert.deepEqual(
    write({
      s: 20,
      list: [
        { k: 1, v: 111 },
        { k: 2, v: 222 },
      ],
    }),
    [
      50,
      [
        { k: 1, v: 300 },
        { k: 2, v: 222 },
      ],
    ],
  );
});

test('a decimal product rounds half up at each step', () => {
  const write = oneKey({ a: { kind: 'DECIMAL', precision: 8, scale: 2 } }, { ...aggregation, ...fn({ a: 'product' }) });
  assert.deepEqual(
    ['1.25', '1.50', '2.00'].flatMap((a) => write({ a })),
    ['1.25', '1.88', '3.76'],
  );
});

test('an overflow fails that write, names the column and changes nothing', () => {
  const write = oneKey({ a: INT, b: INT }, { ...aggregation, ...fn({ a: 'sum', b: 'sum' }) });
  write({ a: 1, b: 2 ** 31 - 1 });
  assert.throws(() => write({ a: 1, b: 1 }), {
    code: 'OUT_OF_RANGE',
    details: { column: 'b' },
    message: /'b': 2147483648/,
  });
  assert.deepEqual(write({ b: -1 }), [1, 2 ** 31 - 2]);
});

test("Fluss's spelling keeps Fluss's habits, but never counts an update twice", () => {
  const options = {
    'table.merge-engine': 'aggregation',
    'fields.total.agg': 'sum',
    'fields.first.agg': 'first_value',
    'fields.words.agg': 'listagg',
  };
  const write = oneKey({ total: INT, first: INT, words: STRING }, options);
  write({ total: 5, first: null, words: '' });
  assert.deepEqual(write({ total: 2, first: 1, words: 'a' }), [7, 1, ',a']);
  assert.deepEqual(write({ total: 2, first: 1, words: 'a' }, retractUpdate), [5, 1, ',a']);
});

test('a row of an older schema takes a partial write to an added column', () => {
  const before = keyedTable({ a: INT }, aggregation);
  const after = alterTable(before, [
    { kind: 'add-column', column: { name: 'b', type: INT }, place: 'first' },
    { kind: 'set-options', options: [['fields.b.agg', 'sum']] },
  ]).definition;
  const stored = rowUpgrader(currentSchema(before).columns, currentSchema(after).columns, null)([1, 7]);
  const { merge } = createMerger(after);
  const write = writeReaderOf(after)({ id: 1, b: 2 }, upsert);
  assert.deepEqual(merge(merge(stored, write), write), [4, 1, 7]);
});

test('only aggregation tables fold their changes', () => {
  assert.deepEqual(
    [{}, partial, aggregation].map((options) => createMerger(keyedTable({}, options)).folds),
    [false, false, true],
  );
});

test('a planner learns why retractions could not be applied', () => {
  const columns = { a: INT, b: { ...INT, notNull: true }, s: INT };
  const refusal = (options, indexes) => retractionRefusal(keyedTable(columns, options), indexes);
  const maxed = { ...aggregation, ...fn({ a: 'max', b: 'sum' }) };
  assert.match(refusal(maxed, [0, 1]), /'fields.a.ignore-retract'/);
  assert.match(refusal(partial, [0, 1]), /partial-update.*ignore-delete/);
  assert.match(refusal({ 'merge-engine': 'first-row' }, [0]), /first-row/);
  assert.match(refusal({ 'table.delete.behavior': 'disable' }, [0]), /disable/);
  assert.match(refusal({}, [0, 2]), /'b' is NOT NULL/);
  assert.match(retractionRefusal(defineTable({ ...keyedSpec({}), primaryKey: [] }).definition, [0]), /append-only/);
  for (const [options, indexes] of [
    [{}, [0, 1]],
    [{}, [0, 1, 2, 3]],
    [maxed, [0, 2]],
    [{ ...maxed, 'fields.a.ignore-retract': 'true' }, [0, 1]],
    [{ 'table.merge-engine': 'aggregation', 'fields.a.agg': 'max' }, [0, 1]],
    [{ 'table.merge-engine': 'first_row' }, [0, 1]],
    [{ ...partial, 'fields.s.sequence-group': 'a' }, [0, 1, 2, 3]],
  ]) {
    assert.equal(refusal(options, indexes), undefined);
  }
});
