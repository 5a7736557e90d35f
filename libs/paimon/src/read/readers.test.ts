// What the metadata must say for Paimon's own readers to get our rows. `npm run test:spark` shows that they then do.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { decodeAvro, EntryKind } from '../format/avro.js';
import { altered, BIGINT, define, deletes, INT, put, rowsOf, storedTable, testWarehouse } from '../testing/tables.js';

const { newTable } = testWarehouse();
const DOUBLE = { kind: 'DOUBLE' };

async function entriesOf(table, ...lists) {
  const read = (name) => decodeAvro(readFileSync(`${table.location}/manifest/${name}`));
  const manifests = (await Promise.all(lists.map(read))).flat();
  return (await Promise.all(manifests.map(({ _FILE_NAME }) => read(_FILE_NAME)))).flat();
}

async function trustedColumns(table) {
  const { baseManifestList, deltaManifestList } = await table.latest();
  return (await entriesOf(table, baseManifestList, deltaManifestList)).map(({ _FILE }) => _FILE._VALUE_STATS_COLS);
}

test('a file with a NaN declares no statistics, while we still skip it by its other columns', async () => {
  const [table, definition] = [newTable(), define({ id: INT, level: DOUBLE, gain: { kind: 'FLOAT' } })];
  const rows = [
    [1, 1.5, null],
    [2, Number.NaN, 1],
    [3, 1, Number.NaN],
  ];
  for (const row of rows) await put(table, definition, [row]);
  assert.deepEqual(await trustedColumns(table), [null, [], []]);
  const scan = { columns: (await table.schema()).columns, filter: { kind: '=', column: 0, value: 2 } };
  assert.equal((await table.files(await table.latest(), scan)).length, 1);
});

test('the next commit mends the entry of an older file with a NaN', async () => {
  const table = storedTable('bloom');
  assert.deepEqual(await trustedColumns(table), [null]);
  await put(table, define({ id: INT, beacon: { kind: 'BYTES' }, level: DOUBLE }, { key: ['id', 'beacon'] }), []);
  assert.deepEqual([await trustedColumns(table), (await rowsOf(table)).length], [[[]], 60]);
});

test('the delta of an APPEND removes no file, even one whose rows it all replaces', async () => {
  const [table, definition] = [newTable(), define({ id: INT, n: INT }, { key: ['id'] })];
  for (const n of [1, 2, 3]) {
    const snapshot = await put(table, definition, [[1, n]]);
    const kinds = (await entriesOf(table, snapshot.deltaManifestList)).map(({ _KIND }) => _KIND);
    assert.deepEqual([kinds, snapshot.deltaRecordCount, snapshot.totalRecordCount], [[EntryKind.add], 1, 1]);
    assert.deepEqual([await rowsOf(table), (await table.files(snapshot)).length], [[[1, n]], 1]);
  }
});

test('files are rewritten for a wider type only where Paimon cannot widen them', async () => {
  const time = (precision) => ({ kind: 'TIME', precision });
  const row = (type) => ({ kind: 'ROW', fields: [{ name: 'at', type }] });
  const map = (key) => ({ kind: 'MAP', key, value: INT });
  const changes = [
    [INT, BIGINT, 1, 1n, 0],
    [time(0), time(3), 1000, 1000, 1],
    [row(time(0)), row(time(3)), [1000], [1000], 1],
    [map(INT), map(BIGINT), [[1, 2]], [[1n, 2]], 1],
    [{ kind: 'CHAR', length: 2 }, { kind: 'CHAR', length: 4 }, 'ab', 'ab', 1],
  ];
  for (const [from, to, before, after, schemaId] of changes) {
    const [table, first] = [newTable(), define({ v: from })];
    await put(table, first, [[before]]);
    await table.evolve(altered(first, ([column]) => [{ ...column, type: to }]));
    const [file] = await table.files(await table.latest());
    assert.deepEqual([file.schemaId, await rowsOf(table)], [schemaId, [[after]]], to.kind);
  }
});

for (const wasOn of [true, false]) {
  test(`deletion vectors stay ${wasOn ? 'on' : 'off'} while a snapshot or a tag relies on that`, async () => {
    const table = newTable();
    const [first, second] = [wasOn, !wasOn].map((isOn) =>
      define({ id: INT }, { key: ['id'], options: { 'deletion-vectors.enabled': String(isOn) } }),
    );
    const isOn = async () => (await table.evolve(second)).hasVectors;
    await put(table, first, [[1], [2]]);
    await table.createTag('early', await table.write({ definition: first, changes: [deletes([[1]])] }));
    await table.compact();
    await table.expire({ retainMin: 1, olderThanMs: Number.POSITIVE_INFINITY });
    assert.equal(await isOn(), wasOn);
    await table.deleteTag('early');
    await put(table, first, [[3], [4]]);
    await table.write({ definition: first, changes: [deletes([[3]])] });
    await table.compact();
    assert.equal(await isOn(), wasOn);
    await table.expire({ retainMin: 1, olderThanMs: Number.POSITIVE_INFINITY });
    assert.equal(await isOn(), !wasOn);
    await table.write({ definition: second, changes: [deletes([[2]])] });
    assert.deepEqual(await rowsOf(table), [[4]]);
  });
}
