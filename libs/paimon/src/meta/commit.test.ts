import assert from 'node:assert/strict';
import { afterEach, test } from 'node:test';
import { openFileStore } from '@millrace/storage';
import { watchCommits } from '../../../../test/support/commit-steps.js';
import { tempDir } from '../../../../test/support/temp-dir.js';
import { decodeAvro } from '../format/avro.js';
import { dataFileOf } from '../format/data-file.js';
import { define, INT, put, refused, rowsOf, testWarehouse } from '../testing/tables.js';
import { Workspace } from '../workspace.js';
import { Branch } from './branch.js';
import { commit, latestState } from './commit.js';
import { smallManifestsMax } from './manifests.js';

const keyed = define({ id: INT, v: INT }, { key: ['id'] });
const appended = define({ id: INT, v: INT });
let hook: ((step: string) => unknown) | undefined;
const { store, newTable, rootOf } = testWarehouse(
  {},
  watchCommits(openFileStore(tempDir()), (step) => hook?.(step)),
);

afterEach(() => assert.equal(hook, undefined, 'the step was not reached'));

/** Runs `action` within the next commit, after the step `when`. */
function during(when: string, action: () => unknown): void {
  hook = (step) => {
    if (step !== when) return;
    hook = undefined;
    return action();
  };
}

for (const [step, isCommitted] of Object.entries({
  data: false,
  vectors: false,
  manifests: false,
  snapshot: true,
  hint: true,
})) {
  test(`a commit that stops after the step '${step}' has ${isCommitted ? 'happened' : 'left only orphans'}`, async () => {
    const table = newTable();
    await put(
      table,
      keyed,
      [
        [1, 1],
        [2, 2],
      ],
      { properties: { offset: '2', other: 'kept' } },
    );
    const next = () => put(table, keyed, [[1, 10]], { expect: { offset: '2' }, properties: { offset: '3' } });
    // Like a crash, a commit that never goes on cleans nothing up.
    const stopped = new Promise((resolve) => during(step, () => new Promise(() => resolve('stopped'))));
    assert.equal(await Promise.race([next(), stopped]), 'stopped');
    assert.deepEqual((await table.latest()).properties, { offset: isCommitted ? '3' : '2', other: 'kept' });
    assert.deepEqual(await table.removeOrphans(0), []);
    assert.equal((await table.removeOrphans(Number.POSITIVE_INFINITY)).length === 0, isCommitted);
    assert.deepEqual(await rowsOf(table), [
      [1, isCommitted ? 10 : 1],
      [2, 2],
    ]);
    await (isCommitted ? refused(next(), 'VERSION_CONFLICT', /offset/) : next());
    assert.deepEqual(await rowsOf(table), [
      [1, 10],
      [2, 2],
    ]);
  });
}

test('of two writers that expect the same offsets, one commits', async () => {
  const table = newTable();
  const write = (v) => put(table, appended, [[1, v]], { expect: { offset: null }, properties: { offset: '1' } });
  during('manifests', () => write(2));
  await refused(write(1), 'VERSION_CONFLICT');
  assert.deepEqual(await rowsOf(table), [[1, 2]]);
});

test('a write that loses a race masks the rows of the winner', async () => {
  const table = newTable();
  await put(table, keyed, [
    [1, 0],
    [2, 0],
    [3, 0],
  ]);
  during('manifests', () =>
    put(table, keyed, [
      [1, 1],
      [2, 1],
    ]),
  );
  await put(table, keyed, [[1, 2]]);
  during('vectors', () => table.compact());
  await put(table, keyed, [[3, 3]]);
  assert.deepEqual(await rowsOf(table), [
    [1, 2],
    [2, 1],
    [3, 3],
  ]);
});

test('a compaction or an overwrite that loses a race brings no row back', async () => {
  const table = newTable();
  await put(table, keyed, [
    [1, 0],
    [2, 0],
  ]);
  await put(table, keyed, [[3, 0]]);
  during('data', () => table.write({ definition: keyed, changes: [[{ kind: 3, row: [1, null] }]] }));
  await table.compact();
  assert.deepEqual(await rowsOf(table), [
    [2, 0],
    [3, 0],
  ]);
  const log = newTable();
  during('data', () => put(log, appended, [[1, 1]]));
  await put(log, appended, [[2, 2]], { overwrite: 'all' });
  assert.deepEqual(await rowsOf(log), [[2, 2]]);
});

