// The steps that take one row at a time: plain ones, lookups, and the memo that answers their retractions.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { identityOf } from '@millrace/model';
import { planView } from '../plan/results.js';
import { MemoryJob } from '../testing/memory-job.js';
import { assertSameRows, orNull, Scenario } from '../testing/scenario.js';

const facts = (options = '') => `CREATE TABLE t (id INT PRIMARY KEY NOT ENFORCED, k INT, tags ARRAY<STRING>,
  pairs MAP<STRING, INT>, seen AS PROCTIME()) WITH ('bucket.num' = '2' ${options})`;

function factOf(random) {
  const tags = ['a', 'b', null, 'a'].filter(() => random.chance(0.5));
  const pairs = ['x', 'y'].filter(() => random.chance(0.5)).map((name) => [name, random.below(3)]);
  return [random.below(15), ...[random.below(4), tags, pairs].map((value) => orNull(random, value))];
}

for (const [seed, sql] of [
  'SELECT id, k * 2 FROM t WHERE k <> 1',
  'SELECT k FROM t',
  'SELECT id, tag FROM t CROSS JOIN UNNEST(tags) AS u (tag)',
  'SELECT id, tag, n FROM t LEFT JOIN UNNEST(tags) WITH ORDINALITY AS u (tag, n) ON TRUE',
  'SELECT k, name, n FROM t CROSS JOIN UNNEST(pairs) AS u (name, n)',
  'SELECT id FROM t UNION ALL SELECT k FROM t UNION ALL VALUES (-1)',
].entries()) {
  test(sql, () => new Scenario(facts(), { t: factOf }, seed).check(sql));

  test(`${sql}, of a changelog without before-images`, () =>
    new Scenario(facts(", 'table.changelog.image' = 'wal'"), { t: factOf }, seed).check(sql));
}

test("filters, projections and UNNEST that call a user's function", async () => {
  const scenario = new Scenario(facts(), { t: factOf });
  const sql = (twice) => `SELECT ${twice('id')}, n FROM t CROSS JOIN UNNEST(ARRAY[${twice('k')}, 7]) AS u (n)
    WHERE ${twice('k')} > 1`;
  await scenario.check(
    sql((name) => `twice(${name})`),
    () => scenario.interpreted(sql((name) => `CAST(2 * ${name} AS BIGINT)`)),
  );
});

test('a row on which a step fails is rejected when it comes, and not again when it goes', async () => {
  for (const sql of ['SELECT 6 / k FROM t', 'SELECT CAST(12 / twice(k) AS INT) FROM t']) {
    const scenario = new Scenario(facts());
    const job = await scenario.start(sql);
    for (const k of [0, 3]) {
      scenario.tables.commit('t', ['upsert', [1, k, null, null]], ['upsert', [2, 1, null, null]]);
      await job.drain();
    }
    assertSameRows(job.rows, [[2], [6]]);
    assert.equal(job.rejected.length, 1);
    assert.match(job.rejected[0].message, /zero/);
  }
});

test('a row that the sink would refuse is rejected before it is sent', async () => {
  const scenario = new Scenario(`${facts()}; CREATE TABLE sink (id INT PRIMARY KEY NOT ENFORCED, k INT NOT NULL)`);
  const job = await scenario.startInsert('INSERT INTO sink SELECT id, k FROM t');
  scenario.tables.commit('t', ['upsert', [1, null, null, null]], ['upsert', [2, 5, null, null]]);
  await job.drain();
  assert.deepEqual([job.rows, job.rejected.map(({ row }) => row)], [[[2, 5]], [[1, null]]]);
});

test('a view of rows that repeat gives each copy a key of its own', async () => {
  const scenario = new Scenario(facts(), { t: factOf });
  const { stages } = planView(scenario.planOf('SELECT k FROM t'), { primaryKey: [], partitionKey: [], options: [] });
  const job = await new MemoryJob(scenario.tables, stages, scenario.random, [1]).restart();
  for (let left = 60; left > 0; left--) {
    scenario.change();
    await job.stepAtRandom();
  }
  await job.drain();
  assertSameRows(
    job.rows.map(([k]) => [k]),
    scenario.interpreted('SELECT k FROM t'),
  );
});

/**
 * The query reads id and k, and `outputOf` gives what it makes of a row just now. `disturb` changes that, which must
 * leave the output of earlier rows as it is, up to their retraction.
 */
