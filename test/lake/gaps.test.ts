// A lake that lacks what has been tiered is refused, until it is back or its loss is accepted.
import assert from 'node:assert/strict';
import { cpSync, existsSync, readdirSync, renameSync, rmSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { startTestCluster } from '../support/cluster.js';
import { tempDir, waitFor } from '../support/index.js';
import { watchLakeSteps } from '../support/lake-steps.js';
import { connectRaw } from '../support/raw.js';
import { sqlOf, tiered } from './support.js';

let onStep = (_step, _at) => undefined;
await watchLakeSteps((step, at) => onStep(step, at));
const cluster = await startTestCluster();
after(() => cluster.stop());
const { sql, expect, lookUp } = sqlOf(cluster);
const { lake } = cluster.options;
const directoryOf = (table) => join(lake, 'default.db', table);
const ids = (...all) => all.map((id) => [id]);
const refused = (text, message) => assert.rejects(sql(text), { code: 'DATA_DAMAGED', message }, text);
const errorOf = async (table) => (await cluster.client.status()).tables.find(({ name }) => name === table).lake?.error;
const trim = (table) => sql(`ALTER TABLE ${table} SET ('table.log.ttl' = '1ms'); CALL sys.maintain('${table}')`);
const accept = (table, count = 1) => expect(`CALL sys.accept_lake_loss('${table}')`, [[count]]);

/** Copies a table's directory, and gives a function that swaps the copy and the original. */
function copyOf(table) {
  const [copy, spare] = [join(tempDir(), 'copy'), join(tempDir(), 'spare')];
  cpSync(directoryOf(table), copy, { recursive: true });
  return () => {
    renameSync(directoryOf(table), spare);
    renameSync(copy, directoryOf(table));
    renameSync(spare, copy);
  };
}

async function startOn(location) {
  await cluster.removeNode();
  await cluster.addNode({ lake: location });
}

test('on an empty lake nothing is read, written or trimmed, and all carries on when the lake is back', async () => {
  await sql(`CREATE TABLE calls (id INT) WITH (${tiered}); CREATE TABLE ships (id INT PRIMARY KEY) WITH (${tiered});
    INSERT INTO calls VALUES (1); CALL sys.create_tag('calls', 'one'); INSERT INTO ships VALUES (1); CALL sys.tier('ships')`);
  await trim('calls');
  await sql("INSERT INTO calls VALUES (2); CALL sys.tier('calls')");
  const empty = tempDir();
  await startOn(empty);
  await sql(`INSERT INTO calls VALUES (3); CREATE TABLE fresh (id INT) WITH (${tiered}); INSERT INTO fresh VALUES (1)`);
  for (const text of [
    'SELECT * FROM calls',
    'SELECT * FROM ships',
    'SELECT * FROM `calls$lake`',
    'SELECT * FROM `calls$snapshots`',
    "SELECT * FROM calls VERSION AS OF 'one'",
    "CALL sys.tier('calls')",
    'INSERT OVERWRITE ships VALUES (5)',
    'CREATE MATERIALIZED VIEW counted AS SELECT COUNT(*) AS n FROM calls',
  ])
    await refused(text, /has no snapshot of the table; give every node the right --lake/);
  await refused("CALL sys.tier('fresh')", /has none of the tables that have been tiered/);
  assert.match(await errorOf('calls'), /no snapshot/);
  const { problems } = await cluster.client.status();
  assert.ok(problems.some(({ place, isOngoing }) => isOngoing && place === 'tiering of default.calls'));
  assert.deepEqual(await lookUp('ships', [{ id: 1 }]), [{ id: 1 }]);
  await expect("CALL sys.maintain('calls'); SELECT id FROM `calls$changelog`", ids(2, 3));
  assert.deepEqual(readdirSync(empty), []);

  await startOn(lake);
  await expect('SELECT * FROM calls', ids(1, 2, 3));
  await waitFor('tiering to go on', async () => (await errorOf('calls')) === undefined);
  await expect("CALL sys.tier('calls'); CALL sys.maintain('calls'); SELECT id FROM `calls$changelog`", []);
  await expect("CALL sys.tier('fresh'); SELECT * FROM `fresh$lake`", ids(1));
});

test('a node with no lake, or with another, refuses its queries and says so in status', async () => {
  await cluster.removeNode();
  await cluster.addNode({ lake: undefined });
  await assert.rejects(sql('SELECT * FROM calls'), /--lake/);
  await waitFor('the error', async () => /--lake/.test(await errorOf('calls')));
  await startOn(lake);
  const stray = await cluster.addNode({ lake: tempDir() });
  const troubled = async () =>
    (await cluster.client.status()).nodes.filter(({ problems }) => problems.some(({ isOngoing }) => isOngoing));
  const [node, ...others] = await waitFor('a problem', async () => (await troubled()).length > 0 && troubled());
  assert.deepEqual([node.id, others], [stray.id, []]);
  assert.match(node.problems[0].message, /no snapshot of the table/);
  await cluster.removeNode(stray);
  await expect("CALL sys.tier('calls'); SELECT * FROM calls", ids(1, 2, 3));
});

test('an older copy is refused: from before a round, an overwrite or a rescale', async () => {
  await sql(
    `CREATE TABLE tolls (id INT) WITH ('bucket.num' = '2', ${tiered}); INSERT INTO tolls VALUES (1); CALL sys.tier('tolls')`,
  );
  for (const [change, reason, rows] of [
    ['INSERT INTO tolls VALUES (2)', /lacks changes that have been tiered/, ids(1, 2)],
    ['TRUNCATE TABLE tolls', /before the rows were last replaced/, []],
    ["ALTER TABLE tolls SET ('bucket.num' = '3'); INSERT INTO tolls VALUES (3)", /before the bucket count/, ids(3)],
  ]) {
    const swap = copyOf('tolls');
    await sql(`${change}; CALL sys.tier('tolls')`);
    swap();
    await refused('SELECT * FROM tolls', reason);
    await refused("CALL sys.tier('tolls')", reason);
    swap();
    await expect('SELECT * FROM tolls', rows);
  }
  await accept('tolls', 0);
});

test('an ordinary round leaves the catalog as it is', async (t) => {
  const raw = await connectRaw(cluster.nats.url);
  t.after(raw.close);
  const { table: before } = await raw.table('tolls');
  await sql("INSERT INTO tolls VALUES (4); CALL sys.tier('tolls')");
  assert.deepEqual((await raw.table('tolls')).table, before);
});

test('an accepted loss keeps what the lake and the buckets still have, each row once, through a crash', async () => {
  await sql(`CREATE TABLE fares (id INT) WITH (${tiered}); INSERT INTO fares VALUES (1); CALL sys.tier('fares')`);
  let swap = copyOf('fares');
  await sql("INSERT INTO fares VALUES (2); CALL sys.tier('fares')");
  await trim('fares');
  await sql('INSERT INTO fares VALUES (3)');
  swap();
  const killed = [];
  onStep = (step, { pid }) => void (step === 'accepted' && killed.push(pid) === 1 && process.kill(pid, 'SIGKILL'));
  await accept('fares');
  assert.equal(killed.length, 2);
  await expect('SELECT * FROM `fares$lake`', ids(1, 3));
  assert.equal(await errorOf('fares'), undefined);

  // The rows of a copy from before an overwrite must not come back, so a tag keeps them.
  swap = copyOf('fares');
  await sql("ALTER TABLE fares RESET ('table.log.ttl'); INSERT OVERWRITE fares VALUES (4)");
  swap();
  await accept('fares');
  await expect('SELECT * FROM fares', ids(4));
  const [[tag]] = await sql('SELECT tag_name FROM `fares$tags`');
  await expect(`SELECT * FROM fares VERSION AS OF '${tag}'`, ids(1, 3));
});

test('a missing directory or branch is refused, and a key table is refilled from its buckets', async () => {
  await sql(`CREATE TABLE quays (id INT PRIMARY KEY) WITH (${tiered}); INSERT INTO quays VALUES (1), (2);
    CALL sys.create_tag('quays', 'two'); CALL sys.create_branch('quays', 'trial', 'two'); DELETE FROM quays WHERE id = 1`);
  await trim('quays');
  rmSync(join(directoryOf('quays'), 'branch'), { recursive: true });
  await refused('SELECT * FROM `quays$branch_trial`', /accept_lake_loss\('default\.quays\$branch_trial'\)/);
  await refused("CALL sys.fast_forward('quays', 'trial')", /no snapshot/);
  await expect('SELECT * FROM quays', ids(2));
  rmSync(directoryOf('quays'), { recursive: true });
  await refused("CALL sys.accept_lake_loss('quays$branch_trial')", /accept_lake_loss\('default\.quays'\)/);
  await accept('quays');
  await accept('quays$branch_trial');
  await expect('SELECT * FROM `quays$lake`', ids(2));
  await expect('SELECT * FROM `quays$branch_trial$lake`', ids(1, 2));
});

test('a file that is missing or cut short stops tiering, and only its rows are lost', async () => {
  await sql(`CREATE TABLE loads (id INT) WITH ('bucket.num' = '1', 'table.datalake.auto-compaction' = 'false', ${tiered});
    INSERT INTO loads VALUES (1); CALL sys.tier('loads')`);
  const [[first]] = await sql("CALL sys.create_tag('loads', 'one'); SELECT file_path FROM `loads$files`");
  await sql("INSERT INTO loads VALUES (2); CALL sys.tier('loads')");
  await trim('loads');
  renameSync(first, `${first}.away`);
  await refused('SELECT * FROM loads', /parquet/);
  await waitFor('the error', async () => /parquet is missing/.test(await errorOf('loads')));
  renameSync(`${first}.away`, first);
  await sql("INSERT INTO loads VALUES (3); CALL sys.tier('loads')");
  truncateSync(first, 10);
  await refused("CALL sys.tier('loads')", /missing or cut short/);
  await accept('loads');
  await refused("CALL sys.rollback_to('loads', 'one')", /snapshot 1 .* cannot be read/);
  await refused("CALL sys.create_branch('loads', 'past', 'one')", /snapshot 1 .* cannot be read/);
  await expect('SELECT * FROM loads', ids(2, 3));

  const manifests = () => readdirSync(join(directoryOf('loads'), 'manifest'));
  const before = manifests();
  await sql("ALTER TABLE loads RESET ('table.log.ttl'); INSERT INTO loads VALUES (4); CALL sys.tier('loads')");
  for (const name of manifests()) if (!before.includes(name)) rmSync(join(directoryOf('loads'), 'manifest', name));
  await refused("CALL sys.tier('loads')", /manifest.* is missing/);
  await accept('loads');
  await expect('SELECT * FROM loads', ids(2, 3, 4));
});

test('a table that is dropped while its lake is away loses its files when that is back', async () => {
  await startOn(tempDir());
  await sql('DROP TABLE ships');
  await startOn(lake);
  await waitFor('the sweep', () => !existsSync(join(lake, '_millrace/default/ships')));
  assert.deepEqual([existsSync(directoryOf('ships')), existsSync(directoryOf('calls'))], [false, true]);
});
