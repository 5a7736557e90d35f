import assert from 'node:assert/strict';
import { test } from 'node:test';
import { tempDir } from '../../../test/support/temp-dir.js';
import { spooled } from './spool.js';

test('spools share their space, and give it back', async () => {
  const space = { directory: tempDir(), bytesMax: 5_000_000, takenBytes: 0 };
  // The first four stay in memory.
  const spool = (pages) => spooled(Array(pages).fill([['x'.repeat(1_000_000)]]), [{ kind: 'STRING' }], space);
  await assert.rejects(spool(10).next(), { code: 'LIMIT_EXCEEDED' });
  const [first, third] = [spool(7), spool(7)];
  await first.next();
  await assert.rejects(spool(7).next(), { code: 'OVERLOADED' });
  await first.return();
  await third.next();
  await third.return();
  assert.equal(space.takenBytes, 0);
});
