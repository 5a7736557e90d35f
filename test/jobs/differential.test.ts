/*
 * Generated jobs run over generated changes while nodes are killed, and must end with what their queries give in batch.
 * MILLRACE_JOB_ROUNDS=100 makes a long run, and MILLRACE_JOB_SEED sets the seed of the first round.
 */
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { stringifyJson } from '@millrace/model';
import { startTestCluster } from '../support/cluster.js';
import { isFullRun } from '../support/full-run.js';
import { seededRandom } from '../support/index.js';
import { spawnNode } from '../support/process.js';
import { caseFor, dimension, tablesFor } from './queries.js';

const rounds = Number(process.env.MILLRACE_JOB_ROUNDS ?? 1);
const firstSeed = Number(process.env.MILLRACE_JOB_SEED ?? 1);
const isShort = !isFullRun && process.env.MILLRACE_JOB_ROUNDS === undefined;
const jobsPerRound = isShort ? 4 : 10;

const cluster = await startTestCluster({ leaseMs: 3000 });
const spawnVictim = (dataDir?) => spawnNode(cluster.nats.url, { dataDir, args: ['--lease-ms', '3000'] });
let victim = await spawnVictim();
after(async () => {
  await victim.stop();
  await cluster.stop();
});

/** One write to one table. Keys are few, so rows are updated, deleted and inserted again all the time. */
function change(random, database, name) {
  const value = () => (random.chance(0.15) ? null : random.below(8));
  const rows = Array.from({ length: 1 + random.below(name === 'events' ? 2 : 6) }, () => ({
    k: name === 'strays' || name === 'events' ? value() : random.below(7),
    g: random.below(name === 'strays' ? 12 : 4),
    v: value(),
    w: value(),
  }));
  const table = cluster.client.table(`${database}.${name}`);
  if (name === 'events' || random.chance(0.65)) return table.write(rows);
  return table.delete(rows.map(({ k, g }) => ({ parents: { k }, strays: { g } })[name] ?? { k, g }));
}

async function round(seed) {
  const random = seededRandom(seed);
  const database = `round_${seed}`;
  const sql = (text) => cluster.sql(text, { database });
  const tables = tablesFor(random);
  const names = Object.keys(tables);
  /** `during` starts after a random one of the writes. */
  const churn = async (writes, during = async () => {}) => {
    const at = random.below(writes);
    const pending = [];
    for (let write = 0; write < writes; write++) {
      pending.push(change(random, database, random.pick(names)));
      if (write === at) pending.push(during());
      if (random.chance(0.5)) await pending.at(write === at ? -2 : -1);
    }
    await Promise.all(pending);
  };
  const cases = Array.from({ length: jobsPerRound }, (_, index) => caseFor(random, `out_${index}`));
  const compare = async () => {
    await sql('CALL sys.sync()');
    for (const { start, actual, expected } of cases) {
      const [got, wanted] = await Promise.all(
        [actual, expected].map(async (text) => (await sql(text)).map((row) => stringifyJson(row)).sort()),
      );
      assert.deepEqual(got, wanted, `seed ${seed}: ${start}\ngot    ${got}\nwanted ${wanted}`);
    }
  };
  const kill = async () => {
    await victim.stop('SIGKILL');
    victim = await spawnVictim(random.chance(0.5) ? victim.dataDir : undefined);
  };
  const alter = (option) => () =>
    sql(`ALTER TABLE ${random.pick([...names, 'fixed', 'out_0', 'out_1'])} SET (${option})`);

  await cluster.sql(`CREATE DATABASE ${database}`);
  await sql([...names.map((name) => `CREATE TABLE ${name} ${tables[name]}`), dimension].join(';'));
  await churn(30);
  for (const { start } of cases) await churn(3, () => sql(start));
  await churn(40, kill);
  // A change of options restarts a table's buckets.
  await churn(20, alter("'table.log.ttl' = '3d'"));
  await compare();
  await churn(20, alter("'bucket.num' = '5'"));
  await churn(40, isShort ? undefined : kill);
  await compare();
  assert.deepEqual(
    (await sql(`SHOW JOBS FROM ${database}`)).filter((job) => job[7] > 0),
    [],
  );
  await cluster.sql(`DROP DATABASE ${database} CASCADE`);
}

for (let seed = firstSeed; seed < firstSeed + rounds; seed++)
  test(`jobs agree with batch, seed ${seed}`, () => round(seed));
