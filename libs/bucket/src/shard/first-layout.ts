// In the first layout of a shard's file, each entry was one of LMDB's, whose value ended with its checksum.
import { rename, rm } from 'node:fs/promises';
import type { Key } from '@millrace/model';
import { verified } from './checksum.js';
import { ShardPage } from './entries.js';
import { countOfEntries, type Database, endOfKeys, openDatabase, startOfKeys } from './layout.js';
import { Shard } from './shard.js';

const pageBytesMax = 8 * 1024 * 1024;

/** Rewrites a file of that layout in today's, and leaves any other as it is. A crash leaves the old file or the new. */
export async function convertFirstLayout(path: string): Promise<void> {
  const [old, newPath] = [openDatabase(path), `${path}.converted`];
  const converted = new Shard(newPath);
  try {
    const { entryCount } = old.getStats() as { entryCount: number };
    if (entryCount === 0 || countOfEntries(old) !== undefined) return;
    await converted.discard();
    if ((await copy(old, converted)) !== entryCount) throw new Error('entries are missing');
  } catch (error) {
    await converted.discard();
    throw error;
  } finally {
    await Promise.all([old.close(), converted.close()]);
  }
  await rm(`${newPath}-lock`);
  await rename(newPath, path);
}

/** Returns the count of entries. */
async function copy(old: Database, shard: Shard): Promise<number> {
  let [page, count] = [new ShardPage(), 0];
  let previous: Key = '';
  for (const { key, value } of old.getRange({ start: startOfKeys, end: endOfKeys })) {
    if (key <= previous) throw new Error('its keys are out of order');
    [count, previous] = [count + 1, key];
    if (page.add([[key, verified(key, value)]]).bytes < pageBytesMax) continue;
    await shard.write(page);
    page = new ShardPage();
  }
  await shard.write(page);
  return count;
}
