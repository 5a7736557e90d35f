import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { connect } from '@millrace/client';
import { startTestCluster } from '../support/cluster.js';
import { seededRandom } from '../support/random.js';
import { range, sqlOf, tiered } from './support.js';

let onStep = async (_step, _at) => undefined;
const cluster = await startTestCluster({ onLakeStep: (step, at) => onStep(step, at) });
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
      step === 'sealed' || step === 'settled'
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
  await killedAt(['sealed', 'settled'], 'crates', statement, check);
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
