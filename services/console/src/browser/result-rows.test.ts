import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ResultRows } from './result-rows.js';

function after(changes, rowsMax = 10) {
  const rows = new ResultRows(rowsMax);
  for (const change of changes.split(', ')) rows.add({ columns: [], streaming: true, rows: [change.split(' ')] });
  return [rows.result().rows.join(' '), rows.hasDropped];
}

test('an update keeps its place, and a delete takes one of equal rows', () => {
  assert.deepEqual(after('+I a, +I b, +I b, +I c, -U a, +U z, -D b'), ['z b c', false]);
});

test('the rows that changed longest ago are dropped, and their later changes do no harm', () => {
  assert.deepEqual(after('+I a, +I b, -U a, +U z, +I c, -D b', 2), ['z c', true]);
  assert.deepEqual(after('+I a, +I b, +I c, -U a, +U z', 2), ['c z', true]);
});
