// A statement that changes several entries of the catalog happens whole or not at all, wherever it is cut short.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { CatalogReplica } from '../../libs/cluster/src/catalog/replica.js';
import { onCatalogWrite } from '../support/catalog-writes.js';
import { startTestCluster } from '../support/cluster.js';

test('after each single write to the catalog, users see it as it was before the statement or after', async (t) => {
  const cluster = await startTestCluster();
  t.after(() => cluster.stop());
  const watchers = [];
  const replica = new CatalogReplica({ watch: (watcher) => watchers.push(watcher) }, console, undefined);
  const shown = () =>
    [
      ...replica.databases().map(({ name }) => name),
      ...replica.tables().flatMap(({ name, owner, partitions }) => (owner ? [] : `${name}/${partitions.length}`)),
      ...replica
        .objects()
        .flatMap(({ kind, name, value }) =>
          kind === 'swap' || value.origin?.replaces ? [] : `${kind} ${name} ${value.origin?.text ?? value.text}`,
        ),
    ]
      .sort()
      .join('\n');
  const states = [];
  await onCatalogWrite(cluster, (key, value) => {
    watchers[0].entry({ key, value, revision: replica.revision + 1 });
    if (shown() !== states.at(-1)) states.push(shown());
  });
  const session = cluster.client.session();
  await session.sql(`CREATE DATABASE yard; USE yard;
    CREATE TABLE hulls (hull INT PRIMARY KEY, tons INT);
    CREATE TABLE copies (hull INT PRIMARY KEY, tons INT);
    CREATE TABLE days (day STRING, tons INT) PARTITIONED BY (day);
    SET 'pipeline.name' = 'both'`);
  for (const statement of [
    'CREATE MATERIALIZED VIEW heavy AS SELECT * FROM hulls WHERE tons > 9',
    'CREATE OR REPLACE MATERIALIZED VIEW heavy AS SELECT * FROM hulls WHERE tons > 99',
    'CREATE OR REPLACE MATERIALIZED VIEW heavy AS SELECT MAX(tons) AS tons FROM hulls',
    "CREATE MATERIALIZED VIEW daily FRESHNESS = INTERVAL '1' DAY AS SELECT * FROM hulls",
    'EXECUTE STATEMENT SET BEGIN INSERT INTO copies SELECT * FROM hulls; INSERT INTO copies SELECT -hull, tons FROM hulls; END',
    "STOP JOB 'both'",
    "ALTER TABLE days ADD PARTITION (day = 'mon') PARTITION (day = 'tue')",
    "ALTER TABLE days DROP PARTITION (day = 'mon'), PARTITION (day = 'tue')",
    'DROP MATERIALIZED VIEW daily',
    'DROP MATERIALIZED VIEW heavy',
    'CREATE MATERIALIZED VIEW light AS SELECT * FROM hulls WHERE tons < 9',
    'DROP DATABASE yard CASCADE',
  ]) {
    await cluster.connection.flush();
    const before = states.length;
    await session.sql(statement);
    await cluster.connection.flush();
    assert.equal(states.length, before + 1, `${statement} went through:\n${states.slice(before - 1).join('\n\n')}`);
  }
  assert.deepEqual([shown(), replica.tables()], ['default', []]);
});
