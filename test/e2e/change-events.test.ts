import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { runCli } from '../support/cli.js';
import { collect, startTestCluster } from '../support/cluster.js';
import { tempDir } from '../support/index.js';

const cluster = await startTestCluster();
after(() => cluster.stop());

const rowsOf = async (name) =>
  (await collect(cluster.client.table(name).scan())).map((row) => Object.values(row).join('|')).sort();
const canal = (type, data, old = null) => ({ database: 'port', table: 'boats', isDdl: false, type, data, old });
const asCanal = { 'Millrace-Format': 'canal-json' };
const createSums = (name, type = 'INT') =>
  cluster.sql(`CREATE TABLE ${name} (id INT PRIMARY KEY, n ${type}) WITH ('merge-engine' = 'aggregation',
    'fields.n.aggregate-function' = 'sum', 'bucket.num' = '3', 'table.ingest.format' = 'debezium-json')`);

test('events keep a table equal to its source, and bad ones are set aside alone', async () => {
  await cluster.sql(`CREATE TABLE boats (id INT PRIMARY KEY, built DATE) WITH ('bucket.num' = '4');
    ALTER TABLE boats SET ('table.ingest.format' = 'debezium-json')`);
  const publish = (body, headers) => cluster.publish('events.default.boats', body, headers);
  publish([1, 2].map((id) => ({ op: 'r', before: null, after: { id, built: id } })));
  publish({ schema: {}, payload: { op: 'u', before: { id: 1 }, after: { id: 7, built: 7 } } });
  publish({ op: 'd', before: { id: 2 }, after: null });
  publish('');
  publish({ op: 'u', before: { id: 7 }, after: { id: 8, built: 'soon' } });
  publish(canal('INSERT', [{ id: 'x' }, { id: '3', built: '2001-02-03' }]), asCanal);
  publish({ id: 4 }, { 'Millrace-Format': 'rows' });
  publish({ id: 5 }, { 'Millrace-Format': 'avro' });
  await cluster.sync();
  assert.deepEqual(await rowsOf('boats'), ['3|2001-02-03', '4|', '7|1970-01-08']);
  const rejected = await cluster.sql('SELECT code, payload FROM `boats$rejected`');
  assert.deepEqual(
    rejected.map(([code]) => code),
    ['TYPE_MISMATCH', 'TYPE_MISMATCH', 'BAD_REQUEST'],
  );
  const mended = rejected[1][1].replace('"x"', '"9"');
  assert.deepEqual(await cluster.request('write.default.boats', mended, asCanal), { written: 1 });
  assert.equal((await rowsOf('boats')).at(-1), '9|');
});

test('each event counts once across restarts that wipe the disk', async () => {
  await createSums('sums');
  const rowAt = (step) => ({ id: step % 5, n: step });
  cluster.publish('events.default.sums', { op: 'c', after: rowAt(0) });
  for (let step = 1; step <= 3000; step++) {
    cluster.publish('events.default.sums', { op: 'u', before: rowAt(step - 1), after: rowAt(step) });
    if (step % 1400 !== 0) continue;
    await cluster.connection.flush();
    await cluster.restartNode({ wipe: true });
  }
  await cluster.sync();
  assert.deepEqual(await rowsOf('sums'), ['0|3000', '1|0', '2|0', '3|0', '4|0']);
});

test('a write is checked whole, names events in its errors, and is safe to repeat under a key', async () => {
  await createSums('small', 'TINYINT');
  const write = (body, headers) => cluster.request('write.default.small', body, headers);
  const change = [
    { op: 'c', after: { id: 1, n: 1 } },
    null,
    { op: 'u', before: { id: 1, n: 1 }, after: { id: 1, n: 100 } },
  ];
  for (const _ of [1, 2]) assert.deepEqual(await write(change, { 'Idempotency-Key': 'a' }), { written: 2 });
  assert.deepEqual(await write(''), { written: 0 });
  assert.equal((await write([...change, { op: 'x' }])).error.row, 3);
  const { error } = await write([
    null,
    { op: 'u', before: { id: 1, n: 1 }, after: { id: 1, n: 2 } },
    { op: 'c', after: { id: 1, n: 99 } },
  ]);
  assert.deepEqual([error.code, error.row, error.notApplied], ['OUT_OF_RANGE', 2, [1, 2]]);
  assert.deepEqual(await rowsOf('small'), ['1|100']);
});

test('import knows a file of events by its content, and reports bad ones by line', async () => {
  await cluster.sql('CREATE TABLE hulls (id INT PRIMARY KEY, name STRING)');
  const [path, rejects] = ['events.log', 'bad.jsonl'].map((name) => join(tempDir(), name));
  const events = [
    { op: 'c', after: { id: 1, name: 'Tern' } },
    { op: 'd', before: { id: 1 } },
    null,
    { op: 'c', after: { name: 'Auk' } },
    { op: 'c', after: { id: 2, name: 'Skua' } },
  ];
  writeFileSync(path, events.map((event) => JSON.stringify(event)).join('\n'));
  const { code, stdout, stderr } = await runCli([
    'import',
    'hulls',
    path,
    '--rejects',
    rejects,
    '--servers',
    cluster.nats.url,
  ]);
  assert.deepEqual([code, stdout], [4, 'Imported 3 change events into default.hulls; 1 bad row left out.\n']);
  assert.match(stderr, /^line 4: MISSING_KEY/);
  assert.deepEqual([JSON.parse(readFileSync(rejects, 'utf8')), await rowsOf('hulls')], [events[3], ['2|Skua']]);
});
