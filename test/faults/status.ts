import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { append } from '@millrace/bus';
import { findNatsServer } from '@millrace/nats-server';
import { startTestCluster, TestClock } from '../support/cluster.js';
import { tempDir, waitFor } from '../support/index.js';
import { Child, launcher } from '../support/process.js';
import { connectRaw } from '../support/raw.js';
import { natsOn, smallDisk } from '../support/small-disk.js';

async function runStatus(cluster) {
  const status = new Child(process.execPath, [launcher, 'status', '--servers', cluster.nats.url]);
  return { code: (await status.closed)[0], output: status.output };
}

test("status fails while NATS's disk is full, although only an event has met that", async (t) => {
  const [disk, found] = await Promise.all([smallDisk(24), findNatsServer()]);
  const nats = { ...natsOn(disk, found.path), config: 'jetstream { max_file_store: 1GB }' };
  const cluster = await startTestCluster({ nats });
  const raw = await connectRaw(cluster.nats.url);
  t.after(() => raw.close().finally(() => cluster.stop().finally(disk.stop)));
  await cluster.sql('CREATE TABLE blobs (data STRING)');
  assert.equal((await runStatus(cluster)).code, 0);

  disk.fill();
  const event = Buffer.from(JSON.stringify({ data: randomBytes(50_000).toString('hex') }));
  await assert.rejects(append(raw.bus, 'millrace.events.default.blobs', event, undefined, 1000));
  const { code, output } = await runStatus(cluster);
  assert.match(output, /JetStream.*ongoing.*disk is full/);
  assert.equal(code, 5);
});

test('a failing job is a problem, and runs again without new rows once its fault has passed', async (t) => {
  const [clock, snapshots] = [new TestClock(), tempDir()];
  const cluster = await startTestCluster({ clock, snapshots });
  t.after(() => cluster.stop());
  await cluster.sql(`CREATE TABLE source (id INT PRIMARY KEY) WITH ('bucket.num' = '1', 'table.log.ttl' = '1h');
    CREATE TABLE sink (id INT PRIMARY KEY); INSERT INTO source VALUES (1); CALL sys.maintain('source')`);
  clock.time += 7_200_000;
  await cluster.sql("CALL sys.maintain('source')");
  await cluster.sql('INSERT INTO sink SELECT id FROM source', { mode: 'streaming' });
  await cluster.sync();
  const state = async () => {
    const { columns, rows } = await cluster.client.sql('SHOW JOBS');
    return rows[0][columns.findIndex(({ name }) => name === 'state')];
  };
  // The job lets go of its delivered output in a step of its own, after which it has nothing left to do.
  await new Promise((resolve) => setTimeout(resolve, 5000));
  await cluster.removeNode();
  const files = readdirSync(snapshots, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  const saved = files.map(({ path, name }) => [join(path, name), readFileSync(join(path, name))]);
  for (const [path] of saved) rmSync(path);
  await cluster.addNode();
  await assert.rejects(cluster.sql('CALL sys.sync()'), { code: 'DATA_DAMAGED' });
  assert.equal(await state(), 'FAILING');
  const { code, output } = await runStatus(cluster);
  assert.match(output, /job default\..*ongoing.*default\.source/);
  assert.equal(code, 5);

  for (const [path, bytes] of saved) writeFileSync(path, bytes);
  await waitFor('the job to run', async () => (await state()) === 'RUNNING');
  await cluster.sync();
  assert.equal((await runStatus(cluster)).code, 0);
});
