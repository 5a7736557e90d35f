import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertSameRows, orNull, Scenario } from './testing/scenario.js';

const body = 'id INT, k INT, v INT, s STRING';
const keyTable = `CREATE TABLE t (${body}, PRIMARY KEY (id) NOT ENFORCED) WITH ('bucket.num' = '2')`;
/** Some texts differ only past the part of an order that goes into a key. */
const texts = ['', 'a', 'é', ...['a', 'b', 'c'].map((end) => 'x'.repeat(500) + end)];
const rowOf = (random, id) => [
  id,
  ...[random.below(2), random.below(9), random.pick(texts)].map((v) => orNull(random, v)),
];

const first = (count, order) =>
  `SELECT * FROM (SELECT *, ROW_NUMBER() OVER (PARTITION BY k ORDER BY ${order}) AS place FROM t) WHERE place <= ${count}`;

for (const [seed, sql] of [
  first(1, 'v, id'),
  first(1, 's DESC, id DESC'),
  first(3, 'v DESC NULLS FIRST, id'),
  first(4, 's NULLS LAST, v DESC, id'),
  `SELECT k, v FROM (${first(3, 'v, id')}) WHERE place > 1`,
  'SELECT id, v FROM t ORDER BY v DESC, id LIMIT 5',
  'SELECT id FROM t ORDER BY s, id LIMIT 3 OFFSET 2',
  'SELECT v, COUNT(*) AS n FROM t GROUP BY v ORDER BY n DESC, v LIMIT 2',
].entries()) {
  test(`${sql}, with updates and deletes`, () =>
    new Scenario(keyTable, { t: (random) => rowOf(random, random.below(60)) }, seed).check(sql));

  test(`${sql}, of rows that only come`, () =>
    new Scenario(`CREATE TABLE t (${body}) WITH ('bucket.num' = '2')`, { t: rowOf }, seed).check(sql));
}

for (const [direction, pick] of [
  ['ASC', 0],
  ['DESC', -1],
]) {
  test(`deduplication by processing time ${direction} keeps one row for each key, and stores no other`, async () => {
    const scenario = new Scenario(`CREATE TABLE t (${body}, seen AS PROCTIME())`, { t: rowOf });
    const model = () =>
      [0, 1, null]
        .flatMap(
          (k) =>
            scenario.tables
              .rowsOf('t')
              .filter((row) => row[1] === k)
              .at(pick)?.[0] ?? [],
        )
        .map((id) => [id]);
    const job = await scenario.check(`SELECT id FROM (${first(1, `seen ${direction}`)})`, model);
    assert.equal(job.entries.length, 3);
  });
}

test('deleting the first row again and again brings up every other in its turn', async () => {
  const scenario = new Scenario(keyTable, { t: rowOf });
  for (let left = 20; left > 0; left--) scenario.change('t', 0);
  const sql = 'SELECT id FROM t ORDER BY s DESC, id LIMIT 2';
  const job = await scenario.start(sql);
  do {
    await (await job.restart()).drain();
    assertSameRows(job.rows, scenario.interpreted(sql));
    scenario.tables.commit('t', ...job.rows.map((row) => ['delete', row]));
  } while (job.rows.length > 0);
  assert.deepEqual(job.entries, []);
});

test('for a sink whose key the rows share, the newest row of each key is given', async () => {
  const scenario = new Scenario(`${keyTable}; CREATE TABLE sink (k INT PRIMARY KEY NOT ENFORCED, v INT)`);
  const job = await scenario.startInsert('INSERT INTO sink SELECT k, v FROM t');
  for (const [change, expected] of [
    [['upsert', [1, 0, 10, '']], [[0, 10]]],
    [['upsert', [2, 0, 20, '']], [[0, 20]]],
    [['delete', [2]], [[0, 10]]],
    [['delete', [1]], []],
  ]) {
    scenario.tables.commit('t', change);
    await (await job.restart()).drain();
    assert.deepEqual(job.rows, expected);
  }
});

test('for a sink that subtracts, every change passes, and a retraction restates the newest row', async () => {
  const sink = `CREATE TABLE sink (k INT PRIMARY KEY NOT ENFORCED, v INT, s STRING)
    WITH ('merge-engine' = 'aggregation', 'fields.v.aggregate-function' = 'sum')`;
  const scenario = new Scenario(`${keyTable}; ${sink}`);
  const job = await scenario.startInsert('INSERT INTO sink SELECT k, v, s FROM t');
  for (const change of [
    ['upsert', [1, 0, 10, 'old']],
    ['upsert', [2, 0, 20, 'new']],
    ['delete', [2]],
  ]) {
    scenario.tables.commit('t', change);
    await job.drain();
  }
  assert.deepEqual(job.output.weights, [1, 1, -1, 0]);
  assert.deepEqual(job.output.rows.at(-1), [0, 10, 'old']);
});
