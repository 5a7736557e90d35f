import assert from 'node:assert/strict';
import {
  codesOf,
  digestOfCodes,
  id,
  mixedColumns,
  seq,
  sumDigests,
  type TableSpec,
  tableOf,
  writerOf,
} from './data.js';
import { everyKey } from './keys.js';
import { type Row, race, type Trial } from './race.js';
import type { Store } from './store.js';
import { narrowTable } from './writes.js';

interface Loaded {
  readonly table: TableSpec;
  /** By `id`, the digest of its rows. */
  readonly digests: Int32Array;
}

/** Writes `rowsPerKey` rows under each `id`. */
export async function fill(store: Store, table: TableSpec, keyCount: number, rowsPerKey = 1): Promise<Loaded> {
  const order = everyKey(keyCount);
  const keys = new Uint32Array(keyCount * rowsPerKey).map((_, draw) => order[draw % keyCount]);
  await store.create(table);
  await store.write([writerOf(table, keys)]);
  await store.flush?.(table);
  const digests = new Int32Array(keyCount);
  for (const [draw, key] of keys.entries()) digests[key] += digestOfCodes(codesOf(table, key, draw));
  return { table, digests };
}

function reading(operation: 'lookup' | 'prefix', row: Row) {
  return {
    name: operation,
    unload: (store: Store, { table }: Loaded) => store.drop(table),
    trial: async ({ store, loaded, time }: Trial<Loaded>) => {
      for (const { keys, result } of await time(row, (keys) => store[operation](loaded.table, keys))) {
        const expected = sumDigests(keys.length, (draw) => loaded.digests[keys[draw]]);
        assert.equal(result, expected, 'the rows differ from those written');
      }
    },
  };
}

export const lookup = race({
  ...reading('lookup', { title: 'Batched lookup', unit: 'keys/s', now: 1.5, goal: 3 }),
  keyCount: 500_000,
  draws: 400_000,
  load: (store, keyCount) => fill(store, narrowTable(), keyCount),
});

export const prefix = race({
  ...reading('prefix', { title: 'Prefix lookup of 10 rows', unit: 'prefixes/s', now: 1.2, goal: 2 }),
  keyCount: 30_000,
  draws: 100_000,
  load: (store, keyCount) => fill(store, tableOf([id, seq, ...mixedColumns(4)], ['id', 'seq']), keyCount, 10),
});

/** The dictionary starts empty, so a key is inserted the first time that it is drawn, and found after that. */
export const resolve = race({
  name: 'resolve',
  keyCount: 2_000_000,
  draws: 200_000,
  trial: async ({ store, keyCount, time }) => {
    const table = tableOf(
      [
        { name: 'id', type: 'STRING' },
        { name: 'uid', type: 'INT' },
      ],
      ['id'],
      { autoIncrement: 'uid' },
    );
    await store.create(table);
    const row = { title: 'ID resolve', unit: 'keys/s', now: 1, goal: 2 };
    for (const { keys, result } of await time(row, (keys) => store.resolve(table, keys, keyCount)))
      assert.equal(result, new Set(keys).size, 'keys and ids do not match one to one');
    await store.drop(table);
  },
});
