import assert from 'node:assert/strict';
import { test } from 'node:test';
import { WriteOp } from '@millrace/model';
import { defineTable } from '@millrace/schema';
import fc from 'fast-check';
import { createMerger, retractionRefusal } from './index.js';
import { PlainTable } from './testing/plain-model.js';
import { scenarios } from './testing/scenarios.js';
import { INT, keyedTable } from './testing/tables.js';
import { writesFor } from './testing/writes.js';

const seeded = { seed: 7, numRuns: Number(process.env.MILLRACE_TEST_RUNS ?? 30) };

function frozen(value) {
  if (Array.isArray(value)) Object.freeze(value).forEach(frozen);
  return value;
}

function attempt(merger, stored, write) {
  try {
    return { merged: frozen(merger.merge(stored, { op: write.op, row: frozen(write.row) })) };
  } catch (error) {
    return { merged: stored, error };
  }
}

for (const { name, spec } of scenarios) {
  test(`the merger agrees with the plain model: ${name}`, () => {
    const table = defineTable(spec).definition;
    const merger = createMerger(table);
    const steps = fc.array(fc.tuple(writesFor(table), fc.boolean()), { maxLength: 30, size: 'max' });
    const property = fc.property(steps, (history) => {
      const model = new PlainTable(table);
      const rows = new Map();
      const seen = [];
      for (const [write, settles] of history) {
        const key = write.row[0];
        const { merged, error } = attempt(merger, rows.get(key) ?? null, write);
        assert.equal(error?.code ?? error, model.apply(write));
        rows.set(key, merged && settles ? frozen(merger.settle(merged)) : merged);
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
