import assert from 'node:assert/strict';
import { existsSync, readFileSync, rmSync } from 'node:fs';
import { test } from 'node:test';
import { columnsOf, define, INT, put, refused, rowsOf, STRING, storedTable } from '../testing/tables.js';

const definition = define({ id: INT, note: STRING }, { key: ['id'] });
const columns = columnsOf(definition);
const ours = [
  [1, 'a'],
  [2, 'c'],
];
const idsOf = async (table) => (await table.snapshots()).map(({ id }) => id);

/** The stored table as Spark's ANALYZE TABLE left it. */
async function analyzed() {
  const table = storedTable('foreign');
  await table.reclaim();
  return table;
}

test("another engine's rows and columns are refused until they are erased", async () => {
  const table = storedTable('foreign');
  await refused(table.read({ snapshot: await table.latest(), columns }), 'DATA_DAMAGED', /snapshot 5 \(COMPACT\)/);
  await refused(put(table, definition, [[4, 'd']]), 'DATA_DAMAGED', /schema 1/);
  await refused(table.compact(), 'DATA_DAMAGED', /sys\.reclaim/);
  await refused(table.rollback({ snapshotId: 4 }), 'DATA_DAMAGED', /snapshot 4 \(APPEND\)/);
  await refused(table.createBranch('copy', 'theirs'), 'DATA_DAMAGED', /sys\.reclaim/);
  await table.expire({ retainMin: 1, olderThanMs: Number.POSITIVE_INFINITY });
  assert.deepEqual(await idsOf(table), [2, 3, 4, 5]);

  assert.deepEqual(await table.reclaim(), { snapshots: 2, schemas: 1 });
  assert.deepEqual(await table.reclaim(), { snapshots: 0, schemas: 0 });
  assert.deepEqual([await idsOf(table), await table.tags()], [[2, 3], []]);
  const orphans = await table.removeOrphans(Number.POSITIVE_INFINITY);
  assert.equal(orphans.filter((path) => path.endsWith('.parquet')).length, 2);
  await put(table, definition, [[4, 'd']]);
  assert.deepEqual(await rowsOf(table), [...ours, [4, 'd']]);
});

test('nothing is erased when no snapshot of ours is left to go back to', async () => {
  const table = storedTable('foreign');
  for (const id of [1, 2, 3]) rmSync(`${table.location}/snapshot/snapshot-${id}`);
  await refused(table.reclaim(), 'DATA_DAMAGED', /expired every snapshot/);
  assert.deepEqual(await idsOf(table), [4, 5]);
});

test('a table carries on after ANALYZE TABLE, and keeps the statistics until its schema changes', async () => {
  const table = await analyzed();
  const { commitKind, properties, statistics } = await table.latest();
  assert.deepEqual([commitKind, properties, await rowsOf(table)], ['ANALYZE', { mark: 'two' }, ours]);
  const next = await put(table, definition, [[1, 'e']], { expect: { mark: 'two' } });
  assert.deepEqual([next.statistics, next.properties], [statistics, properties]);
  const isKeptAfterCleaning = async () => {
    await table.expire({ retainMin: 1, olderThanMs: Number.POSITIVE_INFINITY });
    await table.removeOrphans(Number.POSITIVE_INFINITY);
    return existsSync(`${table.location}/statistics/${statistics}`);
  };
  assert.equal(await isKeptAfterCleaning(), true);
  await put(table, { ...definition, comment: 'changed' }, []);
  assert.equal(await isKeptAfterCleaning(), false);
  assert.deepEqual(await rowsOf(table), [[1, 'e'], ours[1]]);
});

test('a tag of the snapshot that ANALYZE TABLE made outlives the snapshots before it', async () => {
  const table = await analyzed();
  await table.createTag('counted', await table.latest());
  const { commitIdentifier } = JSON.parse(readFileSync(`${table.location}/tag/tag-counted`, 'utf8'));
  assert.ok(Number.isSafeInteger(commitIdentifier), "Paimon's readers must be able to parse it as a long");
  await put(table, definition, [[1, 'e']], { properties: { mark: 'four' } });
  await table.expire({ retainMin: 1, olderThanMs: Number.POSITIVE_INFINITY });
  await table.createBranch('copy', 'counted');
  await table.rollback({ tag: 'counted' });
  for (const each of [table, table.branch('copy')]) {
    assert.deepEqual([(await each.latest()).properties, await rowsOf(each)], [{ mark: 'two' }, ours]);
  }
});
