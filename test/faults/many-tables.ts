import assert from 'node:assert/strict';
import { test } from 'node:test';
import { mapConcurrently } from '@millrace/async';
import { jetStreamApi, lastMessage } from '@millrace/bus';
import { startTestCluster } from '../support/cluster.js';
import { range } from '../support/load.js';
import { connectRaw } from '../support/raw.js';

const tables = Number(process.env.MILLRACE_TEST_TABLES ?? 5000);

test(`${tables} tables take events at once, beside a damaged one, with few consumers`, {
  timeout: 1_800_000,
}, async (t) => {
  const cluster = await startTestCluster({ leaseMs: 60_000 });
  const raw = await connectRaw(cluster.nats.url);
  t.after(() => raw.close().finally(() => cluster.stop()));
  const options = "'bucket.num' = '1', 'table.merge-engine' = 'aggregation', 'fields.n.agg' = 'sum'";
  const create = (name) => cluster.sql(`CREATE TABLE ${name} (id INT PRIMARY KEY, n INT) WITH (${options})`);
  await create('broken');
  await cluster.sql('INSERT INTO broken VALUES (1, 1)');
  const log = raw.bus.subjects.log((await raw.table('broken')).table, 0);
  const { sequence } = await lastMessage(raw.bus, log.stream, log.subject);
  await cluster.sql('INSERT INTO broken VALUES (2, 1)');
  await jetStreamApi(raw.bus, `STREAM.MSG.DELETE.${log.stream}`, { seq: sequence });
  await cluster.restartNode({ wipe: true });

  const names = range(tables).map((table) => `t${table}`);
  let startedAt = performance.now();
  const took = (what) => {
    t.diagnostic(`${what}: ${Math.round(performance.now() - startedAt)} ms`);
    startedAt = performance.now();
  };
  await mapConcurrently(names, 8, create);
  took('creating the tables');
  for (const round of [1, 2]) {
    for (const n of [1, 2])
      for (const name of ['broken', ...names]) cluster.publish(`events.default.${name}`, { id: 0, n });
    await cluster.connection.flush();
    await assert.rejects(cluster.sql('CALL sys.sync()'), {
      code: 'DATA_DAMAGED',
      message: /events for default\.broken cannot(?!.*nor can)/,
    });
    took(`round ${round} of events`);
    assert.ok((await jetStreamApi(raw.bus, 'STREAM.INFO.millrace__events')).state.consumer_count < 300);
  }
  const replies = await mapConcurrently(names, 16, (name) => cluster.request(`lookup.default.${name}`, { id: 0 }));
  assert.deepEqual(
    replies.flatMap((reply, table) => (reply.row?.n === 6 ? [] : `${names[table]}: ${JSON.stringify(reply)}`)),
    [],
  );
});
