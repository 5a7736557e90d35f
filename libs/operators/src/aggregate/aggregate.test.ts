import assert from 'node:assert/strict';
import { test } from 'node:test';
import { decodeBitmap32, encodeBitmap32, RoaringBitmap32 } from '@millrace/merge';
import { compareValues, identityOf } from '@millrace/model';
import { aggregateFunctions, foldFactory, sqlLimits } from '@millrace/sql';
import { planQuery } from '../plan/results.js';
import { State } from '../state/state.js';
import { assertSameRows, orNull, Scenario } from '../testing/scenario.js';
import { compileCalls } from './calls.js';

const columns = ['id', 'k', 'n', 'd', 's', 'b', 'bits'];
const body = 'id INT, k INT, n BIGINT, d DOUBLE, s STRING, b BOOLEAN, bits BYTES';
const keyTable = `CREATE TABLE t (${body}, PRIMARY KEY (id) NOT ENFORCED) WITH ('bucket.num' = '2')`;
const logTable = `CREATE TABLE t (${body}) WITH ('bucket.num' = '2')`;
const bitmapOf = (members) => encodeBitmap32(new RoaringBitmap32(members));

/** The doubles are quarters, whose sums and squares the model's own arithmetic gets exactly. */
function rowOf(random, id) {
  const values = [
    random.below(2),
    BigInt(random.below(30) - 5),
    random.below(40) / 4 - 3,
    random.pick(['', 'a', 'b', 'é', 'zz']),
    random.chance(0.8),
    bitmapOf([1, 2, 3, 70_000].filter((member) => random.chance(member === 1 ? 0.97 : 0.3))),
  ];
  return [id, ...values.map((value) => orNull(random, value))];
}

const inputs = [
  ['with updates and deletes', keyTable, { t: (random) => rowOf(random, random.below(50)) }],
  ['of rows that only come', logTable, { t: rowOf }],
];

const sum = (values) => values.reduce((total, value) => total + value);
const variance = (values, lost) => {
  const { length } = values;
  const spread = length * sum(values.map((value) => value * value)) - sum(values) ** 2;
  return length > lost ? spread / (length * (length - lost)) : null;
};
const root = (value) => value && Math.sqrt(value);
const membersIn = (bitmaps, isKept) => {
  const all = bitmaps.flatMap((bytes) => decodeBitmap32(bytes).toArray());
  return all.filter((member) => isKept(all.filter((other) => other === member).length));
};
const unlessEmpty = (members) => (members.length > 0 ? bitmapOf(members) : null);

/** Each takes at least one value, in order. */
const models = {
  COUNT: (values) => BigInt(values.length),
  SUM: sum,
  AVG: (values) => sum(values) / (typeof values[0] === 'bigint' ? BigInt(values.length) : values.length),
  MIN: (values) => values.toSorted(compareValues)[0],
  MAX: (values) => values.toSorted(compareValues).at(-1),
  FIRST_VALUE: (values) => values[0],
  LAST_VALUE: (values) => values.at(-1),
  LISTAGG: (values) => values.join(),
  ARRAY_AGG: (values) => values,
  BOOL_AND: (values) => values.every(Boolean),
  BOOL_OR: (values) => values.some(Boolean),
  STDDEV_POP: (values) => root(variance(values, 0)),
  STDDEV_SAMP: (values) => root(variance(values, 1)),
  VAR_POP: (values) => variance(values, 0),
  VAR_SAMP: (values) => variance(values, 1),
  RB_BUILD_AGG: (values) => bitmapOf(values.map((value) => Number(value) >>> 0)),
  RB_OR_AGG: (values) => unlessEmpty(membersIn(values, () => true)),
  RB_AND_AGG: (values) => unlessEmpty(membersIn(values, (count) => count === values.length)),
  RB_XOR_AGG: (values) => bitmapOf(membersIn(values, (count) => count % 2 === 1)),
  BITMAP_UNION_COUNT: (values) => BigInt(new Set(membersIn(values, () => true)).size),
};

const columnsFor = {
  ANY: ['s', 'n'],
  T: ['n'],
  NUMBER: ['n', 'd'],
  BIGINT: ['n'],
  DOUBLE: ['d'],
  STRING: ['s'],
  BOOLEAN: ['b'],
  BYTES: ['bits'],
};

