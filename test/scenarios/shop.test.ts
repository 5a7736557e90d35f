import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { startDemo } from '@millrace/demo';
import { stringifyJson } from '@millrace/model';
import { demoFunctionsDir, readScript, setupScripts } from '../../services/demo/src/scripts.js';
import { send } from '../../services/demo/src/traffic.js';
import { startTestCluster } from '../support/cluster.js';
import { isFullRun } from '../support/full-run.js';
import { codeBlocks, readPage, runCommands } from '../support/pages.js';
import { eventRounds, regular } from './events.js';
import * as plain from './plain-shop.js';

const warnings = [];
process.on('warning', ({ message }) => warnings.push(message));
const cluster = await startTestCluster({ functionsDir: demoFunctionsDir });
after(() => cluster.stop());

const rounds = eventRounds(7);
const events = rounds.flat();
const tables = plain.replay(events);
const [introduction, ...recipes] = readPage('docs/recipes.md').split('\n## ');
const query = (sql) => cluster.sql(sql, { database: 'shop' });
const commandsOf = (text) => runCommands(codeBlocks(text, 'sh').join(''), cluster.nats.url);

// The jobs backfill the first round while the second arrives, and follow the rest.
await commandsOf(introduction);
await send(cluster.client, rounds[0]);
for (const name of setupScripts) await cluster.sql(await readScript(name));
await send(cluster.client, rounds[1]);
await cluster.sync();
const statsWithoutColumn = await query('SELECT * FROM shop_stats');
const [printedWithColumn] = await Promise.all([commandsOf(recipes[1]), send(cluster.client, rounds[2])]);
for (const round of rounds.slice(3)) {
  await send(cluster.client, round);
  await cluster.sync();
}

function assertSameRows(actual, expected) {
  const lines = (rows) => rows.map((row) => stringifyJson(row)).sort();
  assert.ok(expected.length > 0);
  assert.deepEqual(lines(actual), lines(expected));
}

const assertHolds = async (table, expected) => assertSameRows(await query(`SELECT * FROM ${table}`), expected);

/** A sum that nothing has reached is NULL, and one whose rows were all retracted is 0. */
const withZeros = (rows) =>
  rows
    .map((row) => row.map((value, column) => value ?? (column === 6 || column === 7 ? '0.00' : 0n)))
    .filter((row) => row.slice(2).some((value) => Number(value) !== 0));

test('the events come late, change and are deleted, and no job sets a row aside', async () => {
  for (const [table, key] of [
    ['visits', 'visit_id'],
    ['orders', 'order_id'],
    ['refunds', 'refund_id'],
  ]) {
    const writes = events.filter((event) => event.table === table && !event.isDelete);
    const keys = new Set(writes.map(({ row }) => row[key])).size;
    assert.ok(writes.length > keys && keys > tables[table].length, table);
  }
  assert.ok(events.some(({ arrival, row }) => row.shown_at && arrival * 1000 > plain.millis(row.shown_at) + 60_000));
  const jobs = await query('SHOW JOBS');
  assert.equal(jobs.length, 18);
  for (const [name, , state, , , , , rejected] of jobs) assert.deepEqual([state, rejected], ['RUNNING', 0n], name);
  assert.deepEqual(warnings, []);
});

test('attribution and conversion', async () => {
  await assertHolds('attribution', plain.attribution(tables));
  await assertHolds('conversion', plain.conversion(tables));
  const edges = "SELECT shopper, visit_id FROM attribution WHERE shopper IN ('just-in-time', 'too-early', 'mover')";
  assertSameRows(await query(edges), [
    ['just-in-time', 1n],
    ['too-early', null],
    ['mover', null],
  ]);
});

test('a wide table from five jobs, and a column that is added while they run', async () => {
  assertSameRows(withZeros(statsWithoutColumn), plain.shopStats(plain.replay(rounds.slice(0, 2).flat())));
  assertSameRows(withZeros(await query('SELECT * FROM shop_stats')), plain.shopStats(tables, tables.deliveries));
  assert.match(printedWithColumn, /slow_deliveries/);
});

test('a forecast from the newest model', async () => {
  const curves = Object.fromEntries(await query('SELECT channel, usual FROM demand_curves WHERE model = 2'));
  await assertHolds('forecast', plain.forecast(tables, curves));
});

