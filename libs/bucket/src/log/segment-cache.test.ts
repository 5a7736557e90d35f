import assert from 'node:assert/strict';
import { test } from 'node:test';
import { SegmentCache } from './segment-cache.js';

/** Adds a segment at each of the times, and gives the offsets that are still cached. */
function keptOf(bytesMax, times) {
  const [cache, cached] = [new SegmentCache(bytesMax), []];
  for (const [offset, now] of times.entries())
    cache.add(cached, [{ offset, count: 1, batch: new Uint8Array(976) }], now);
  return cached.map(({ offset }) => offset);
}

test('the oldest segments go when the cache is full, or when they are a minute old', () => {
  assert.deepEqual(keptOf(8000, [0, 0, 0, 0, 0]), [2, 3, 4]);
  assert.deepEqual(keptOf(1e6, [0, 30_000, 60_000]), [0, 1, 2]);
  assert.deepEqual(keptOf(1e6, [0, 30_000, 61_000]), [1, 2]);
  assert.deepEqual(keptOf(1, [0, 600_000]), [1]);
});
