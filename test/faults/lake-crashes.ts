import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { connect } from '@millrace/client';
import { createInbox } from 'nats';
import { sqlOf, tiered } from '../lake/support.js';
import { collect, startTestCluster } from '../support/cluster.js';
import { watchLakeSteps } from '../support/lake-steps.js';
import { range } from '../support/load.js';
import { spawnNode } from '../support/process.js';
import { seededRandom } from '../support/random.js';
import { waitFor } from '../support/wait-for.js';

let onStep = async (_step, _at) => undefined;
await watchLakeSteps((step, at) => onStep(step, at));
const cluster = await startTestCluster();
after(() => cluster.stop());
const { sql, expect, write, lookUp } = sqlOf(cluster);

/** Runs `statement`, and kills the lake's process at each of `steps` in turn, with `check` before and after. */
async function killedAt(steps, table, statement, check) {
  const left = [...steps];
  const faults = [];
  onStep = async (step, { pid, table: { name } }) => {
    if (name !== table || step !== left[0]) return;
    left.shift();
    await check(step).catch((error) => faults.push(error));
    process.kill(pid, 'SIGKILL');
  };
  await sql(statement);
  assert.deepEqual([left, faults], [[], []]);
}

for (const [name, key, steps] of [
  ['keyed', 'PRIMARY KEY', ['data', 'vectors', 'manifests', 'snapshot', 'hint', 'marks']],
  ['logged', '', ['manifests', 'snapshot']],
]) {
  test(`tiering of a ${name} table is killed at each step of a commit, under writes`, async () => {
    await sql(`CREATE TABLE ${name} (id INT ${key}, n INT) WITH ('bucket.num' = '3', ${tiered})`);
    const random = seededRandom(7);
    const model = new Map();
    let count = 0;
    const change = async () => {
      const rows = range(30).map(() => ({ id: random.below(50), n: count++ }));
      await write(name, rows);
      for (const { id, n } of rows) model.set(key ? id : n, [id, n]);
      for (const id of key ? range(5).map(() => random.below(50)) : []) {
        await cluster.request(`delete.default.${name}`, { id });
        model.delete(id);
      }
    };
    const check = async () => {
      await change();
      await expect(`SELECT * FROM ${name}`, [...model.values()]);
    };
    await change();
    await sql(`CALL sys.tier('${name}')`);
    await change();
    await killedAt(steps, name, `CALL sys.tier('${name}')`, check);
    await expect(`SELECT * FROM \`${name}$lake\``, [...model.values()]);
    await sql(`CALL sys.remove_orphan_files('${name}', ${Date.now()})`);
    await check();
  });
}

test('an overwrite that is killed at each step shows the old rows or the new, and holds back only its partition', async () => {
  await sql(`CREATE TABLE crates (id INT, n INT, bay STRING, PRIMARY KEY (id, bay) NOT ENFORCED) PARTITIONED BY (bay)
    WITH ('bucket.num' = '2', ${tiered}); INSERT INTO crates VALUES (1, 1, 'a'), (2, 1, 'a')`);
  let others = 0;
  const check = async (step) => {
    await write('crates', { id: others++, n: 0, bay: 'b' });
    const rows =
      step === 'locked' || step === 'settled'
        ? [
            [1, 1],
            [2, 1],
          ]
        : [
            [2, 2],
            [3, 2],
          ];
    await expect("SELECT id, n FROM crates WHERE bay = 'a'", rows);
    await expect("SELECT id, n FROM crates WHERE bay = 'a' AND id IN (1, 2, 3)", rows);
    await expect("SELECT COUNT(*) FROM crates WHERE bay = 'b'", [[others]]);
  };
  const statement = "INSERT OVERWRITE crates VALUES (2, 2, 'a'), (3, 2, 'a')";
  await killedAt(['locked', 'settled'], 'crates', statement, check);
  await killedAt(
    ['replaced', 'restored'],
    'crates',
    "INSERT OVERWRITE crates SELECT * FROM crates WHERE bay = 'a'",
    check,
  );
  await check('done');
  assert.deepEqual(
    await lookUp(
      'crates',
      [1, 3].map((id) => ({ id, bay: 'a' })),
    ),
    [null, { id: 3, n: 2, bay: 'a' }],
  );
});

test("a log table's overwrite and rollback, killed at each step, leave each row in its log once", async () => {
  await sql(`CREATE TABLE chimes (id INT) WITH ('bucket.num' = '2', ${tiered});
    INSERT INTO chimes VALUES (1), (2); CALL sys.create_tag('chimes', 'old')`);
  for (const [statement, rows] of [
    ['INSERT OVERWRITE chimes VALUES (3), (3)', [[3], [3]]],
    ["CALL sys.rollback_to('chimes', 'old')", [[1], [2]]],
  ]) {
    await killedAt(['restored', 'marks'], 'chimes', statement, () => expect('SELECT * FROM chimes', rows));
    await expect('SELECT id FROM `chimes$changelog`', rows);
  }
});

