import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { KeyValueStore } from '@millrace/bus';
import { MillraceError } from '@millrace/model';
import { startTestCluster } from '../support/cluster.js';

const cluster = await startTestCluster({ nodes: 2 });
after(() => cluster.stop());

test('a statement whose write to the catalog is stored but not acknowledged takes effect once, and succeeds', async (t) => {
  const { replaceAt } = KeyValueStore.prototype;
  let isLosing = false;
  t.mock.method(KeyValueStore.prototype, 'replaceAt', async function (...args) {
    const revision = await replaceAt.apply(this, args);
    if (!isLosing) return revision;
    isLosing = false;
    throw new MillraceError('TIMEOUT', 'no reply');
  });
  const run = async (statement) => {
    isLosing = true;
    await cluster.sql(statement);
    assert.ok(!isLosing, statement);
  };
  await run('CREATE DATABASE yard');
  await run('CREATE TABLE yard.skips (id INT PRIMARY KEY, spare INT)');
  await run('ALTER TABLE yard.skips ADD tons INT');
  await run('ALTER TABLE yard.skips RENAME tons TO tonnes');
  await run('ALTER TABLE yard.skips DROP spare');
  const { columns } = await cluster.client.table('yard.skips').describe();
  assert.deepEqual(
    columns.map(({ name }) => name),
    ['id', 'tonnes'],
  );
  await assert.rejects(cluster.sql('ALTER TABLE yard.skips DROP spare'), { code: 'COLUMN_NOT_FOUND' });
  await run('CREATE MATERIALIZED VIEW yard.loads AS SELECT id, tonnes FROM yard.skips');
  await run('DROP MATERIALIZED VIEW yard.loads');
  await run('DROP TABLE yard.skips');
  await run('DROP DATABASE yard');
  assert.deepEqual(await cluster.sql('SHOW DATABASES'), [['default']]);
});
