import assert from 'node:assert/strict';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { test } from 'node:test';
import { FileCache } from './file-cache.js';

test('a read that fails lets go of its files, and files in use stay', async (t) => {
  const directory = mkdtempSync(join(tmpdir(), 'millrace-file-cache-'));
  t.after(() => rmSync(directory, { recursive: true }));
  // Each file holds its own name.
  const store = { localPath: () => undefined, get: (name) => [Buffer.from(name)] };
  const cache = new FileCache(store, { directory, bytesMax: 8 });
  const acquire = (...names) => cache.acquire(names.map((name) => ({ name, bytes: 1 })));
  const contents = ({ paths }) => paths.map((path) => readFileSync(path, 'utf8')).join('');

  await assert.rejects(acquire('a', 'too long', ...'bcdef'), { code: 'DATA_DAMAGED' });
  const held = await acquire(...'ghijklmn');
  await assert.rejects(acquire('a'), { code: 'OVERLOADED' });
  assert.equal(contents(held), 'ghijklmn');
  held.release();
  assert.equal(contents(await acquire(...'abg')), 'abg');
});
