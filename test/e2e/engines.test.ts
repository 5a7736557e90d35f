import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { asValues, logPages, lookupRows, TableWriter } from '@millrace/access';
import { changeCatalog } from '@millrace/cluster';
import { ChangeKind } from '@millrace/model';
import fc from 'fast-check';
import { PlainTable } from '../../libs/merge/src/testing/plain-model.js';
import { scenarios } from '../../libs/merge/src/testing/scenarios.js';
import { writesFor } from '../../libs/merge/src/testing/writes.js';
import { collect, startTestCluster } from '../support/cluster.js';
import { isFullRun } from '../support/full-run.js';
import { connectRaw } from '../support/raw.js';

const cluster = await startTestCluster({ cacheBytes: 100_000 });
const raw = await connectRaw(cluster.nats.url);
after(() => raw.close().then(() => cluster.stop()));

const keys = [0, 1, 2, 3];

async function open({ name, spec }, index) {
  await changeCatalog(raw.link, {
    kind: 'create-table',
    table: { database: 'default', name: `t${index}` },
    spec,
    ifNotExists: false,
  });
  const ref = await raw.table(`t${index}`);
  const model = new PlainTable(ref.table);
  // The model leaves auto-increment ids out.
  const idColumn = ref.codec.columns.findIndex(({ id }) => id === ref.table.settings.autoIncrement?.column);
  const comparable = (row) => row && model.comparable(row.map((value, column) => (column === idColumn ? null : value)));
  return { name, ref, model, comparable, writer: new TableWriter(ref) };
}

async function writeAndCompare({ name, ref, model, comparable, writer }, seed) {
  const writes = fc.sample(writesFor(ref.table, keys.length), { seed, numRuns: 40 });
  const expected = writes.flatMap((write, row) => [model.apply(write)].filter(Boolean).map((code) => [row, code]));
  const { rejected } = await writer.write(ref.codec, writes, { reject: 'row' });
  assert.deepEqual(
    rejected.map(({ row, error }) => [row, error.code]),
    expected,
    name,
  );
  const { rows } = await lookupRows(
    ref,
    ref.codec,
    keys.map((key) => [key]),
    asValues,
  );
  assert.deepEqual(
    rows.map(comparable),
    keys.map((key) => model.get(key)),
    name,
  );
}

test(`all ${scenarios.length} engine and function scenarios agree with the plain model through restarts`, async () => {
  const tables = [];
  for (const [index, scenario] of scenarios.entries()) tables.push(await open(scenario, index));
  for (const [round, wipe] of (isFullRun ? [false, true, false, true] : [false, true]).entries()) {
    await Promise.all(tables.map((table, index) => writeAndCompare(table, 1000 * round + index)));
    await cluster.restartNode({ wipe });
  }

  for (const { name, ref, model, comparable } of tables) {
    const replayed = new Map();
    for (const { kinds, rows } of (await collect(logPages(ref, 0))).flatMap((page) => page.blocks)) {
      rows.forEach((row, index) => {
        const kind = kinds?.[index] ?? ChangeKind.insert;
        const isOldImage = kind === ChangeKind.updateBefore || kind === ChangeKind.delete;
        assert.deepEqual(replayed.get(row[0]), isOldImage ? row : undefined, name);
        replayed.set(row[0], isOldImage ? undefined : row);
      });
    }
    assert.deepEqual(
      keys.map((key) => comparable(replayed.get(key) ?? null)),
      keys.map((key) => model.get(key)),
      name,
    );
  }
});
