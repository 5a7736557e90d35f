import assert from 'node:assert/strict';
import { test } from 'node:test';
import { RowCache } from './row-cache.js';

const clock = { now: () => 0 };

test('the least recently used rows go, whatever number the bound is', () => {
  const kept = (maxRows) => {
    const cache = new RowCache({ maxRows }, clock);
    for (const key of 'abc') cache.set(key, key);
    cache.get('a');
    cache.set('d', 'd');
    return [...'abcd'].map((key) => cache.get(key) ?? '').join('');
  };
  const bounds = [0, 1, 2.5, 3, 1e12, Number.POSITIVE_INFINITY];
  assert.deepEqual(bounds.map(kept), ['', 'd', 'cd', 'acd', 'abcd', 'abcd']);
});

test('a row that has gone is forgotten, or remembered as missing', () => {
  for (const cacheMissingKeys of [false, true]) {
    const cache = new RowCache({ maxRows: 2, cacheMissingKeys }, clock);
    cache.set('a', 'row');
    cache.set('a', null);
    assert.equal(cache.get('a'), cacheMissingKeys ? null : undefined);
  }
});