const takesOrder = new Set(['FIRST_VALUE', 'LAST_VALUE', 'LISTAGG', 'ARRAY_AGG']);

/** A function's calls, each with what it must give for a group's rows. Its fold must give the same, and stands in for a missing model. */
function callsOf({ names: [name], parameters }, scenario) {
  const [first, ...more] = parameters.filter(({ optional }, index) => index === 0 || !optional);
  const others = more.map(({ type }) => (type === 'ANY' ? 'id' : columnsFor[type][0]));
  const variants = [{}, { distinct: true }, { distinct: true, descending: true }, { filter: true, descending: true }];
  return columnsFor[first.type].flatMap((column) =>
    variants.map(({ distinct, filter, descending }) => {
      const args = [column, ...others];
      const order = takesOrder.has(name) || descending ? ` ORDER BY id${descending ? ' DESC' : ''}` : '';
      const sql = `${name}(${distinct ? 'DISTINCT ' : ''}${args}${order})${filter ? ' FILTER (WHERE b)' : ''}`;
      const plan = scenario.planOf(`SELECT ${sql} FROM t`);
      const resultOf = (rows) => {
        const taken = rows.filter((row) => !filter || row[5]).sort(([a], [b]) => (descending ? b - a : a - b));
        const tuples = taken.map((row) => args.map((arg) => row[columns.indexOf(arg)]));
        const known = tuples.filter((tuple) => name === 'ARRAY_AGG' || !tuple.includes(null));
        const values = known.map((tuple) => (tuple.length === 1 ? tuple[0] : tuple));
        const inBatch = folded(plan, values);
        if (!models[name]) return inBatch;
        if (values.length === 0) return name.endsWith('COUNT') ? 0n : null;
        const once = [...new Map(values.map((value) => [identityOf(value), value])).values()];
        const result = models[name](distinct && name !== 'LAST_VALUE' ? once : values);
        if (plan.kind === 'aggregate') assertSameRows([[inBatch]], [[result]], `the fold of ${sql}`);
        return result;
      };
      return { sql, resultOf };
    }),
  );
}

function folded(plan, values) {
  if (plan.kind !== 'aggregate') return folded(plan.input, values);
  const fold = foldFactory(plan.calls[0])();
  for (const value of values) fold.add(value);
  return fold.result();
}

function groupsOf(rows) {
  return [...new Set(rows.map(([, k]) => k))].map((k) => [k, rows.filter((row) => row[1] === k)]);
}

for (const [seed, { signature }] of aggregateFunctions.entries()) {
  for (const [input, ddl, makers] of inputs) {
    test(`${signature.names[0]} ${input}`, async () => {
      const scenario = new Scenario(ddl, makers, seed);
      const calls = callsOf(signature, scenario);
      const model = () =>
        groupsOf(scenario.tables.rowsOf('t')).map(([k, rows]) => [k, ...calls.map(({ resultOf }) => resultOf(rows))]);
      await scenario.check(`SELECT k, ${calls.map(({ sql }) => sql)} FROM t GROUP BY k`, model);
    });
  }
}

for (const sql of [
  'SELECT COUNT(*), SUM(n), MAX(s) FROM t',
  'SELECT DISTINCT k, s FROM t',
  'SELECT k, b, GROUPING(k, b), COUNT(*), MIN(n) FROM t GROUP BY CUBE (k, b)',
  'SELECT k, COUNT(DISTINCT s, b) FROM t GROUP BY k HAVING COUNT(*) > 2',
  'SELECT size, COUNT(*), MAX(s) FROM (SELECT s, COUNT(*) AS size FROM t GROUP BY s) GROUP BY size',
  'SELECT k FROM t WHERE b EXCEPT SELECT CAST(n AS INT) FROM t',
]) {
  for (const [input, ddl, makers] of inputs) test(`${sql}, ${input}`, () => new Scenario(ddl, makers).check(sql));
}

