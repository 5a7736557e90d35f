import assert from 'node:assert/strict';
import { test } from 'node:test';
import { identityOf } from '@millrace/model';
import fc from 'fast-check';
import { bindQueryPlan } from '../bind/query.js';
import { environmentOf } from '../bind/statements.js';
import { inputsOf } from '../steps.js';
import { parseQuery } from '../syntax/statements.js';
import { planOf, shop, shopData } from '../testing/fixtures.js';
import { interpret } from '../testing/interpreter.js';
import { splitJoinCondition } from './join-keys.js';
import { optimize } from './optimize.js';

function shape(plan) {
  const inputs = inputsOf(plan).map(shape);
  return plan.kind === 'scan'
    ? `${plan.table.name}[${plan.columns}]`
    : `${plan.type ?? plan.kind}(${inputs.join(', ')})`;
}

test('filters reach the scans, which read only what is needed', () => {
  const shapes = {
    'SELECT town FROM buyers': 'buyers[1]',
    'SELECT town AS place FROM buyers': 'project(buyers[1])',
    'SELECT COUNT(*) FROM buyers': 'aggregate(buyers[])',
    'SELECT no FROM big WHERE no = 1 + 1': 'project(filter(orders[0,2]))',
    'SELECT qty FROM orders o, buyers b WHERE buyer = b.id AND age > 1':
      'project(inner(orders[1,2], project(filter(buyers[0,2]))))',
    'SELECT qty FROM orders o LEFT JOIN buyers b ON buyer = b.id WHERE age IS NULL AND qty > 1':
      'project(filter(left(filter(orders[1,2]), buyers[0,2])))',
    'SELECT id FROM (SELECT id, ROW_NUMBER() OVER (ORDER BY qty) n FROM orders) WHERE n <= 3':
      'project(filter(window(orders[0,2])))',
    'SELECT r FROM (SELECT RAND() r FROM orders) WHERE r > 0.5': 'filter(project(orders[]))',
    'SELECT r, r FROM (SELECT twice(id) r FROM orders)': 'project(project(orders[0]))',
  };
  for (const [sql, expected] of Object.entries(shapes)) assert.equal(shape(planOf(sql)), expected, sql);
});

test('a comparison with a constant keeps the bare column', () => {
  for (const test of [
    "page = 'home'",
    "at >= '2030-01-01'",
    'buyer IN (1, 2.0)',
    "at < DATE '2030-01-01' + INTERVAL '1' DAY",
  ]) {
    const [subject, ...constants] = planOf(`SELECT * FROM clicks WHERE ${test}`).condition.args;
    assert.equal(subject.kind, 'column', test);
    for (const { kind, type } of constants) assert.deepEqual([kind, type], ['literal', subject.type]);
  }
});

test('a join condition splits into keys and the rest', () => {
  const { keys, residual } = splitJoinCondition(
    planOf(
      'SELECT * FROM big FULL JOIN (SELECT id, age FROM buyers) ON id = size AND no <=> age AND no = 1 AND no < id',
    ),
  );
  assert.deepEqual(
    keys.map(({ left, right, nullsMatch }) => [left.index, right.index, nullsMatch]),
    [
      [1, 0, false],
      [0, 1, true],
    ],
  );
  assert.deepEqual(
    residual.args.map(({ name }) => name),
    ['=', '<'],
  );
});

/** Every generated query has the integer columns a, b and c. */
function queries() {
  const pick = fc.constantFrom;
  const template = (parts, ...holes) => fc.tuple(...holes).map((fills) => String.raw({ raw: parts }, ...fills));
  const valueOver = (...names) => {
    const name = pick(...names);
    return fc.oneof(
      name,
      name,
      pick('3', '10', 'CAST(NULL AS INT)'),
      template`COALESCE(${name}, 3)`,
      template`${name} + ${name}`,
    );
  };
  const testOver = (value) => {
    const simple = fc.oneof(
      template`${value} ${pick('=', '<', '<>', '<=>')} ${value}`,
      template`${value} IS ${pick('', 'NOT')} NULL`,
    );
    return fc.oneof(simple, template`(${simple} ${pick('AND', 'AND', 'OR')} ${simple})`);
  };
  const [value, paired] = [valueOver('a', 'b', 'c'), valueOver('l.a', 'l.b', 'r.a', 'r.c')];
  const leaf = pick('SELECT id a, buyer b, qty c FROM orders', 'SELECT id a, id b, age c FROM buyers');
  const over = (input) =>
    fc.oneof(
      template`SELECT ${value} a, ${value} b, c FROM (${input}) WHERE ${testOver(value)}`,
      template`SELECT ${paired} a, ${paired} b, r.b c FROM (${input}) l ${pick('', 'LEFT', 'RIGHT', 'FULL')} JOIN (${leaf}) r ON ${testOver(paired)} WHERE ${testOver(paired)}`,
      template`SELECT l.a, r.age b, r.id c FROM (${input}) l ${pick('', 'LEFT')} JOIN buyers FOR SYSTEM_TIME AS OF PROCTIME() r ON l.b = r.id`,
      template`SELECT a, b, COUNT(${value}) c FROM (${input}) GROUP BY ${pick('a, b', 'CUBE (a, b)')}`,
      template`SELECT MIN(a) a, SUM(b) b, 3 c FROM (${input})`,
      template`SELECT a, b, COUNT(c) OVER (PARTITION BY ${value}) c FROM (${input})`,
      template`SELECT a, b, e c FROM (${input}) LEFT JOIN UNNEST(ARRAY[${value}, 3]) e ON TRUE`,
      template`(${input}) ${pick('UNION ALL', 'UNION', 'EXCEPT')} (${leaf})`,
      template`SELECT * FROM (${input}) ORDER BY c, b, a LIMIT 3`,
      template`SELECT * FROM (${input}) WHERE ${value} ${pick('', 'NOT')} IN (SELECT b FROM (${leaf}))`,
    );
  return template`SELECT ${value}, ${value} FROM (${over(over(over(leaf)))}) WHERE ${testOver(value)}`;
}

test('rewriting changes no result, and leaves plain data', () => {
  let withRows = 0;
  const property = fc.property(queries(), (sql) => {
    const plan = bindQueryPlan(parseQuery(sql), environmentOf(shop));
    const expected = interpret(plan, shopData).map(identityOf).sort();
    const optimized = structuredClone(optimize(plan));
    assert.deepEqual(optimized.fields, plan.fields);
    assert.deepEqual(interpret(optimized, shopData).map(identityOf).sort(), expected);
    if (expected.length > 0) withRows++;
  });
  fc.assert(property, { seed: 11, numRuns: 600 });
  assert.ok(withRows > 150, `only ${withRows} queries had rows`);
});
