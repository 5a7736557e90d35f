import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { connect } from '@millrace/client';
import { startTestCluster } from '../support/cluster.js';
import { tempDir, waitFor } from '../support/index.js';
import { spawnNode } from '../support/process.js';

/** A cluster with no node yet, and a client that gives a silent node three seconds. */
async function start(t) {
  const cluster = await startTestCluster({ nodes: 0 });
  const client = await connect({ servers: cluster.nats.url, timeoutMs: 11_000 });
  t.after(async () => {
    await client.close();
    await cluster.stop();
  });
  return { cluster, client };
}

describe('a request to a node that may be lost', { concurrency: true }, () => {
  test('a statement fails and is not sent again, and status is asked of another node', async (t) => {
    const { cluster, client } = await start(t);
    const taken = [];
    const mute = cluster.connection.subscribe('millrace.*', { callback: (_, { subject }) => taken.push(subject) });
    await cluster.connection.flush();
    const failed = assert.rejects(client.sql('CREATE TABLE once (n INT)'), { code: 'TIMEOUT', message: /silent/ });
    const status = client.status();
    await waitFor('both requests', () => taken.length === 2);
    mute.unsubscribe();
    await cluster.addNode();
    await failed;
    assert.equal((await status).nodes.length, 1);
    assert.deepEqual(await cluster.sql('SHOW TABLES'), []);
  });

  test('a statement outlasts that wait while its node is heard', async (t) => {
    const { cluster, client } = await start(t);
    const functionsDir = tempDir();
    const nap = 'Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 3500)';
    writeFileSync(join(functionsDir, 'nap.mjs'), `export const returns = 'STRING'; export default () => ${nap};`);
    await cluster.addNode({ functionsDir });
    assert.deepEqual((await client.sql("CREATE FUNCTION nap AS 'nap.mjs'; SELECT nap()")).rows, [['timed-out']]);
  });

  test('a node that passes a cursor on stops waiting when its owner is evicted', async (t) => {
    const { cluster } = await start(t);
    const owner = await spawnNode(cluster.nats.url);
    t.after(() => owner.stop('SIGKILL'));
    const sql = 'CREATE TABLE quiet (n INT); SELECT * FROM quiet';
    const { next: cursor } = await cluster.request('sql', { sql, mode: 'streaming' });
    await cluster.addNode();
    owner.signal('SIGSTOP');
    // NATS gives each request to either node.
    const { error } = await Promise.any(Array.from({ length: 30 }, () => cluster.request('sql', { cursor })));
    assert.equal(error.code, 'CURSOR_NOT_FOUND');
  });
});
