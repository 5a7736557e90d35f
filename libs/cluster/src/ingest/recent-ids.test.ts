import assert from 'node:assert/strict';
import { test } from 'node:test';
import { pushEntry, RecentIds } from './recent-ids.js';

function entryOf(id, second) {
  const words = [];
  pushEntry(words, id, second);
  return words;
}

test('an id is a repeat for two minutes, through every growth and shrinking of the table', () => {
  const ids = new RecentIds();
  const model = new Map();
  let second = 1_800_000_000;
  for (let step = 0; step < 60_000; step++) {
    if (step % (step < 40_000 ? 100 : 3) === 0) second++;
    const id = `binlog.000042:${(step * step) % (step < 40_000 ? 20_011 : 601)}`;
    const entry = entryOf(id, second);
    const isRepeat = model.get(id) >= second - 120;
    assert.equal(ids.has(entry, 0), isRepeat, id);
    if (isRepeat) continue;
    ids.add(entry, 0);
    model.set(id, second);
  }
});

test('ids that differ little have hashes that differ in every word', () => {
  const entries = Array.from({ length: 5000 }, (_, n) => entryOf(n % 2 ? `${n}` : `${n}\0`, 0));
  for (const word of [0, 1, 2]) assert.equal(new Set(entries.map((entry) => entry[word])).size, entries.length);
});

test('the hash is that of stored records', () => {
  assert.deepEqual(entryOf('order-1', 7), [1900969716, 1487712184, 1768046835, 7]);
});