test('canary monitoring finds the bad release in a log of 90 columns', async () => {
  assert.equal((await query('DESCRIBE app_log')).length, 90);
  await assertHolds('release_health', plain.releaseHealth(tables));
  await assertHolds('canary_alerts', plain.canaryAlerts(tables));
  const [[worst]] = await query(
    "SELECT platform FROM canary_alerts WHERE platform <> 'all' GROUP BY platform ORDER BY SUM(failures) DESC",
  );
  assert.equal(worst, 'android');
});

test('exact unique visitors, from bitmaps and from the detail in the lake', async () => {
  const byMinute = 'SELECT minute_start, SUM(RB_CARDINALITY(visitors)) FROM visitors_by_minute GROUP BY 1';
  assertSameRows(await query(byMinute), plain.uniqueVisitors(tables, plain.byMinute));
  const [inAll, byShop] = [...recipes[4].matchAll(/^npx millrace sql "(.*)"$/gm)].map(([, sql]) => sql);
  assertSameRows(
    await query(inAll),
    plain.uniqueVisitors(tables, () => []),
  );
  await query("CALL sys.tier('shop.visitor_detail')");
  assertSameRows(
    await query(byShop),
    plain.uniqueVisitors(tables, ({ shop }) => [shop]),
  );
  assertSameRows(
    await query('SELECT shown_on, COUNT(DISTINCT shard, place) FROM `visitor_detail$lake` GROUP BY 1'),
    plain.uniqueVisitors(tables, ({ shown_at }) => [shown_at.slice(0, 10)]),
  );
});

test('orders with nested refunds', async () => {
  const byId = (left, right) => Number(left.refund_id - right.refund_id);
  const rows = (await query('SELECT * FROM order_details'))
    .map((row) => [...row.slice(0, -1), (row.at(-1) ?? []).toSorted(byId)])
    .filter((row) => row.flat().some((value, column) => column > 0 && value !== null));
  assertSameRows(rows, plain.orderDetails(tables));
  assert.ok(rows.some((row) => row.at(-1).length > 1));
});

test('the last order that was not refunded, however far back', async () => {
  await assertHolds('last_kept_order', plain.lastKeptOrder(tables));
  const row = await cluster.client.table('shop.last_kept_order').lookup({ shopper: 'regular', shop: 'Crust' });
  assert.equal(row.ordered_at, regular[0].ordered_at);
});

test('rolling 7-day totals', () => assertHolds('weekly_sales', plain.weeklySales(tables)));

test("the recipes quote their scripts, and the recipes' commands print rows", async () => {
  const squeezed = (sql) => sql.trim().replace(/\s+/g, ' ');
  const quoting = recipes.filter((recipe) => codeBlocks(recipe, 'sql').length > 0);
  assert.equal(quoting.length, 8);
  for (const recipe of quoting) {
    const script = squeezed(await readScript(/sql\/([\w-]+)\.sql/.exec(recipe)[1]));
    for (const part of codeBlocks(recipe, 'sql').join('\n').split('\n\n')) {
      assert.ok(script.includes(squeezed(part)), part);
    }
    const isRun = recipe !== recipes[1] && (isFullRun || quoting.indexOf(recipe) < 3);
    if (isRun) assert.match(await commandsOf(recipe), /^\| .*\d/m);
  }
});

test('the demo keeps out of a shop that it has not made', async () => {
  const refusal = { code: 'ALREADY_EXISTS', message: /not the demo's.*--data/ };
  await assert.rejects(startDemo({ servers: cluster.nats.url, onError: assert.ifError }), refusal);
});

test("the demo's hourly script takes old rows out of every table, through the jobs", async () => {
  const [[horizon]] = await query("SELECT CAST(CURRENT_DATE - INTERVAL '8' DAY AS STRING)");
  await cluster.sql(await readScript('forget'));
  const timeOf = (row) => row.visited_at ?? row.ordered_at ?? row.refunded_at ?? row.dispatched_at ?? row.shown_at;
  const kept = plain.replay(events.filter(({ row }) => timeOf(row) >= horizon));
  assert.ok(kept.orders.length < tables.orders.length);
  await assertHolds('attribution', plain.attribution(kept));
  await assertHolds('weekly_sales', plain.weeklySales(kept));
  await assertHolds('last_kept_order', plain.lastKeptOrder(kept));
  assert.equal((await query('SELECT order_id FROM order_details')).length, plain.orderDetails(kept).length);
  assert.deepEqual(await query(`SELECT * FROM shop_stats WHERE hour_start < DATE '${horizon.slice(0, 10)}'`), []);
});
