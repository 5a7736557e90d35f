import assert from 'node:assert/strict';
import { test } from 'node:test';
import { WriteOp } from '@millrace/model';
import { defineTable } from '@millrace/schema';
import fc from 'fast-check';
import { createMerger, createTombstoneMerger, retractionRefusal } from './index.js';
import { PlainTable } from './testing/plain-model.js';
import { scenarios } from './testing/scenarios.js';
import { INT, keyedTable } from './testing/tables.js';
import { writesFor } from './testing/writes.js';

const seeded = { seed: 7, numRuns: Number(process.env.MILLRACE_TEST_RUNS ?? 30) };

function frozen(value) {
  if (Array.isArray(value)) Object.freeze(value).forEach(frozen);
  return value;
}

const absent = { row: null, tombstones: [] };

/** Merges into the state of one key, as a bucket does. */
function stateMerger(table, merger = createMerger(table)) {
  const merge =
    createTombstoneMerger(table, merger) ?? ((state, write) => ({ ...state, row: merger.merge(state.row, write) }));
  return (state, { op, row }, job = null) => merge(state, { op, row: frozen(row) }, { job, time: 0 });
}

function attempt(merge, state, write, job) {
  try {
    const { row, tombstones } = merge(state, write, job);
    return { merged: frozen(row), tombstones: frozen(tombstones) };
  } catch (error) {
    return { merged: state.row, tombstones: state.tombstones, error };
  }
}

for (const { name, spec } of scenarios) {
  test(`the merger agrees with the plain model: ${name}`, () => {
    const table = defineTable(spec).definition;
    const merger = createMerger(table);
    const merge = stateMerger(table, merger);
    const jobs = fc.constantFrom(null, null, 'one', 'other');
    const steps = fc.array(fc.tuple(writesFor(table), fc.boolean(), jobs), { maxLength: 30, size: 'max' });
    const property = fc.property(steps, (history) => {
      const model = new PlainTable(table);
      const states = new Map();
      const seen = [];
      for (const [write, settles, job] of history) {
        const key = write.row[0];
        const { merged, tombstones, error } = attempt(merge, states.get(key) ?? absent, write, job);
        assert.equal(error?.code ?? error, model.apply(write, job));
        states.set(key, { row: merged && settles ? frozen(merger.settle(merged)) : merged, tombstones });
        seen.push([merged, model.get(key)]);
        if (write.op === WriteOp.retractUpdate && /cannot take a value|cannot be retracted/.test(error?.message)) {
          assert.ok(
            retractionRefusal(
              table,
              [...write.row.keys()].filter((index) => write.row[index] !== undefined),
            ),
          );
        }
      }
      // Comparing last shows that no later merge disturbed a row that a rollback might return to.
      for (const [row, expected] of seen) assert.deepEqual(row && model.comparable(merger.settle(row)), expected);
    });
    fc.assert(property, seeded);
  });
}

test('a sequence group gives the same row in any order of arrival', () => {
  const columns = { s: INT, plain: INT, sum: INT, max: INT, last_value: INT };
  const functions = ['sum', 'max', 'last_value'].map((name) => [`fields.${name}.aggregate-function`, name]);
  const options = { 'merge-engine': 'partial-update', 'fields.s.sequence-group': 'plain,sum,max,last_value' };
  const { merge } = createMerger(keyedTable(columns, { ...options, ...Object.fromEntries(functions) }));
  const events = fc.uniqueArray(fc.tuple(fc.nat(50), fc.nat(9)), { minLength: 1, selector: ([sequence]) => sequence });
  const property = fc.property(events, (arrived) => {
    const row = arrived.reduce(
      (stored, [s, v]) => merge(stored, { op: WriteOp.upsert, row: [1, s, v, v, v, v] }),
      null,
    );
    const [sequence, newest] = arrived.toSorted(([a], [b]) => b - a)[0];
    const values = arrived.map(([, value]) => value);
    assert.deepEqual(row, [1, sequence, newest, values.reduce((a, b) => a + b), Math.max(...values), newest]);
  });
  fc.assert(property, seeded);
});

const partial = { 'merge-engine': 'partial-update' };
const bySequence = { 'sequence.field': 's' };
const summed = { 'merge-engine': 'aggregation', 'fields.a.aggregate-function': 'sum', ...bySequence };
const grouped = { ...partial, 'fields.s.sequence-group': 'a,b' };

/** With `folds`, a row keeps values of several writes, which a delete that comes after a newer one cannot take out. */
for (const [options, op, folds] of [
  [bySequence, WriteOp.delete],
  [bySequence, WriteOp.retractDelete],
  [{ ...bySequence, 'sequence.field.sort-order': 'descending' }, WriteOp.retractUpdate],
  [{ 'table.merge-engine': 'versioned', 'table.merge-engine.versioned.ver-column': 's' }, WriteOp.delete],
  [grouped, WriteOp.delete],
  [{ ...grouped, 'partial-update.remove-record-on-sequence-group': 's' }, WriteOp.retractDelete],
  [{ ...partial, ...bySequence, 'partial-update.remove-record-on-delete': 'true' }, WriteOp.retractDelete, true],
  [{ ...summed, 'aggregation.remove-record-on-delete': 'true' }, WriteOp.retractDelete, true],
  [summed, WriteOp.delete, true],
]) {
  test(`what is older than a delete stays out, in any order of arrival: op ${op}, ${JSON.stringify(options)}`, () => {
    const table = keyedTable({ s: INT, a: INT, b: INT }, options);
    const [merge, plain] = [stateMerger(table), createMerger(table)];
    const direction = table.settings.merge.sequenceDescending ? -1 : 1;
    const event = fc.record({
      age: fc.nat(30),
      isDelete: fc.boolean(),
      a: fc.nat(9),
      b: fc.option(fc.constant(1), { freq: 2 }),
    });
    const writeOf = ({ age, isDelete, a, b }) => ({
      op: isDelete ? op : WriteOp.upsert,
      row: [1, -direction * age || 0, a, b],
    });
    const property = fc.property(fc.uniqueArray(event, { selector: ({ age }) => age }), (events) => {
      const arrived = folds ? events.toSorted((left, right) => right.isDelete - left.isDelete) : events;
      const deleteAge = Math.min(...events.filter(({ isDelete }) => isDelete).map(({ age }) => age));
      const newer = events.filter(({ age }) => age < deleteAge).sort((left, right) => right.age - left.age);
      assert.deepEqual(
        arrived.reduce((state, each) => merge(state, writeOf(each)), absent).row,
        newer.reduce((row, each) => plain.merge(row, writeOf(each)), null),
      );
    });
    fc.assert(property, { ...seeded, numRuns: 10 * seeded.numRuns });
  });
}
