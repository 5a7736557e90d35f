import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { logOffsets, TableWriter } from '@millrace/access';
import { WriteOp } from '@millrace/model';
import { arena } from '../../libs/bucket/dist/write/held-rows.js';
import { collect, startTestCluster, take } from '../support/cluster.js';
import { seededRandom } from '../support/index.js';
import { connectRaw } from '../support/raw.js';

const cluster = await startTestCluster();
const raw = await connectRaw(cluster.nats.url);
after(() => raw.close().finally(() => cluster.stop()));

/** Sends rows past the SDK's checks of NOT NULL, and returns what the bucket refused. */
async function writerOf(name) {
  const writer = new TableWriter(await raw.table(name));
  const { codec } = writer.ref;
  return (writes, reject) =>
    writer
      .write(
        codec,
        writes.map(({ op = WriteOp.upsert, ...row }) => ({ op, row: codec.columns.map(({ name }) => row[name]) })),
        { reject },
      )
      .then(
        ({ missed, rejected }) => [missed, rejected.map(({ row, error }) => [row, error.message])],
        ({ message, details }) => [message, details],
      );
}

for (const engine of ['last_row', 'partial_update']) {
  test(`${engine} gives the same refusals, rows and changelog on bytes as on values`, async () => {
    const columns = 'a STRING, id INT PRIMARY KEY NOT ENFORCED, b INT NOT NULL, c DOUBLE';
    const outcomes = [];
    // A nested column keeps a table off the byte path.
    for (const [name, spare] of [
      [`${engine}_bytes`, 'INT'],
      [`${engine}_values`, 'ARRAY<INT>'],
    ]) {
      await cluster.sql(
        `CREATE TABLE ${name} (spare ${spare}, ${columns}) WITH ('table.merge-engine' = '${engine === 'last_row' ? engine : 'partial-update'}')`,
      );
      const random = seededRandom(5);
      const maybe = (value) => random.pick([value, value, null, undefined]);
      const writeOf = () => ({
        op: random.chance(0.1) ? WriteOp.delete : WriteOp.upsert,
        id: random.below(12),
        a: maybe('é'.repeat(random.pick([0, 3, 100, 20_000]))),
        b: maybe(random.below(1000) - 500),
        c: maybe(random.fraction()),
        d: maybe(BigInt(random.below(9)) << 55n),
      });
      const replies = [];
      for (const change of ['ADD d BIGINT', 'DROP c', undefined]) {
        const write = await writerOf(name);
        const sent = Array.from({ length: 40 }, () =>
          write(Array.from({ length: 1 + random.below(4) }, writeOf), random.pick(['row', 'unit'])),
        );
        replies.push(await Promise.all(sent));
        if (change) await cluster.sql(`ALTER TABLE ${name} ${change}`);
      }
      const table = cluster.client.table(name);
      const { head } = await logOffsets(await raw.table(name), 0);
      const changes = (await take(table.changes({ from: 'earliest' }), head)).map(({ op, row }) => [op, row]);
      outcomes.push({ replies, changes, rows: await collect(table.scan()) });
    }
    assert.ok(outcomes[0].changes.length > 100);
    assert.deepEqual(outcomes[0], outcomes[1]);
  });
}

test('writes that change nothing, are refused or are rolled back leave no copies of rows behind', async () => {
  await cluster.sql('CREATE TABLE bulky (id INT PRIMARY KEY NOT ENFORCED, n INT NOT NULL, text STRING)');
  const write = await writerOf('bulky');
  await write([{ id: 1, n: 1, text: 'x'.repeat(100_000) }], 'row');
  const { last } = arena;
  await write([{ id: 1 }, { id: 1, n: null }], 'row');
  await write([{ id: 1, n: 2 }, { id: 2 }], 'unit');
  assert.equal(arena.last, last);
  await write([{ id: 1, n: 3 }], 'unit');
  assert.notEqual(arena.last, last);
});

test('the limit on a changelog counts nested values by their weight, however few bytes they take', async () => {
  const fields = Array.from({ length: 400 }, (_, index) => `f${index} BIGINT`);
  await cluster.sql(`CREATE TABLE sparse (id INT PRIMARY KEY NOT ENFORCED, n INT, parts ARRAY<ROW<${fields}>>)`);
  const table = cluster.client.table('sparse');
  await table.write({ id: 1, parts: Array.from({ length: 500 }, () => ({})) });
  await assert.rejects(table.write(Array.from({ length: 100 }, (_, n) => ({ id: 1, n }))), { code: 'BATCH_TOO_LARGE' });
});
