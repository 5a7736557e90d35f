import assert from 'node:assert/strict';
import { test } from 'node:test';
import { compressFrameSync } from 'lz4-napi';
import { expandFrame } from './compression.js';
import { compressBlock, decompressBlock } from './index.js';

const damaged = { code: 'DATA_DAMAGED' };

test('blocks round-trip up to their bound', () => {
  for (const size of [0, 1, 300_000]) {
    const bytes = Buffer.alloc(size, 'snapshot');
    assert.deepEqual(decompressBlock(compressBlock(bytes), size), bytes);
  }
  assert.throws(() => decompressBlock(compressBlock(Buffer.alloc(101)), 100), { ...damaged, message: /101 bytes/ });
});

test('a cut or changed block is DATA_DAMAGED', () => {
  const block = compressBlock(Buffer.from('a catalog entry'));
  for (let at = 0; at < block.length; at++) {
    const changed = Buffer.from(block);
    changed[at] ^= 1;
    assert.throws(() => decompressBlock(changed, 1000), damaged);
    assert.throws(() => decompressBlock(block.subarray(0, at), 1000), damaged);
  }
});

test('an lz4 frame that holds more than it should is DATA_DAMAGED', () => {
  assert.throws(() => expandFrame(compressFrameSync(Buffer.alloc(9e6)), 1000, 'lz4'), damaged);
});
