import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertSameRows, orNull, Scenario } from '../testing/scenario.js';

const keyed = (name, key) => `CREATE TABLE ${name} (k INT, id INT, v INT, PRIMARY KEY (${key}) NOT ENFORCED)
  WITH ('bucket.num' = '2', 'bucket.key' = '${key.split(',')[0]}')`;

/** Each kind of table has the columns k, id and v, and is joined on k. */
const kinds = {
  'by key': {
    ddl: (name) => keyed(name, 'k'),
    rowOf: (random) => [random.below(6), random.below(3), orNull(random, random.below(5))],
  },
  'by prefix': {
    ddl: (name) => keyed(name, 'k, id'),
    rowOf: (random) => [random.below(4), random.below(5), orNull(random, random.below(5))],
  },
  indexed: {
    ddl: (name) => keyed(name, 'id'),
    rowOf: (random) => [orNull(random, random.below(5)), random.below(12), orNull(random, random.below(5))],
  },
  log: {
    ddl: (name) => `CREATE TABLE ${name} (k INT, id INT, v INT) WITH ('bucket.num' = '2')`,
    rowOf: (random) => [orNull(random, random.below(12)), random.below(2), orNull(random, random.below(3))],
  },
};

let seed = 0;

function scenarioOf(tables) {
  const entries = Object.entries(tables);
  const makers = Object.fromEntries(entries.map(([name, kind]) => [name, kinds[kind].rowOf]));
  return new Scenario(entries.map(([name, kind]) => kinds[kind].ddl(name)).join(';'), makers, ++seed);
}

/** How each join of the job finds the rows of its sides. */
function sidesOf({ stages }) {
  const kindOf = ({ table, nested, unique }) =>
    nested ? nested.spec.sides.map(kindOf) : table ? (unique ? 'by key' : 'by prefix') : 'indexed';
  return stages.flatMap(({ head }) => (head.kind === 'join' ? head.sides.map(kindOf) : []));
}

const pairs = [
  ['by key', 'by key'],
  ['by key', 'by prefix'],
  ['by prefix', 'by prefix'],
  ['by prefix', 'indexed'],
  ['indexed', 'by key'],
  ['indexed', 'indexed'],
  ['log', 'by prefix'],
];

for (const [turn, type] of ['INNER', 'LEFT', 'FULL', 'RIGHT'].entries()) {
  for (const [index, [a, b]] of pairs.entries()) {
    const on = `a.k = b.k${(turn + index) % 2 === 0 ? ' AND a.v <= b.v' : ''}`;
    test(`${type} JOIN of sides ${a} and ${b}, on ${on}`, async () => {
      const job = await scenarioOf({ a, b }).check(`SELECT * FROM a ${type} JOIN b ON ${on}`);
      assert.deepEqual(sidesOf(job), [a.replace('log', 'indexed'), b]);
    });
  }
}

for (const [first, second] of [
  ['INNER', 'INNER'],
  ['LEFT', 'LEFT'],
  ['RIGHT', 'INNER'],
]) {
  test(`a join of tables is a side that stores nothing: ${first}, then ${second}`, async () => {
    const sql = `SELECT * FROM a ${first} JOIN b ON a.k = b.k ${second} JOIN c ON c.k = a.k AND c.id <> a.id`;
    const job = await scenarioOf({ a: 'by prefix', b: 'by key', c: 'by prefix' }).check(sql);
    assert.deepEqual(sidesOf(job), [['by prefix', 'by key'], 'by prefix']);
  });
}

for (const sql of [
  'SELECT a.v, b.v FROM a, b',
  'SELECT a.id, b.v FROM a LEFT JOIN b ON a.v < b.v',
  'SELECT * FROM a FULL JOIN b ON a.v IS NOT DISTINCT FROM b.v',
  'SELECT * FROM a JOIN b ON a.k + 1 = b.k AND a.v = b.v',
  'SELECT * FROM a LEFT JOIN (SELECT * FROM b WHERE v > 1) b ON a.k = b.k',
  'SELECT * FROM b x FULL JOIN b y ON x.k = y.k AND x.id < y.id',
  'SELECT * FROM a FULL JOIN (SELECT k, COUNT(*) FROM b GROUP BY k) g ON a.k = g.k',
  'SELECT id FROM a WHERE k IN (SELECT v FROM b)',
  'SELECT id FROM a WHERE k NOT IN (SELECT v FROM b WHERE id = 0)',
]) {
  test(sql, () => scenarioOf({ a: 'indexed', b: 'by prefix' }).check(sql));
}

test('the tables may change between two requests of one step', async () => {
  const scenario = scenarioOf({ a: 'by prefix', b: 'by prefix' });
  const sql = 'SELECT * FROM a FULL JOIN b ON a.k = b.k';
  const job = await scenario.start(sql);
  scenario.tables.beforeRequest = (_verb, table) =>
    table !== 'state' && scenario.random.chance(0.1) && scenario.change();
  for (let left = 80; left > 0; left--) await job.stepAtRandom();
  scenario.tables.beforeRequest = () => undefined;
  await job.drain();
  assertSameRows(job.rows, scenario.interpreted(sql));
  assert.deepEqual(job.entries, []);
});

test('a pair on which the condition fails is rejected once, and is no match', async () => {
  const scenario = scenarioOf({ a: 'by key', b: 'by prefix' });
  const job = await scenario.start('SELECT a.k, b.id FROM a LEFT JOIN b ON a.k = b.k AND a.v / b.v > 0');
  scenario.tables.commit('a', ['upsert', [1, 0, 6]]);
  scenario.tables.commit('b', ['upsert', [1, 7, 0]]);
  await job.drain();
  assert.deepEqual(job.rows, [[1, null]]);
  scenario.tables.commit('b', ['upsert', [1, 7, 2]]);
  await job.drain();
  assert.deepEqual([job.rows, job.rejected.length], [[[1, 7]], 1]);
});

test('an update that meets more rows than a batch holds is retracted and inserted in full', async () => {
  const scenario = scenarioOf({ a: 'log', b: 'log' });
  const sql = 'SELECT a.id, b.id, b.v FROM a JOIN (SELECT k, id, MAX(v) AS v FROM b GROUP BY k, id) b ON a.k = b.k';
  const job = await scenario.start(sql);
  const rows = (v) => Array.from({ length: 50 }, (_, id) => ['upsert', [0, id, v]]);
  scenario.tables.commit('a', ...rows(0));
  for (const v of [1, 2]) {
    scenario.tables.commit('b', ...rows(v));
    await job.drain();
  }
  assertSameRows(job.rows, scenario.interpreted(sql));
});
