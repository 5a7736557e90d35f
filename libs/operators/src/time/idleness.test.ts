import assert from 'node:assert/strict';
import { test } from 'node:test';
import { levelled } from './idleness.js';

/** Each feed is its table, its watermark and the seconds for which it has been quiet. */
const levels = (...feeds) =>
  levelled(
    feeds.map(([table, watermark, quiet]) => ({ table, watermark, quietMs: quiet * 1000 })),
    { bucketMs: 5000, tableMs: 60_000 },
  );

test('an idle bucket follows the slowest active bucket of its table, or the fastest if none is active', () => {
  assert.deepEqual(levels(['a', 10, 6], ['a', 30, 0], ['a', 20, 4]), [20, 30, 20]);
  assert.deepEqual(levels(['a', -Infinity, 6], ['a', 30, 7], ['b', 90, 0]), [30, 30, 90]);
  assert.deepEqual(levels(['a', 50, 6], ['a', -Infinity, 0]), [50, -Infinity]);
});

test('an idle table follows the other tables', () => {
  assert.deepEqual(levels(['a', 10, 61], ['a', 20, 70], ['b', 90, 0], ['c', 80, 30]), [80, 80, 90, 80]);
  assert.deepEqual(levels(['a', 10, 61], ['b', 90, 61]), [90, 90]);
});
