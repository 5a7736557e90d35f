import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { collect, startTestCluster } from '../support/cluster.js';
import { seededRandom } from '../support/index.js';
import { range } from '../support/load.js';

const cluster = await startTestCluster();
after(() => cluster.stop());

const columns = 'id INT, n BIGINT, small TINYINT, trail STRING, note STRING';
const folds = `'table.merge-engine' = 'aggregation', 'fields.n.agg' = 'sum', 'fields.small.agg' = 'sum',
  'fields.trail.agg' = 'listagg'`;
const tables = {
  folded: `(${columns}, PRIMARY KEY (id) NOT ENFORCED) WITH ('bucket.num' = '5', ${folds})`,
  logged: `(${columns}) WITH ('bucket.num' = '3', 'bucket.key' = 'id')`,
};

/** Single rows, arrays and change events. A few cannot be read, and a few overflow in their bucket. */
function eventsOf(random) {
  const rowOf = (n) => ({
    id: random.below(900),
    n,
    small: random.pick([0, 0, 1, 100]),
    trail: `${n}`,
    note: 'x'.repeat(90),
  });
  return range(6000).map((n) => {
    if (n % 2900 === 2899) return [[rowOf(n), { id: 'no number' }]];
    if (n % 7 === 0) return [{ op: 'c', before: null, after: rowOf(n) }, { 'Millrace-Format': 'debezium-json' }];
    return [n % 5 === 0 ? [rowOf(n), rowOf(-n)] : rowOf(n)];
  });
}

/** The events come in one burst, so that the ingest actors are behind. */
async function outcomeWith(nodes, suffix, meanwhile = async () => undefined) {
  const names = Object.keys(tables).map((name) => `${name}_${suffix}`);
  for (const [index, definition] of Object.values(tables).entries())
    await cluster.sql(`CREATE TABLE ${names[index]} ${definition}`);
  while (cluster.nodes.length < nodes) await cluster.addNode();
  const helped = [];
  const tap = cluster.connection.subscribe('millrace.node.*.parse', {
    callback: (_, { subject }) => helped.push(subject),
  });
  for (const name of names)
    for (const [body, headers] of eventsOf(seededRandom(6))) cluster.publish(`events.default.${name}`, body, headers);
  await meanwhile(names);
  await cluster.sync();
  tap.unsubscribe();
  const outcome = [];
  for (const name of names) {
    const rows = await collect(cluster.client.table(name).scan());
    const rejected = await cluster.sql(`SELECT code, message, payload FROM ${name}$rejected ORDER BY payload, message`);
    outcome.push({ rows: rows.toSorted((left, right) => left.id - right.id), rejected });
  }
  return { outcome, helpers: new Set(helped).size };
}

test('other nodes read shares of a busy table’s events, with the same rows, order and rejections', async () => {
  const alone = await outcomeWith(1, 'alone');
  assert.equal(alone.helpers, 0);
  assert.deepEqual(
    new Set(alone.outcome[0].rejected.map(([code]) => code)),
    new Set(['OUT_OF_RANGE', 'TYPE_MISMATCH']),
  );
  const shared = await outcomeWith(3, 'shared');
  assert.ok(shared.helpers >= 2, `${shared.helpers} nodes helped`);
  assert.deepEqual(shared.outcome, alone.outcome);
  const disturbed = await outcomeWith(3, 'disturbed', async ([folded]) => {
    await Promise.all([cluster.sql(`ALTER TABLE ${folded} SET ('bucket.num' = '2')`), cluster.removeNode()]);
  });
  assert.deepEqual(disturbed.outcome, alone.outcome);
});
