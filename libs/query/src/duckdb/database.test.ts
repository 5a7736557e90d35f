import assert from 'node:assert/strict';
import { existsSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { tempDir } from '../../../../test/support/index.js';
import { Database } from './database.js';

const MiB = 1024 * 1024;
const [STRING, BIGINT] = [{ kind: 'STRING' }, { kind: 'BIGINT' }];

async function open(t, options = {}) {
  const spillDir = join(tempDir(), 'spill');
  const database = await Database.open({ memoryBytes: 32 * MiB, spillDir, spillBytes: 1024 * MiB, ...options });
  t.after(() => database.close());
  const rows = async (sql, types = [STRING]) => {
    const all = [];
    for await (const page of database.read(sql, types)) all.push(...page);
    return all;
  };
  return { database, spillDir, rows };
}

test('DuckDB reads no file outside its spill directory, loads no extension, and keeps its settings', async (t) => {
  const { rows } = await open(t);
  const file = join(tempDir(), 'note.csv');
  writeFileSync(file, 'a\n1\n');
  for (const source of [`read_text('${file}')`, `read_csv('${file}')`, `glob('${file}')`]) {
    await assert.rejects(rows(`SELECT 'x' AS c0 FROM ${source}`), /disabled by configuration/);
  }
  const expected = [
    ['allow_community_extensions', 'false'],
    ['autoinstall_known_extensions', 'false'],
    ['autoload_known_extensions', 'false'],
    ['enable_external_access', 'false'],
    ['lock_configuration', 'true'],
  ];
  const names = expected.map(([name]) => `'${name}'`);
  const settings = `SELECT name AS c0, value AS c1 FROM duckdb_settings() WHERE name IN (${names}) ORDER BY name`;
  assert.deepEqual(await rows(settings, [STRING, STRING]), expected);
});

const bulk = '(SELECT md5(range::VARCHAR) || md5((-range)::VARCHAR) AS c0 FROM range(800000))';

test('what does not fit in memory goes to the spill directory, up to its bound', async (t) => {
  const { database, spillDir, rows } = await open(t);
  assert.equal(existsSync(spillDir), false);
  const table = await database.number(bulk);
  assert.notDeepEqual(readdirSync(spillDir), []);
  assert.deepEqual(await rows(`SELECT count(c0) AS c0 FROM ${table}`, [BIGINT]), [[800_000n]]);
  const cramped = await open(t, { spillBytes: MiB });
  await assert.rejects(cramped.database.number(bulk), { code: 'LIMIT_EXCEEDED' });
});

test('a result that fails midway is an error, not a shorter result', async (t) => {
  const { database } = await open(t);
  const sql = "SELECT CASE WHEN range < 400000 THEN range ELSE error('late') END AS c0 FROM range(500000)";
  let seen = 0;
  await assert.rejects(async () => {
    for await (const page of database.read(sql, [BIGINT])) seen += page.length;
  }, /while it gave its result/);
  assert.ok(seen > 0);
});