test('a branch whose making or deleting is cut short is whole, or leaves nothing in the lake', async () => {
  await sql(`CREATE TABLE forks (id INT) WITH (${tiered}); CALL sys.create_branch('forks', 'old')`);
  for (const [statement, last, branches] of [
    ["CALL sys.create_branch('forks', 'new')", 'branched', [['old']]],
    ["CALL sys.delete_branch('forks', 'old')", 'branched', []],
    ["CALL sys.create_branch('forks', 'new')", 'replaced', [['new']]],
  ]) {
    // Nobody asks again, so it is the next node that must tidy up.
    const asking = new AbortController();
    const reached = new Promise((resolve) => {
      onStep = (step) => (step === last ? new Promise(resolve) : undefined);
    });
    const abandoned = assert.rejects(cluster.sql(statement, { signal: asking.signal }));
    await reached;
    onStep = async () => undefined;
    asking.abort();
    await abandoned;
    await cluster.restartNode();
    await waitFor('the branches', () => expect('SELECT branch_name FROM `forks$branches`', branches).then(() => true));
  }
  await expect('INSERT INTO `forks$branch_new` VALUES (1); SELECT * FROM `forks$branch_new`', [[1]]);
});

test('a rollback is finished by the next node, and a write that waited for it is kept', async (t) => {
  await sql(`CREATE TABLE dials (id INT PRIMARY KEY, n INT) WITH (${tiered});
    INSERT INTO dials VALUES (1, 1); CALL sys.create_tag('dials', 'good'); INSERT INTO dials VALUES (1, 2), (2, 2)`);
  const settled = new Promise((resolve) => {
    onStep = (step) => (step === 'settled' ? new Promise(resolve) : undefined);
  });
  // Nobody asks again, so it is the next node that must find the rollback unfinished.
  const asking = new AbortController();
  const rollback = cluster.sql("CALL sys.rollback_to('dials', 'good')", { signal: asking.signal });
  await settled;
  onStep = async () => undefined;
  asking.abort();
  await assert.rejects(rollback);
  await expect('SELECT * FROM dials', [[1, 1]]);
  const patient = await connect({ servers: cluster.nats.url, timeoutMs: 150_000 });
  t.after(() => patient.close());
  await Promise.all([patient.table('dials').write([{ id: 3, n: 3 }]), cluster.restartNode({ wipe: true })]);
  await expect('SELECT * FROM dials', [
    [1, 1],
    [3, 3],
  ]);
  assert.deepEqual(await lookUp('dials', [{ id: 1 }, { id: 2 }]), [{ id: 1, n: 1 }, null]);
});

test('after kill -9, the next node drops the staging table of an overwrite, and the files of a dropped database', async () => {
  const { lake } = cluster.options;
  await sql(`CREATE TABLE piles (id INT) WITH (${tiered}); INSERT INTO piles VALUES (1);
    CREATE DATABASE yard; CREATE TABLE yard.skips (id INT) WITH (${tiered}); CALL sys.create_tag('yard.skips', 'empty')`);
  const { streams } = await cluster.connection.jetstreamManager();
  const known = await collect(streams.names());
  const stagedLogs = async () => (await collect(streams.list())).filter(({ config }) => !known.includes(config.name));
  await cluster.removeNode();
  // Its lake processes start, and then wait for good.
  const stall =
    'data:text/javascript,if (/lake.dist/.test(process.argv[1])) await new Promise(() => setInterval(() => process.connected || process.exit(), 50))';
  const node = await spawnNode(cluster.nats.url, {
    args: ['--lake', lake, '--lease-ms', '1500'],
    env: { NODE_OPTIONS: `--import=${encodeURI(stall)}` },
  });
  const send = (text) =>
    cluster.connection.publish('millrace.sql', JSON.stringify({ sql: text }), { reply: createInbox() });
  send('DROP DATABASE yard CASCADE');
  await waitFor('the drop', async () => !(await sql('SHOW DATABASES')).flat().includes('yard'));
  send('INSERT OVERWRITE piles VALUES (2)');
  await waitFor('the rows to be staged', async () => (await stagedLogs()).some(({ state }) => state.messages > 0));
  await node.stop('SIGKILL');
  assert.ok(existsSync(join(lake, 'yard.db/skips')));
  await cluster.addNode();
  await waitFor('the files to go', () => !existsSync(join(lake, 'yard.db')));
  await waitFor('the staging table to go', async () => (await stagedLogs()).length === 0);
  await expect('SELECT * FROM piles', [[1]]);
});
