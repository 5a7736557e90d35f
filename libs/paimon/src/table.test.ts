// Random histories of a table, against arrays of rows.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ChangeKind } from '@millrace/model';
import { seededRandom } from '../../../test/support/random.js';
import {
  altered,
  columnsOf,
  define,
  INT,
  put,
  rowsOf,
  STRING,
  seeds,
  sorted,
  testWarehouse,
} from './testing/tables.js';

const { newTable } = testWarehouse({ fileBytes: 400 });
const key = ['part', 'id'];
const shapes = {
  'a key table': { key },
  'a key table that merges on read': { key, options: { 'deletion-vectors.enabled': 'false' } },
  'an append table': { bucketKey: ['id'] },
};

async function runHistory(shape, seed) {
  const random = seededRandom(seed);
  const table = newTable();
  let definition = define({ part: STRING, id: INT, v: INT }, { ...shape, partition: ['part'], buckets: 2 });
  let rows = [];
  const tags = new Map();
  const pad = (old) => old.map((row) => columnsOf(definition).map((_, index) => row[index] ?? null));
  const randomRow = () =>
    columnsOf(definition).map(({ id }) =>
      id === 0 ? random.pick(['a', 'a', 'b']) : random.below(id === 1 ? 40 : 100),
    );

  const write = async (overwrite?) => {
    const kindOf = () => (shape.key && random.chance(0.25) ? ChangeKind.delete : ChangeKind.insert);
    const changes = Array.from({ length: random.pick([0, 3, 6, 6, 30]) }, () => ({ kind: kindOf(), row: randomRow() }));
    await table.write({ definition, changes: [changes.slice(0, 2), changes.slice(2)], overwrite });
    if (overwrite === 'dynamic') rows = rows.filter(([part]) => !changes.some(({ row }) => row[0] === part));
    else if (overwrite) rows = rows.filter(([part]) => overwrite !== 'all' && part !== 'b');
    for (const { kind, row } of changes) {
      if (shape.key) rows = rows.filter(([part, id]) => part !== row[0] || id !== row[1]);
      if (kind === ChangeKind.insert) rows.push(row);
    }
  };
  const others = [
    () => write(random.pick(['all', 'dynamic', [[[0, 'b']]]])),
    () => table.compact({ strategy: 'minor' }),
    () => table.compact({ partitions: [[[0, 'b']]] }),
    () => table.expire({ retainMin: 1 + random.below(2), olderThanMs: Number.POSITIVE_INFINITY }),
    async () => {
      await put(table, definition, [], { overwrite: [[[0, 'b']]] });
      rows = rows.filter(([part]) => part !== 'b');
    },
    async () => {
      const [name, snapshot] = [random.pick(['x', 'y']), await table.latest()];
      await table.createTag(name, snapshot, { replace: true });
      tags.set(name, { id: snapshot.id, rows: [...rows] });
    },
    async () => {
      if (!tags.has('x')) return;
      const { id } = await table.rollback({ tag: 'x' });
      rows = pad(tags.get('x').rows);
      if (tags.get('y')?.id > id) tags.delete('y');
    },
    async () => {
      definition = altered(definition, (columns) => [
        ...columns,
        { id: columns.length, name: `c${columns.length}`, type: INT },
      ]);
      rows = pad(rows);
    },
    async () => {
      definition = { ...definition, settings: { ...definition.settings, buckets: 1 + random.below(3) } };
    },
    async () => {
      definition = { ...definition, options: [['deletion-vectors.enabled', String(random.chance(0.5))]] };
    },
  ];

  // The first writes use up the levels of some bucket.
  const steps = [...Array(11).fill(write), ...random.shuffled([...others, ...Array(7).fill(write)])];
  for (const [index, step] of steps.entries()) {
    await step();
    const [columns, where] = [columnsOf(definition), `seed ${seed}, step ${index}`];
    assert.deepEqual(await rowsOf(table, { columns }), sorted(rows), where);
    const [, id, v] = randomRow();
    const [filter, passes] = random.pick([
      [{ kind: 'in', column: 1, values: [id, id + 1] }, (row) => row[1] === id || row[1] === id + 1],
      [{ kind: '>', column: 2, value: v }, (row) => row[2] > v],
      [
        {
          kind: 'or',
          filters: [
            { kind: '<>', column: 0, value: 'a' },
            { kind: '<=', column: 1, value: id },
          ],
        },
        (row) => row[0] !== 'a' || row[1] <= id,
      ],
    ]);
    assert.deepEqual(await rowsOf(table, { columns, filter }), sorted(rows.filter(passes)), where);
  }
  await table.expire({ retainMin: 1, olderThanMs: Number.POSITIVE_INFINITY });
  assert.deepEqual(await table.removeOrphans(Number.POSITIVE_INFINITY), [], 'every clean-up took all its files');
  assert.deepEqual(
    (await table.tags()).map(({ name }) => name),
    [...tags.keys()].sort(),
  );
  for (const [tag, tagged] of tags) {
    const request = { snapshot: await table.snapshot({ tag }), columns: columnsOf(definition) };
    assert.deepEqual(await rowsOf(table, request), sorted(pad(tagged.rows)));
  }
}

for (const [index, [name, shape]] of Object.entries(shapes).entries()) {
  test(`${name} agrees with a plain model`, async () => {
    for (let seed = 0; seed < seeds; seed++) await runHistory(shape, 3 * seed + index);
  });
}
