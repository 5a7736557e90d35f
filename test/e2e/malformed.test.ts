import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { TableIo } from '@millrace/access';
import { bucketAddress, packVersioned, tableAddress, unpackVersioned } from '@millrace/bus';
import { ByteWriter, MillraceError, WriteOp } from '@millrace/model';
import { collect, startTestCluster } from '../support/cluster.js';
import { isFullRun } from '../support/full-run.js';
import { seededRandom } from '../support/index.js';
import { connectRaw } from '../support/raw.js';

const cluster = await startTestCluster();
const raw = await connectRaw(cluster.nats.url);
after(async () => {
  await raw.close();
  await cluster.stop();
});

const columnsWith = (
  tags,
) => `day DATE, id BIGINT, price DECIMAL(5, 2), small TINYINT, \`at\` TIMESTAMP(3), t TIME, doc VARIANT,
  tags ${tags}, code CHAR(2)`;
const sample = {
  day: '2025-01-01',
  id: 1,
  price: '1.50',
  small: 1,
  at: 5,
  t: '01:00:00',
  doc: { a: [1] },
  code: 'ab',
};
const oddValues = [
  undefined,
  null,
  -1,
  1.5,
  2 ** 53,
  Number.NaN,
  2n ** 63n - 1n,
  '',
  'a',
  true,
  [],
  [null],
  [[1]],
  [0, 0],
  {},
  { toString: 1 },
  Buffer.alloc(3, 255),
];

/** A well-formed request of each verb that a reader or writer may send. A flat table merges writes as bytes. */
async function requestsFor(name, keyClause, isFlat) {
  const columns = columnsWith(isFlat ? 'STRING' : 'MAP<STRING, ARRAY<INT NOT NULL>>');
  const row = { ...sample, tags: isFlat ? 'k' : { k: [1] } };
  await cluster.sql(`CREATE TABLE ${name} (${columns}${keyClause}) PARTITIONED BY (day) WITH ('bucket.num' = '1')`);
  await cluster.client.table(name).write(row);
  const { codec, table } = await raw.table(name);
  const write = TableIo.of(codec).upserts([row])[0];
  const encoded = (encoder, value) => {
    const out = new ByteWriter();
    encoder.write(out, value);
    return { revision: table.revision, schema: 0, count: 1, rows: out.written() };
  };
  const keys = encoded(codec.partialRows, write.row);
  const pruning = { revision: table.revision, columns: [0, 1], partitions: [['2025-01-01']] };
  let writers = 0;
  const submit = (sent = write) => ({
    ...encoded(codec.writes, sent),
    writer: { id: `client:${++writers}`, after: 0, confirmed: 0, keepMs: 1000, fingerprint: 'f' },
    positions: [1],
    counts: [1],
    reject: 'unit',
    traces: ['00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01'],
  });
  const requests = {
    submit,
    lookup: () => keys,
    resolve: () => keys,
    prefix: () => ({ ...keys, parts: 1, after: 'a' }),
    scan: () => ({ ...pruning, after: '', rowsMax: 5 }),
    read: () => ({ ...pruning, offset: 0, waitMs: 0 }),
    offsets: () => ({ revision: table.revision, time: 0 }),
    consumer: () => ({ name: 'a', value: Buffer.from('a') }),
    writerPosition: () => ({ id: 'a' }),
    partitions: () => ({ partitions: [['2025-01-01']] }),
  };
  const call = async (verb, request) => {
    const subject = raw.bus.subjects.actor(verb === 'partitions' ? tableAddress(table) : bucketAddress(table, 0), verb);
    const { data } = await raw.bus.request(subject, packVersioned(1, request), 20_000);
    const { error } = unpackVersioned(1, data, 'a reply');
    if (error) throw MillraceError.fromBody(error);
  };
  return { requests, call, write };
}

/** `value` with itself, or any one part of it, replaced by each odd value. */
function* spoilt(value) {
  yield* oddValues;
  if (typeof value !== 'object' || value instanceof Uint8Array) return;
  for (const [name, member] of Object.entries(value)) {
    for (const odd of spoilt(member))
      yield Object.assign(Array.isArray(value) ? [...value] : { ...value }, { [name]: odd });
  }
}

for (const [name, keyClause, isFlat] of [
  ['keyed', ', PRIMARY KEY (day, id)', true],
  ['appended', '', true],
  ['nested', ', PRIMARY KEY (day, id)', false],
]) {
  test(`a malformed request to the ${name} table gets a coded error, and stops no actor`, async () => {
    const { requests, call } = await requestsFor(name, keyClause, isFlat);
    const faults = [];
    const attempt = (verb, request) =>
      call(verb, request).catch(({ code, message, retryable }) => {
        if (code === 'INTERNAL' || (retryable && code !== 'OUT_OF_ORDER')) faults.push(`${verb}: ${message}`);
      });
    const random = seededRandom(3);
    for (const [verb, make] of Object.entries(requests)) {
      for (const request of spoilt(make())) {
        if (typeof request?.writer?.id === 'string')
          request.writer = { ...request.writer, id: request.writer.id + random.below(2 ** 30) };
        await attempt(verb, request);
      }
      for (let count = 0; make().rows && count < (isFullRun ? 400 : 100); count++) {
        const request = { ...make(), rows: Buffer.from(make().rows) };
        for (let flips = random.below(3); flips >= 0; flips--)
          request.rows[random.below(request.rows.length)] = random.below(256);
        await attempt(verb, request);
      }
    }
    assert.deepEqual([...new Set(faults)], []);
    assert.deepEqual(cluster.log, []);
    assert.ok((await collect(cluster.client.table(name).scan())).length > 0);
  });
}

test('a value that its type rules out is refused by name', async () => {
  const cases = [
    [1, 2n ** 70n, 'id', 'OUT_OF_RANGE'],
    [2, 10n ** 60n, 'price', 'OUT_OF_RANGE'],
    [3, 300, 'small', 'OUT_OF_RANGE'],
    [4, 10n ** 40n, 'at', 'OUT_OF_RANGE'],
    [5, -1, 't', 'OUT_OF_RANGE'],
    [6, '{', 'doc', 'MALFORMED_BODY'],
    [7, [[null, []]], 'tags', 'NULL_VALUE'],
    [7, [['k', [null]]], 'tags', 'NULL_VALUE'],
    [8, 'abc', 'code', 'OUT_OF_RANGE'],
  ];
  for (const isFlat of [true, false]) {
    const { requests, call, write } = await requestsFor(`typed_${isFlat}`, ', PRIMARY KEY (day, id)', isFlat);
    for (const [index, value, column, code] of cases) {
      if (isFlat && column === 'tags') continue;
      const request = requests.submit({ op: WriteOp.upsert, row: write.row.with(index, value) });
      await assert.rejects(call('submit', request), { code, message: new RegExp(`^column '${column}'`) });
    }
  }
});
