import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { after, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { logOffsets, TableIo, TableWriter } from '@millrace/access';
import { ByteWriter, MillraceError } from '@millrace/model';
import { startTestCluster, TestClock, take } from '../support/cluster.js';
import { seededRandom } from '../support/index.js';
import { connectRaw } from '../support/raw.js';

const clock = new TestClock();
const cluster = await startTestCluster({ clock });
const raw = await connectRaw(cluster.nats.url);
after(() => raw.close().then(() => cluster.stop()));

async function tally(name) {
  await cluster.sql(`CREATE TABLE ${name} (id INT PRIMARY KEY NOT ENFORCED, n SMALLINT, trail STRING)
    WITH ('table.merge-engine' = 'aggregation', 'fields.n.agg' = 'sum', 'fields.trail.agg' = 'listagg')`);
  const ref = await raw.table(name);
  const send = (position, row, writer = {}, rest = {}) => {
    const out = new ByteWriter();
    ref.codec.writes.write(out, TableIo.of(ref.codec).upserts([row])[0]);
    const header = { id: 'w', after: 0, confirmed: 0, keepMs: 1000, ...writer };
    const request = {
      revision: 1,
      schema: 0,
      count: 1,
      rows: out.written(),
      positions: [position],
      counts: [1],
      reject: 'unit',
    };
    return ref.link.caller.call(
      { kind: 'bucket', path: ['default', name, ref.table.id, '0'], slot: ref.table.firstSlot },
      'write',
      { ...request, writer: header, ...rest },
      20_000,
    );
  };
  return { ref, send, row: () => cluster.client.table(name).lookup({ id: 1 }) };
}

test('a batch that comes again is acknowledged and not applied, however many have followed it', async () => {
  const { send, row } = await tally('repeats');
  for (let position = 1; position <= 6; position++) await send(position, { id: 1, n: 1 });
  assert.deepEqual((await send(1, { id: 1, n: 1 })).notes, []);
  await send(7, { id: 1, n: 1 });
  assert.equal((await row()).n, 7);
});

test('a batch that overtakes its predecessor is refused until that has arrived', async () => {
  const { send, row } = await tally('overtaken');
  await assert.rejects(send(2, { id: 1, trail: 'second' }, { after: 1 }), { code: 'OUT_OF_ORDER', retryable: true });
  await send(1, { id: 1, trail: 'first' });
  await send(2, { id: 1, trail: 'second' }, { after: 1 });
  assert.equal((await row()).trail, 'first,second');
});

test('a refused batch gets the same refusal when it comes again, even if it would now succeed', async () => {
  const { send, row } = await tally('refused');
  await send(1, { id: 1, n: 32_767 });
  const { notes } = await send(2, { id: 1, n: 1 });
  assert.equal(notes[0].error.code, 'OUT_OF_RANGE');
  await send(3, { id: 1, n: -10 });
  await cluster.restartNode({ wipe: true });
  assert.deepEqual((await send(2, { id: 1, n: 1 })).notes, notes);
  assert.equal((await row()).n, 32_757);
});

test('a writer that was forgotten goes on writing, and the log still recovers', async () => {
  const { send, row } = await tally('forgotten');
  await send(1, { id: 1, n: 1 });
  clock.time += 2000;
  await cluster.sql("CALL sys.maintain('forgotten')");
  await send(2, { id: 1, n: 1 });
  await cluster.restartNode({ wipe: true });
  await send(2, { id: 1, n: 1 });
  assert.equal((await row()).n, 2);
});

test('malformed requests are refused and stop no bucket', async () => {
  const { send, row } = await tally('abused');
  const logged = cluster.log.length;
  const faults = [
    { rows: Uint8Array.of(0, 99, 1) },
    { rows: 'text' },
    { counts: [2] },
    { positions: [0] },
    { schema: 9 },
    { writer: null },
    { revision: 9 },
  ];
  for (const fault of faults)
    await assert.rejects(send(1, { id: 1, n: 1 }, {}, fault), { code: /BAD_REQUEST|MALFORMED_BODY/ });
  await send(1, { id: 1, n: 1 });
  assert.equal((await row()).n, 1);
  assert.equal(cluster.log.length, logged);
});

test('pipelined writes apply once and in order while requests and replies are lost, late and doubled', async () => {
  const { row } = await tally('lossy');
  const random = seededRandom(7);
  const lossy = await connectRaw(cluster.nats.url, async (send, verb) => {
    const fate = verb === 'submit' ? random.below(6) : -1;
    if (fate === 0) throw new MillraceError('TIMEOUT', 'the request was lost');
    if (fate === 1) await sleep(random.below(20));
    if (fate === 2)
      void sleep(random.below(40))
        .then(send)
        .catch(() => undefined);
    const reply = await send();
    if (fate === 3) throw new MillraceError('TIMEOUT', 'the reply was lost');
    return reply;
  });
  after(() => lossy.close());
  const writer = new TableWriter(await lossy.table('lossy'));
  const { codec } = writer.ref;
  const writes = [];
  for (let count = 0; count < 300; count++) {
    writes.push(writer.write(codec, TableIo.of(codec).upserts([{ id: 1, n: 1, trail: `${count}` }])));
    if (random.below(3) === 0) await sleep(1);
  }
  await Promise.all(writes);
  assert.deepEqual(await row(), { id: 1, n: 300, trail: writes.map((_, count) => count).join(',') });
});

test("a write whose changelog exceeds NATS's payload limit commits whole, and one beyond the bound not at all", async () => {
  await cluster.sql('CREATE TABLE wide (id INT PRIMARY KEY NOT ENFORCED, n INT, photo BYTES)');
  const table = cluster.client.table('wide');
  const photo = randomBytes(3 * 2 ** 20);
  await table.write({ id: 1, photo });
  const updates = (count) => Array.from({ length: count }, (_, n) => ({ id: 1, n }));
  assert.deepEqual(await cluster.request('write.default.wide', updates(3)), { written: 3 });
  const { error } = await cluster.request('write.default.wide', updates(100));
  assert.deepEqual([error.code, error.notApplied.length], ['BATCH_TOO_LARGE', 100]);
  await assert.rejects(table.write({ id: 2, photo: Buffer.alloc(9 * 2 ** 20) }), { code: 'ROW_TOO_LARGE' });

  await cluster.restartNode({ wipe: true });
  assert.equal((await logOffsets(await raw.table('wide'), 0)).head, 7);
  const changes = await take(table.changes({ from: 'earliest' }), 7);
  assert.deepEqual(
    changes.map(({ row }) => row.n),
    [null, null, 0, 0, 1, 1, 2],
  );
  assert.ok(changes.every(({ row }) => photo.equals(row.photo)));
});
