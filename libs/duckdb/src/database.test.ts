import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { MillraceError } from '@millrace/model';
import { tempDir } from '../../../test/support/temp-dir.js';
import { DuckDb, heldLiteral, heldType } from './index.js';

async function open(t, directories) {
  const errorOf = (message = 'broke off') => new MillraceError('INTERNAL', message);
  const database = await DuckDb.open({ memoryBytes: 2 ** 26, spillDir: tempDir(), directories, errorOf });
  t.after(() => database.close());
  return database;
}

test('it reads only the directories that it is given, and nobody can change its settings', async (t) => {
  const [inside, outside] = [tempDir(), tempDir()];
  for (const directory of [inside, outside]) writeFileSync(join(directory, 'note'), 'text');
  const read = (database, directory) =>
    database.all(`SELECT content AS c0 FROM read_text('${directory}/note')`, ['VARCHAR']);
  const [confined, free] = [await open(t, [inside]), await open(t, 'any')];
  assert.deepEqual([await read(confined, inside), await read(free, outside)], [[['text']], [['text']]]);
  await assert.rejects(read(confined, outside), /disabled by configuration/);
  const off = ['autoinstall_known_extensions', 'autoload_known_extensions', 'enable_external_file_cache'];
  for (const database of [confined, free]) {
    for (const name of [...off, 'allow_community_extensions', 'allow_persistent_secrets'])
      assert.deepEqual(await database.all(`SELECT current_setting('${name}') AS c0`, ['BOOLEAN']), [[false]], name);
    await assert.rejects(database.run("SET memory_limit = '1GB'"), /locked/);
  }
});

test('a literal comes back as the value that it was made from', async (t) => {
  const database = await open(t, []);
  for (const [type, values] of [
    [{ kind: 'STRING' }, ["\ufeffit's\0", '', null]],
    [{ kind: 'BYTES' }, [Buffer.of(0, 255)]],
    [{ kind: 'DOUBLE' }, [-0, Number.NaN, Number.NEGATIVE_INFINITY]],
    [{ kind: 'DECIMAL', precision: 38, scale: 2 }, [1n - 10n ** 38n]],
    [{ kind: 'DATE' }, [-719_528]],
  ]) {
    for (const value of values)
      assert.deepEqual(await database.all(`SELECT ${heldLiteral(type, value)} AS c0`, [heldType(type)]), [[value]]);
  }
});
