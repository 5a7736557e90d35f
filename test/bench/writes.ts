import assert from 'node:assert/strict';
import {
  type Column,
  codesOf,
  digestOfCodes,
  id,
  mixedColumns,
  sumDigests,
  type TableSpec,
  tableOf,
  writerOf,
} from './data.js';
import { everyKey } from './keys.js';
import { range, sum as total } from './measure.js';
import { type Row, race, type Trial } from './race.js';
import { verifyWrites } from './store.js';

const aggregation = { options: { 'table.merge-engine': 'aggregation' } };

export const narrowTable = () => tableOf([id, ...mixedColumns(9)], ['id']);

export function sumTable(): TableSpec {
  const sums = range(0, 3).map((index): Column => ({ name: `total${index}`, type: 'BIGINT', agg: 'sum' }));
  return tableOf([id, ...sums], ['id'], aggregation);
}

const bitmapTable = () => tableOf([id, { name: 'visitors', type: 'BYTES', agg: 'rbm32' }], ['id'], aggregation);

/** One writer of whole rows, into an empty table. */
function writing(makeTable: () => TableSpec, row: Row) {
  return async ({ store, time }: Trial<unknown>) => {
    const table = makeTable();
    await store.create(table);
    const passes = await time(row, (keys) => store.write([writerOf(table, keys)]));
    const writers = passes.map(({ keys }) => writerOf(table, keys));
    await verifyWrites(store, passes[0].keys, writers);
    await store.drop(table);
  };
}

export const upsert = race({
  name: 'upsert',
  keyCount: 2_000_000,
  draws: 250_000,
  trial: writing(narrowTable, { title: 'Upsert of 10 columns', unit: 'rows/s', now: 1.5, goal: 3 }),
});

export const sum = race({
  name: 'sum',
  // A batch of the default 2 MB can make over 131,072 changes of these narrow rows, which Fluss 0.9.1 fails to log.
  flussSettings: { 'client.writer.batch-size': '1mb' },
  keyCount: 2_000_000,
  draws: 250_000,
  trial: writing(sumTable, { title: 'Aggregation table, 3 sums', unit: 'rows/s', now: 1.5, goal: 3 }),
});

export const rbm32 = race({
  name: 'rbm32',
  keyCount: 10_000,
  draws: 100_000,
  trial: writing(bitmapTable, { title: 'Aggregation table, rbm32', unit: 'rows/s', now: 1.5, goal: 3 }),
});

/** Every row is filled first, so each update meets all 100 columns. */
export const partial = race({
  name: 'partial',
  keyCount: 60_000,
  draws: 100_000,
  trial: async ({ store, keyCount, time }) => {
    const table = tableOf([id, ...mixedColumns(99)], ['id']);
    const filler = writerOf(table, everyKey(keyCount));
    const columnsOf = (writer) => [0, ...range(1, 6).map((offset) => writer * 20 + offset)];
    const writersOf = (keys) =>
      range(0, 5).map((first) => writerOf(table, keys, { first, step: 5, columns: columnsOf(first) }));
    await store.create(table);
    await store.write([filler]);
    const row = { title: 'Partial update of 5 of 100 columns, five writers', unit: 'rows/s', now: 1.5, goal: 3 };
    const passes = await time(row, (keys) => store.write(writersOf(keys)));
    await verifyWrites(store, passes[0].keys, [filler, ...passes.flatMap(({ keys }) => writersOf(keys))]);
    await store.drop(table);
  },
});

export const logTable = () => tableOf([id, ...mixedColumns(89)], []);
/** A third of its columns, with each type in its share. */
export const logColumns = range(0, 30).map((index) => index * 3);

export const log = race({
  name: 'log',
  draws: 100_000,
  trial: async ({ store, time }) => {
    const [table, columns] = [logTable(), logColumns];
    const bounds = { unit: 'rows/s', now: 1.2, goal: 2 };
    await store.create(table);
    const append = (keys) => store.write([writerOf(table, keys)]);
    const passes = await time({ title: 'Log append of 90 columns', ...bounds }, append);
    const count = total(passes.map(({ keys }) => keys.length));
    const read = () => store.read(table, columns, count);
    const reads = await time({ title: 'Log read of 30 of 90 columns', ...bounds }, read, count);
    const digestOf = (keys) =>
      sumDigests(keys.length, (draw) => digestOfCodes(codesOf(table, keys[draw], draw, columns)));
    const expected = sumDigests(passes.length, (pass) => digestOf(passes[pass].keys));
    for (const { result } of reads) assert.equal(result, expected, 'the log differs from what was appended');
    await store.drop(table);
  },
});
