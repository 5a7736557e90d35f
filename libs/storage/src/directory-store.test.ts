import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { tempDir } from '../../../test/support/temp-dir.js';
import { openFileStore } from './open.js';
import { testFileStore } from './testing/contract.js';

testFileStore(() => openFileStore(join(tempDir(), 'not', 'made', 'yet')));

test('a put survives deletes that prune its directory', async () => {
  const store = openFileStore(tempDir());
  const churn = async (name) => {
    for (let round = 0; round < 20; round++) {
      await store.put(name, Buffer.of(round));
      assert.deepEqual(await store.read(name), Buffer.of(round));
      await store.delete(name);
    }
  };
  await Promise.all([churn('a/b/one'), churn('a/b/two')]);
});
