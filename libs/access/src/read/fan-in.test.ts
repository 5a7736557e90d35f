import assert from 'node:assert/strict';
import { test } from 'node:test';
import { fanIn } from './fan-in.js';

test('the rest of a reply is taken without a wait, so a source that may no longer wait still gives all of it', async () => {
  const pageAt = (offset, head, hasRest) => ({ cursor: { offset, scanned: null }, head, hasRest });
  const pages = [pageAt(0, 0), pageAt(1, 3, true), pageAt(2, 3, true), pageAt(3, 3)];
  let isRetired = false;
  const source = async (waitMs) => {
    if (waitMs > 0 && isRetired) throw new Error('retired');
    isRetired ||= waitMs > 0;
    return pages.shift();
  };
  const offsets = [];
  await assert.rejects(async () => {
    for await (const { page } of fanIn([source], new AbortController().signal)) offsets.push(page.cursor.offset);
  }, /retired/);
  assert.deepEqual(offsets, [0, 1, 2, 3]);
});