async function checkAsOfArrival(scenario, job, outputOf, disturb) {
  const outputs = new Map();
  for (let left = 50; left > 0; left--) {
    disturb();
    const row = factOf(scenario.random);
    const [id, k] = row;
    const deletes = scenario.random.chance(0.3);
    scenario.tables.commit('t', [deletes ? 'delete' : 'upsert', row]);
    if (deletes) outputs.delete(id);
    else if (outputs.get(id)?.k !== k) outputs.set(id, { k, rows: outputOf(id, k) });
    if (scenario.random.chance(0.2)) await job.restart();
    await job.drain();
    assertSameRows(
      job.rows,
      [...outputs.values()].flatMap(({ rows }) => rows),
    );
  }
  scenario.tables.commit('t', ...scenario.tables.rowsOf('t').map((row) => ['delete', row]));
  await job.drain();
  assert.deepEqual([job.rows, job.entries], [[], []]);
}

test('the memo retracts what a function gave at the time', async () => {
  const scenario = new Scenario(facts());
  const job = await scenario.start('SELECT id, k, twice(id) FROM t WHERE twice(id) % 3 > 0');
  let calls = 0n;
  job.twice = () => calls;
  const outputOf = (id, k) => (calls % 3n > 0n ? [[id, k, calls]] : []);
  await checkAsOfArrival(scenario, job, outputOf, () => calls++);
});

test('the memo takes back the outputs of equal rows one by one', async () => {
  const scenario = new Scenario(facts(), { t: factOf });
  const job = await scenario.start('SELECT k, twice(k) FROM t');
  let calls = 0n;
  job.twice = () => calls++;
  for (let left = 100; left > 0; left--) {
    scenario.change();
    await job.stepAtRandom();
  }
  await job.drain();
  assertSameRows(
    job.rows.map(([k]) => [k]),
    scenario.interpreted('SELECT k FROM t'),
  );
  assert.equal(new Set(job.rows.map(identityOf)).size, job.rows.length);
});

const dimension = (key) => `CREATE TABLE d (k INT, part INT, v INT, PRIMARY KEY (${key}) NOT ENFORCED)
  WITH ('bucket.num' = '2', 'bucket.key' = 'k')`;
const dimensionOf = (random) => [random.below(4), random.below(4), random.below(6)];
const lookup = (type, on, hint = '') =>
  `SELECT t.id, t.k, d.v FROM t ${type} JOIN d ${hint} FOR SYSTEM_TIME AS OF t.seen ON ${on}`;

for (const type of ['INNER', 'LEFT']) {
  for (const [key, on, holds] of [
    ['k', 't.k = d.k', (k, row) => row[0] === k],
    ['k, part', 't.k = d.k AND d.v > 1', (k, row) => row[0] === k && row[2] > 1],
    ['k', 'CAST(twice(t.k) AS INT) = d.k', (k, row) => k !== null && row[0] === 2 * k],
    ['k, part', 't.k = d.k AND twice(d.v) > t.k', (k, row) => row[0] === k && 2 * row[2] > k],
  ]) {
    test(`${type} lookup join on ${on}, in a table with the key (${key})`, async () => {
      const scenario = new Scenario(`${facts()}; ${dimension(key)}`, { d: dimensionOf });
      const job = await scenario.start(lookup(type, on));
      const outputOf = (id, k) => {
        const found = scenario.tables.rowsOf('d').filter((row) => holds(k, row));
        return found.length === 0 && type === 'LEFT' ? [[id, k, null]] : found.map(([, , v]) => [id, k, v]);
      };
      await checkAsOfArrival(scenario, job, outputOf, () => scenario.change('d'));
    });
  }
}

test('a cached lookup finds the old row until that expires', async () => {
  const scenario = new Scenario(`${facts().replace("'2'", "'1'")}; ${dimension('k')}`);
  const hint = "/*+ OPTIONS('lookup.cache' = 'partial', 'lookup.partial-cache.expire-after-write' = '10s') */";
  const job = await scenario.start(lookup('INNER', 't.k = d.k', hint));
  for (const id of [1, 2, 3]) {
    job.clock.ms = 6000 * id;
    scenario.tables.commit('d', ['upsert', [0, 0, id]]);
    scenario.tables.commit('t', ['upsert', [id, 0, null, null]]);
    await job.drain();
  }
  assertSameRows(
    job.rows.map(([, , v]) => [v]),
    [[1], [1], [3]],
  );
});

test('a lookup waits for the job that fills its table: always, or only after a miss if rows are final', async () => {
  for (const isFinal of [false, true]) {
    const scenario = new Scenario(`${facts()}; ${dimension('k')}`);
    const job = await scenario.start(lookup('LEFT', 't.k = d.k'));
    const unwritten = [['upsert', [0, 0, 5]]];
    job.fillers.of = () => ({ isFinal });
    job.fillers.catchUp = async () => {
      const changes = unwritten.splice(0);
      scenario.tables.commit('d', ...changes);
      return changes.length > 0;
    };
    scenario.tables.commit('t', ['upsert', [1, 0, null, null]]);
    await job.drain();
    assert.deepEqual(job.rows, [[1, 0, 5]]);
  }
});
