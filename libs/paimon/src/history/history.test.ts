import assert from 'node:assert/strict';
import { test } from 'node:test';
import { waitFor } from '../../../../test/support/wait-for.js';
import {
  altered,
  collect,
  columnsOf,
  define,
  INT,
  put,
  refused,
  rowsOf,
  STRING,
  testWarehouse,
} from '../testing/tables.js';

const definition = define({ id: INT, v: INT }, { key: ['id'] });
const { store, newTable, rootOf } = testWarehouse();
const everything = { retainMin: 1, olderThanMs: Number.POSITIVE_INFINITY };
const idsOf = async (table) => (await table.snapshots()).map(({ id }) => id);
const namesOf = (listings) => listings.map(({ name }) => name);
const dataFiles = async (table) => (await store.list(`${rootOf(table)}/bucket-0`)).length;

/** Snapshot n has the one row (1, n), in a file of its own. */
async function tableOf(snapshots: number) {
  const table = newTable();
  for (let v = 1; v <= snapshots; v++) {
    const { timeMillis } = await put(table, definition, [[1, v]]);
    await waitFor('the clock to move', () => Date.now() > timeMillis);
  }
  return table;
}

test('time travel by id, tag and time', async () => {
  const table = await tableOf(3);
  const [first, second] = await table.snapshots();
  await table.createTag('two ü', second);
  for (const choice of [{ snapshotId: 2 }, { tag: 'two ü' }, { timeMs: second.timeMillis }]) {
    assert.deepEqual(await rowsOf(table, { snapshot: await table.snapshot(choice) }), [[1, 2]]);
  }
  await refused(table.snapshot({ snapshotId: 9 }), 'VERSION_NOT_FOUND', /no snapshot 9; it has 1 to 3/);
  await refused(table.snapshot({ timeMs: first.timeMillis - 1 }), 'VERSION_NOT_FOUND');
  await refused(table.snapshot({ tag: 'none' }), 'VERSION_NOT_FOUND', /none/);
  await refused(table.createTag('two ü', first), 'ALREADY_EXISTS');
  for (const name of ['../x', ' ', 'x'.repeat(201)]) await refused(table.createTag(name, first), 'INVALID_NAME');
  await table.renameTag('two ü', 'two');
  assert.deepEqual(
    (await table.tags()).map(({ name, snapshot }) => [name, snapshot]),
    [['two', second]],
  );
});

test('expiry keeps to its bounds', async () => {
  const table = await tableOf(6);
  assert.equal(await table.expire({ retainMin: 1, olderThanMs: 0 }), 0);
  assert.equal(await table.expire({ retainMin: 1, retainMax: 5, olderThanMs: 0 }), 1);
  assert.equal(await table.expire({ ...everything, deletesMax: 1 }), 1);
  assert.equal(await table.expire({ ...everything, retainMin: 2 }), 2);
  assert.deepEqual([await idsOf(table), await dataFiles(table)], [[5, 6], 2]);
  await refused(table.expire({ retainMin: 0, olderThanMs: 0 }), 'INVALID_OPTION');
});

test('tags and branches keep their files until they go', async () => {
  const table = await tableOf(4);
  const [first, second, third] = await table.snapshots();
  await table.createTag('one', first);
  await table.createTag('two', second);
  await table.createTag('lapsed', third, { retainMs: 0 });
  await table.createBranch('b', 'two');
  assert.deepEqual([await table.deleteTag('two'), await table.deleteTag('two')], [true, false]);
  await table.expire(everything);
  assert.deepEqual(await table.removeOrphans(Number.POSITIVE_INFINITY), []);
  assert.deepEqual([namesOf(await table.tags()), await dataFiles(table)], [['one'], 3]);
  assert.deepEqual(await rowsOf(table, { snapshot: first, isUnleased: false }), [[1, 1]]);
  assert.deepEqual(await rowsOf(table.branch('b')), [[1, 2]]);
  await refused(table.createTag('late', third), 'VERSION_NOT_FOUND', /expired/);
  await table.deleteTag('one');
  assert.deepEqual(
    [await table.deleteBranch('b'), await table.deleteBranch('b'), await dataFiles(table)],
    [true, false, 1],
  );
});

test('a running read keeps its files from expiry, rollback and the removal of orphans in another process', async () => {
  const table = await tableOf(3);
  const other = testWarehouse({}, store).warehouse.table(rootOf(table));
  const open = async (snapshotId) =>
    table.read({ snapshot: await table.snapshot({ snapshotId }), columns: columnsOf(definition) });
  const reads = [await open(1), await open(3)];
  await other.rollback({ snapshotId: 2 });
  assert.equal(await other.expire(everything), 0);
  await other.removeOrphans(Number.POSITIVE_INFINITY);
  assert.deepEqual(await Promise.all(reads.map((read) => collect(read.pages()))), [[[1, 1]], [[1, 3]]]);
  for (const read of reads) await read.close();
  await other.expire(everything);
  await other.removeOrphans(Number.POSITIVE_INFINITY);
  assert.equal(await dataFiles(table), 1);
});

test('a rollback erases later snapshots and tags, even to a tag whose snapshot has expired', async () => {
  const table = await tableOf(3);
  const [first, , third] = await table.snapshots();
  await table.createTag('one', first);
  await table.createTag('three', third);
  await table.expire(everything);
  assert.deepEqual(await table.rollback({ tag: 'one' }), first);
  assert.deepEqual([await idsOf(table), namesOf(await table.tags()), await dataFiles(table)], [[1], ['one'], 1]);
  assert.equal((await put(table, definition, [[2, 2]])).id, 2);
  assert.deepEqual(await rowsOf(table), [
    [1, 1],
    [2, 2],
  ]);
});

test('a branch is written apart from main, which takes its history and schema by a fast-forward', async () => {
  const table = await tableOf(2);
  await table.createTag('fork', await table.latest());
  await table.createBranch('b', 'fork');
  await table.createBranch('empty');
  const withColumn = (id, type) => altered(definition, (columns) => [...columns, { id, name: `c${id}`, type }]);
  await put(table.branch('b'), withColumn(2, STRING), [[2, 2, 'b']]);
  await put(table, withColumn(3, INT), [[3, 3, 3]]);
  await table.createTag('lost', await put(table, withColumn(3, INT), [[4, 4, 4]]));
  assert.deepEqual([namesOf(await table.branches()), await rowsOf(table.branch('empty'))], [['b', 'empty'], []]);
  await refused(table.createBranch('b'), 'ALREADY_EXISTS');
  for (const name of ['main', '12', 'a/b']) await refused(table.createBranch(name), 'INVALID_NAME');
  await refused(put(table.branch('none'), definition, []), 'VERSION_NOT_FOUND', /none/);
  await refused(table.fastForward('empty'), 'VERSION_NOT_FOUND', /no snapshot/);

  await table.fastForward('b');
  await table.deleteBranch('b');
  assert.deepEqual([await idsOf(table), namesOf(await table.tags())], [[1, 2, 3], ['fork']]);
  assert.deepEqual(await rowsOf(table), [
    [1, 2, null],
    [2, 2, 'b'],
  ]);
  await put(table.branch('empty'), definition, [[9, 9]]);
  await table.fastForward('empty');
  assert.deepEqual([await idsOf(table), await rowsOf(table), await dataFiles(table)], [[1], [[9, 9]], 1]);
  await table.drop();
  assert.deepEqual([await table.schema(), await table.branches(), await dataFiles(table)], [undefined, [], 0]);
});
