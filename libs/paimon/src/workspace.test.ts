import assert from 'node:assert/strict';
import { test } from 'node:test';
import { openFileStore } from '@millrace/storage';
import { tempDir } from '../../../test/support/temp-dir.js';
import { Workspace } from './workspace.js';

test("a warehouse's DuckDB spills no more than its bound", async () => {
  const fill = async (spillBytes) => {
    const options = { scratchDir: tempDir(), memoryBytes: 32 * 2 ** 20, spillBytes };
    const workspace = new Workspace(openFileStore(tempDir()), options);
    const database = await workspace.database();
    await database.run('CREATE TABLE t AS SELECT hash(range) FROM range(8000000)').finally(() => workspace.close());
  };
  await fill(2 ** 30);
  await assert.rejects(fill(2 ** 20), { code: 'LIMIT_EXCEEDED' });
});