test('without an ORDER BY, values are taken in the order of their arrival', async () => {
  const scenario = new Scenario('CREATE TABLE t (id INT PRIMARY KEY NOT ENFORCED, s STRING)');
  const job = await scenario.start('SELECT FIRST_VALUE(s), LAST_VALUE(s), LISTAGG(s) FROM t');
  const after = async (...changes) => {
    scenario.tables.commit('t', ...changes);
    await (await job.restart()).drain();
    return job.rows;
  };
  assert.deepEqual(await after(), [[null, null, null]]);
  assert.deepEqual(await after(['upsert', [3, 'm']], ['upsert', [1, 'z']], ['upsert', [2, 'a']]), [
    ['m', 'a', 'm,z,a'],
  ]);
  assert.deepEqual(await after(['upsert', [3, 'b']]), [['z', 'b', 'z,a,b']]);
  assert.deepEqual(await after(['delete', [3]]), [['z', 'a', 'z,a']]);
});

test('a group whose result cannot be made is rejected once, and comes back when it can', async () => {
  const big = 2n ** 63n - 1n;
  for (const [sql, message, rows] of [
    ['SELECT k, SUM(n) FROM t GROUP BY k', /SUM/, [[0, big]]],
    ['SELECT (SELECT n FROM t)', /more than one row/, [[big]]],
  ]) {
    const scenario = new Scenario('CREATE TABLE t (id INT PRIMARY KEY NOT ENFORCED, k INT, n BIGINT)');
    const job = await scenario.start(sql);
    for (const id of [1, 2, 3]) {
      scenario.tables.commit('t', ['upsert', [id, 0, big]]);
      await job.drain();
    }
    assert.deepEqual([job.rows.filter((row) => row.at(-1) !== null), job.rejected.length], [[], 1]);
    assert.match(job.rejected[0].message, message);
    scenario.tables.commit('t', ['delete', [1]], ['delete', [2]]);
    await (await job.restart()).drain();
    assert.deepEqual(job.rows, rows);
  }
});

test('a row with a value that no bitmap takes is rejected, and counts for no call', async () => {
  const scenario = new Scenario('CREATE TABLE t (n BIGINT, bits BYTES)');
  const job = await scenario.start('SELECT COUNT(*), RB_BUILD_AGG(n), RB_OR_AGG(bits) FROM t');
  const rows = [
    [1n, bitmapOf([2])],
    [2n ** 40n, bitmapOf([3])],
    [4n, Buffer.from('no bitmap')],
  ];
  scenario.tables.commit('t', ...rows.map((row) => ['upsert', row]));
  await job.drain();
  assertSameRows(job.rows, [[1n, bitmapOf([1]), bitmapOf([2])]]);
  assert.equal(job.rejected.length, 2);
});

test('for a sink that folds alike, each batch is aggregated on its own and nothing is stored', async () => {
  const sink = `CREATE TABLE sink (k INT PRIMARY KEY NOT ENFORCED, total BIGINT, top STRING) WITH (
    'merge-engine' = 'aggregation', 'fields.total.aggregate-function' = 'sum', 'fields.top.aggregate-function' = 'max')`;
  const scenario = new Scenario(`${logTable}; ${sink}`, { t: rowOf });
  const query = 'SELECT k, SUM(n), MAX(s) FROM t WHERE k IS NOT NULL GROUP BY k';
  const job = await scenario.startInsert(`INSERT INTO sink ${query}`);
  for (let left = 30; left > 0; left--) {
    scenario.change();
    await job.stepAtRandom();
  }
  await job.drain();
  const column = (k, index) => job.rows.flatMap((row) => (row[0] === k ? (row[index] ?? []) : []));
  assertSameRows(
    [0, 1].map((k) => [k, sum(column(k, 1)), models.MAX(column(k, 2))]),
    scenario.interpreted(query),
  );
  assert.deepEqual([job.stages.length, job.entries], [1, []]);
});

test('more copies of one value than an aggregate may collect do not hide the others from DISTINCT', async () => {
  const { stages } = planQuery(new Scenario(logTable).planOf('SELECT LISTAGG(DISTINCT s) FROM t'));
  const [{ accumulator }] = compileCalls(stages.at(-1).head);
  const part = accumulator.gather();
  part.add('a', sqlLimits.elementsMax + 1);
  part.add('b', 1);
  const update = { group: 'g', total: accumulator.initial(), parts: [part.save()] };
  await accumulator.apply([update], new State({ get: async () => [] }));
  assert.equal(accumulator.result(update.total), 'a,b');
});