test('a slow writer does not take the id of a snapshot that has expired', async () => {
  const table = newTable();
  await put(table, appended, [[1, 1]]);
  during('manifests', async () => {
    for (const id of [2, 3]) await put(table, appended, [[id, id]]);
    await table.expire({ retainMin: 1, olderThanMs: Number.POSITIVE_INFINITY });
  });
  assert.equal((await put(table, appended, [[4, 4]])).id, 4);
  assert.equal((await rowsOf(table)).length, 4);
});

test('writers that run at once all land, and manifests stay few', async () => {
  const table = newTable();
  const writer = async (id) => {
    for (let v = 0; v < 7; v++) await put(table, appended, [[id, v]]);
  };
  await Promise.all([0, 1, 2].map(writer));
  const { id, baseManifestList } = await table.latest();
  assert.deepEqual([id, (await rowsOf(table)).length], [21, 21]);
  const root = rootOf(table);
  assert.ok((await decodeAvro(await store.read(`${root}/manifest/${baseManifestList}`))).length < smallManifestsMax);
  await store.put(`${root}/snapshot/LATEST`, Buffer.from('nonsense'));
  assert.equal((await table.latest()).id, 21);
});

test('manifests of many files are merged without losing one', async () => {
  const table = newTable();
  await put(table, appended, [[1, 1]]);
  const at = new Branch(new Workspace(store, { scratchDir: tempDir() }), rootOf(table), 'main');
  let state = await latestState(at, {});
  const [{ entry, schema }] = state.files;
  const live = new Set(state.files.map(({ name }) => name));
  for (let round = 0; round < 2 * smallManifestsMax + 2; round++) {
    const names = Array.from({ length: { 0: 4500, 20: 4500 }[round] ?? 2 }, (_, index) => `data-${round}-${index}`);
    const added = names.map((_FILE_NAME) => dataFileOf({ ...entry, _FILE: { ...entry._FILE, _FILE_NAME } }, schema));
    const removed = [...new Set([state.files[0], state.files.at(-1)])];
    await commit(state, schema, { kind: 'COMPACT', added, removed, dependsOn: () => false }, {});
    for (const name of names) live.add(name);
    for (const { name } of removed) live.delete(name);
    state = await latestState(at, {});
    assert.ok(state.manifests.length <= smallManifestsMax + 3);
  }
  assert.deepEqual(state.files.map(({ name }) => name).sort(), [...live].sort());
  assert.equal(state.snapshot.totalRecordCount, live.size);
});

test('the removal of orphans keeps live files when a commit and an expiry overtake its listing', async () => {
  const table = newTable();
  await put(table, appended, [[1, 1]]);
  const overtaken = openFileStore(store.location);
  overtaken.list = async (directory) => {
    const files = await store.list(directory);
    if (directory.endsWith('/snapshot')) {
      await put(table, appended, []);
      await table.expire({ retainMin: 1, olderThanMs: Number.POSITIVE_INFINITY });
    }
    return files;
  };
  await testWarehouse({}, overtaken).warehouse.table(rootOf(table)).removeOrphans(Number.POSITIVE_INFINITY);
  assert.deepEqual(await rowsOf(table), [[1, 1]]);
});

test('a damaged or missing file is reported as such', async () => {
  for (const directory of ['manifest', 'index', 'bucket-0', 'snapshot']) {
    const table = newTable();
    await put(table, keyed, [
      [1, 1],
      [2, 2],
    ]);
    await put(table, keyed, [[1, 3]]);
    const root = rootOf(table);
    for (const { name } of await store.list(`${root}/${directory}`))
      await store.put(name, (await store.read(name)).subarray(0, -5));
    await refused(rowsOf(testWarehouse({}, store).warehouse.table(root)), 'DATA_DAMAGED');
  }
});
