// What every kind of file store must do.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { test } from 'node:test';
import { tempDir } from '../../../../test/support/temp-dir.js';
import type { FileStore } from '../file-store.js';

export function testFileStore(emptyStore: () => FileStore): void {
  const names = async (store: FileStore, directory?: string) =>
    (await store.list(directory)).map(({ name }) => name).sort();

  test('files are put, replaced, listed and deleted', async () => {
    const store = emptyStore();
    assert.deepEqual(await store.list(), []);
    for (const name of ['a/b/c', 'a/d', 'ab']) await store.put(name, Buffer.from('old'));
    await store.put('a/d', Buffer.from('newer'));
    await store.put('empty', Buffer.alloc(0));
    assert.equal(String(await store.read('a/d')), 'newer');
    assert.equal((await buffer(store.get('empty'))).length, 0);
    assert.deepEqual(await names(store, 'a'), ['a/b/c', 'a/d']);
    const [listed] = await store.list('a/b');
    for (const info of [listed, await store.stat('a/b/c')]) {
      assert.equal(info.bytes, 3);
      assert.ok(Math.abs(info.modifiedMs - Date.now()) < 600_000);
    }
    await store.delete('a/b/c');
    await store.delete('a/b/c');
    assert.deepEqual(await names(store), ['a/d', 'ab', 'empty']);
    assert.equal(await store.read('a/b/c'), undefined);
    assert.equal(await store.stat('a/b/c'), undefined);
    await assert.rejects(buffer(store.get('a/b/c')), { code: 'DATA_DAMAGED' });
  });

  test('one of several racers creates a file', async () => {
    const store = emptyStore();
    const wins = await Promise.all([0, 1, 2, 3].map((racer) => store.putIfAbsent('x/lock', Buffer.of(racer))));
    assert.equal(wins.filter(Boolean).length, 1);
    assert.deepEqual(await store.read('x/lock'), Buffer.of(wins.indexOf(true)));
    assert.deepEqual(await names(store), ['x/lock']);
  });

  test('a large file streams in and out, and a stream that fails leaves nothing', async () => {
    const store = emptyStore();
    const bytes = randomBytes(17 * 1024 * 1024);
    const path = join(tempDir(), 'large');
    writeFileSync(path, bytes);
    await store.upload('large', path);
    assert.ok(bytes.equals(await buffer(store.get('large'))));
    async function* failing() {
      yield bytes;
      throw new Error('the source broke');
    }
    await assert.rejects(store.put('broken', failing()), /the source broke/);
    assert.deepEqual(await names(store), ['large']);
  });

  test('names stay text, and none leaves the root', async () => {
    const store = emptyStore();
    const odd = ['a b+c', 'p=%2F/%2e%2e/x', "q?r#s&t<u>'*", 'é😀', '007', '...'];
    for (const name of odd) await store.put(name, Buffer.from(name));
    assert.deepEqual(await names(store), odd.toSorted());
    for (const name of odd) assert.equal(String(await store.read(name)), name);
    for (const name of ['', '../x', 'a/../../x', '/x', 'a//b', 'a/', './a', 'a\\b', 'a\0', '\ud800', 'x'.repeat(256)]) {
      await assert.rejects(store.put(name, Buffer.of(1)), { code: 'INVALID_NAME' });
      await assert.rejects(store.read(name), { code: 'INVALID_NAME' });
      await assert.rejects(store.delete(name), { code: 'INVALID_NAME' });
    }
    await assert.rejects(store.list('..'), { code: 'INVALID_NAME' });
  });
}
