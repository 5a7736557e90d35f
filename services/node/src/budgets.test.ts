import assert from 'node:assert/strict';
import { test } from 'node:test';
import { budgetsOf } from './budgets.js';

const [MiB, GiB] = [2 ** 20, 2 ** 30];
const chart = { memoryBytes: 4 * GiB, diskBytes: 30 * GiB, queryConcurrency: 2, lake: 's3://lake' };

test('without limits, budgets are the defaults', () => {
  assert.deepEqual(budgetsOf({ lake: '/lake', functionsDir: '/functions', workers: 8 }), {
    cacheBytes: 160 * MiB,
    mailboxesBytes: undefined,
    functionMemoryBytes: 256 * MiB,
    queryConcurrency: 4,
    queryMemoryBytes: GiB,
    querySpillBytes: 16 * GiB,
    lake: { processesMax: 3, duckDbBytes: 512 * MiB, heapBytes: 768 * MiB, spillBytes: undefined },
    excess: {},
  });
  assert.equal(budgetsOf({ queryMemoryBytes: 4 * GiB }).lake.duckDbBytes, 2 * GiB);
});

test("the chart's node has the budgets that docs/limits.md gives", () => {
  const { cacheBytes, queryMemoryBytes, querySpillBytes, lake, excess } = budgetsOf(chart);
  assert.deepEqual([cacheBytes, queryMemoryBytes, querySpillBytes], [160 * MiB, 448 * MiB, 1.5 * GiB]);
  assert.deepEqual(lake, { processesMax: 2, duckDbBytes: 256 * MiB, heapBytes: 384 * MiB, spillBytes: 1.875 * GiB });
  assert.deepEqual(excess, {});
});

test('all that the processes may take fits the limits, with 2 GiB or more for each worker', () => {
  for (const workers of [1, 2, 7]) {
    for (const each of [2, 3, 4, 6, 9, 64]) {
      for (const parts of [{}, { lake: '/lake' }, { lake: 's3://lake', functionsDir: '/functions' }]) {
        const given = { ...parts, workers, memoryBytes: workers * each * GiB, diskBytes: 5 * each * GiB };
        const { lake, queryConcurrency: queries, ...budgets } = budgetsOf(given);
        const lakes = parts.lake ? lake.processesMax : 0;
        const children =
          queries * (budgets.queryMemoryBytes + 192 * MiB) +
          lakes * (lake.duckDbBytes + lake.heapBytes + 128 * MiB) +
          (parts.functionsDir ? 3 * (budgets.functionMemoryBytes + 64 * MiB) : 0);
        const copies = parts.functionsDir ? 2 : 1;
        const scratch = (queries * copies + 1) * budgets.querySpillBytes + lakes * copies * lake.spillBytes;
        assert.ok(workers * children <= 0.77 * given.memoryBytes, JSON.stringify(given));
        assert.ok(workers * scratch <= given.diskBytes / 2, JSON.stringify(given));
        assert.deepEqual(budgets.excess, {}, JSON.stringify(given));
      }
    }
  }
});

test('a budget that is given stays, others make way, and what cannot fit is told', () => {
  const large = budgetsOf({ memoryBytes: 8 * GiB, queryMemoryBytes: 3 * GiB });
  assert.deepEqual([large.queryMemoryBytes, large.queryConcurrency, large.excess], [3 * GiB, 1, {}]);
  const { excess, lake } = budgetsOf({
    ...chart,
    queryMemoryBytes: 2 * GiB,
    lakeConcurrency: 3,
    lakeSpillBytes: 8 * GiB,
  });
  assert.deepEqual([lake.processesMax, lake.spillBytes], [3, 8 * GiB]);
  assert.ok(excess.memoryBytes > chart.memoryBytes && excess.diskBytes > chart.diskBytes);
  const tiny = budgetsOf({ memoryBytes: 256 * MiB });
  assert.deepEqual([tiny.queryConcurrency, tiny.queryMemoryBytes], [1, 128 * MiB]);
  assert.ok(tiny.excess.memoryBytes > 256 * MiB);
});
