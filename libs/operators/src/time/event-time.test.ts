import assert from 'node:assert/strict';
import { test } from 'node:test';
import { nanosPerMs } from '@millrace/model';
import { timedColumns, timeQueries } from '../../../../test/support/time-queries.js';
import { interpret } from '../../../sql/src/testing/interpreter.js';
import { assertSameRows, orNull, Scenario } from '../testing/scenario.js';

const seeds = Number(process.env.MILLRACE_TIME_SEEDS ?? 2);
const names = ['taps', 'exits'];

/** Time moves on by about a second for each row. Most rows are a little behind it, and some far behind. */
function timedScenario(seed: number, isLate: (table: string) => boolean, key = '') {
  const time = { ms: -20_000 };
  const maker = (table: string) => (random, serial) => {
    time.ms += 500 * random.below(random.chance(0.1) ? 16 : 3);
    const behind = 500 * random.below(isLate(table) && random.chance(0.2) ? 40 : 5);
    const id = BigInt(key ? random.below(30) : serial);
    return [
      id,
      orNull(random, random.below(3)),
      orNull(random, random.below(6)),
      BigInt(time.ms - behind) * nanosPerMs,
    ];
  };
  const columns = timedColumns.replace('id BIGINT', `id BIGINT ${key}`);
  const ddl = names.map((name) => `CREATE TABLE ${name} ${columns} WITH ('bucket.num' = '${key ? 1 : 2}')`).join(';');
  return { time, scenario: new Scenario(ddl, Object.fromEntries(names.map((name) => [name, maker(name)])), seed) };
}

async function churn(scenario: Scenario, job, changes: number) {
  for (let left = changes; left > 0; left--) {
    scenario.change();
    for (let steps = scenario.random.below(8); steps > 0; steps--) await job.stepAtRandom();
    if (scenario.random.chance(0.2)) await job.drain();
  }
}

/** Into a log table, which takes only final rows. */
function startFinal(scenario: Scenario, sql: string) {
  const columns = scenario.planOf(sql).fields.map(({ type }, index) => ({ name: `c${index}`, type }));
  scenario.tables.create('results', { columns, primaryKey: [], partitionKey: [], options: [] });
  return scenario.startInsert(`INSERT INTO results ${sql}`);
}

const modes = {
  updating: (scenario: Scenario, sql: string) => scenario.start(sql),
  'with allowed lateness': (scenario: Scenario, sql: string) => scenario.start(sql, { latenessMs: 1500 }),
  final: startFinal,
};

for (const { name, sql, kind } of timeQueries) {
  for (const [mode, start] of Object.entries(modes)) {
    if (mode === 'final' && kind === 'looking') continue;
    test(`${name}, ${mode}, equals batch over the rows that were not late`, async () => {
      let late = 0;
      for (let seed = 1; seed <= seeds; seed++) {
        const { time, scenario } = timedScenario(seed, (table) => table === 'taps' || kind !== 'versioned');
        for (let left = 5; left > 0; left--) scenario.change();
        const backfilled = names.flatMap((table) => scenario.tables.rowsOf(table).map(([id]) => id));
        const job = await start(scenario, sql);
        await churn(scenario, job, 50);
        const stored = () => job.entries.filter(([group]) => !/^\d+:o/.test(group.toString('latin1'))).length;
        const rows = new Map(names.map((table) => [table, scenario.tables.rowsOf(table)]));
        // Rows a day later move every watermark on, and give no final row themselves.
        const tick = () => [-1n, 9, 9, BigInt(time.ms + 86_400_000) * nanosPerMs];
        for (const table of names) scenario.tables.commitToAll(table, tick);
        await job.drain();

        const rejected = new Set(job.rejected.map(({ row }) => row[0]));
        for (const { message } of job.rejected) assert.match(message, /came too late/);
        assert.ok(!backfilled.some((id) => rejected.has(id)), 'a row of the backfill was late');
        late += rejected.size;
        const counted = (table: string) =>
          (mode === 'final' ? rows.get(table) : scenario.tables.rowsOf(table)).filter(([id]) => !rejected.has(id));
        const expected = interpret(scenario.planOf(sql), new Map(names.map((table) => [table, counted(table)])));
        const isOfTick = (row) => mode === 'final' && row.includes(-1n);
        assertSameRows(
          job.rows.filter((row) => !isOfTick(row)),
          expected,
          `${sql}\nwith seed ${seed}`,
        );
        if (mode === 'final') assert.ok(job.output.weights.every((weight) => weight > 0));
        if (mode !== 'updating' && kind === 'forgetting') assert.ok(stored() <= 24, `${stored()} entries are left`);
      }
      if (mode === 'updating') assert.equal(late, 0);
      else if (kind === 'forgetting') assert.ok(late > 0, 'no row was late');
    });
  }

  if (kind !== 'versioned')
    test(`${name} follows updates and deletes`, async () => {
      for (let seed = 1; seed <= seeds; seed++)
        await timedScenario(seed, () => true, 'PRIMARY KEY').scenario.check(sql);
    });
}

test('a long partition is read and written only at its end, and a row far back still counts', async () => {
  const { scenario } = timedScenario(1, () => false);
  const sql = 'SELECT id, SUM(v) OVER (ORDER BY t) AS a, LAG(id, 40) OVER (ORDER BY t) AS b FROM taps';
  const write = (id: number, ms = id) =>
    scenario.tables.commit('taps', ['upsert', [BigInt(id), 0, id % 7, BigInt(ms) * nanosPerMs]]);
  const job = await scenario.start(sql);
  for (let id = 0; id < 300; id++) {
    write(id, 2 * id);
    await job.drain();
  }
  assert.equal(job.output.length, 300);
  write(300, 101);
  await job.drain();
  assertSameRows(job.rows, scenario.interpreted(sql));
});

test('more windows and values than one step can close all close, each once', async () => {
  const { scenario } = timedScenario(1, () => false);
  const rows = Array.from({ length: 40_000 }, (_, id) => ['upsert', [BigInt(id), id % 20_000, id, 0n]] as const);
  scenario.tables.pageRowsMin = 5000;
  scenario.tables.commit('taps', ...rows);
  const sql =
    "SELECT k, COUNT(DISTINCT v) FROM TABLE(TUMBLE(TABLE taps, DESCRIPTOR(t), INTERVAL '1' SECOND)) GROUP BY window_end, k";
  const job = await startFinal(scenario, sql);
  scenario.tables.commitToAll('taps', () => [-1n, 0, null, 60_000n * nanosPerMs]);
  await job.drain();
  assertSameRows(
    job.rows,
    Array.from({ length: 20_000 }, (_, k) => [k, 2n]),
  );
  assert.equal(job.entries.length, 2);
});

for (const [table, key] of [
  ['log table', ''],
  ['key table', 'PRIMARY KEY'],
]) {
  test(`rows of a ${table} enter and leave a filter on the clock`, async () => {
    const conditions = [
      "t > NOW() - INTERVAL '5' SECOND",
      't <= CURRENT_TIMESTAMP AND v > 1',
      "NOW() BETWEEN t AND t + v * INTERVAL '2' SECOND",
      'TIMESTAMPDIFF(SECOND, t, LOCALTIMESTAMP) = 3',
      'v IS NULL OR UNIX_TIMESTAMP(t) + v > UNIX_TIMESTAMP()',
      "DATE_FORMAT(t, 'yyyy-MM-dd HH:mm') = DATE_FORMAT(NOW(), 'yyyy-MM-dd HH:mm')",
    ];
    for (const [seed, condition] of conditions.entries()) {
      const { time, scenario } = timedScenario(seed, () => true, key);
      time.ms = 1_000_000;
      const sql = `SELECT id, k, v FROM taps WHERE ${condition}`;
      const job = await scenario.start(sql);
      let shown = 0;
      for (let round = 0; round < 30; round++) {
        await churn(scenario, job, 2);
        job.clock.ms = Math.max(job.clock.ms, time.ms - 500 * scenario.random.below(6) + 1);
        await job.drain();
        const plan = scenario.planOf(sql, job.clock.ms - 1);
        assertSameRows(job.rows, interpret(plan, new Map([['taps', scenario.tables.rowsOf('taps')]])), sql);
        shown += job.rows.length;
      }
      assert.ok(shown > 0, sql);
      job.clock.ms += 86_400_000;
      await job.drain();
      assert.deepEqual(job.entries, []);
    }
  });
}

test('windows of processing time close by the clock, though it jumps back', async () => {
  const { scenario } = timedScenario(1, () => false);
  const source = '(SELECT id, PROCTIME() AS p FROM taps)';
  const job = await startFinal(
    scenario,
    `SELECT window_end, COUNT(*) FROM TUMBLE(${source}, DESCRIPTOR(p), INTERVAL '1' SECOND) GROUP BY window_start, window_end`,
  );
  for (const ms of [100, 900, 1500, 200, 3000]) {
    job.clock.ms = ms;
    if (ms < 3000) scenario.tables.commit('taps', ['upsert', [1n, 1, 1, null]]);
    await job.drain();
  }
  assertSameRows(job.rows, [
    [1000n * nanosPerMs, 2n],
    [2000n * nanosPerMs, 2n],
  ]);
  assert.deepEqual(job.rejected, []);
});

test('a late row of a table without old rows in its log counts in none of its windows', async () => {
  const scenario = new Scenario(
    `CREATE TABLE taps ${timedColumns.replace('id BIGINT', 'id BIGINT PRIMARY KEY')} WITH ('table.changelog.image' = 'wal')`,
  );
  const hop = "HOP(TABLE taps, DESCRIPTOR(t), INTERVAL '2' SECOND, INTERVAL '6' SECOND)";
  const job = await startFinal(scenario, `SELECT MAX(v) FROM ${hop} GROUP BY window_start, window_end`);
  for (const [id, v, ms] of [
    [1n, 1, 16_000n],
    [2n, 2, 11_000n],
    [1n, 3, 17_000n],
    [3n, 4, 99_000n],
  ] as const) {
    scenario.tables.commit('taps', ['upsert', [id, 0, v, ms * nanosPerMs]]);
    await job.drain();
  }
  assert.deepEqual(job.rows, [[3], [3], [3]]);
  assert.equal(job.rejected.length, 1);
});

test('more rows than one step can take leave a filter on the clock at one moment, while they change', async () => {
  const { scenario } = timedScenario(1, () => false, 'PRIMARY KEY');
  const rowsOf = (v: number, count: number) =>
    Array.from({ length: count }, (_, id) => ['upsert', [BigInt(id), 0, v, 0n]] as const);
  scenario.tables.pageRowsMin = 5000;
  scenario.tables.commit('taps', ...rowsOf(1, 18_000));
  const job = await scenario.start('SELECT id, v FROM taps WHERE CAST(t AS DATE) = CURRENT_DATE');
  job.clock.ms = 1000;
  await job.drain();
  assert.equal(job.rows.length, 18_000);
  job.clock.ms = 86_400_001;
  scenario.tables.commit('taps', ...rowsOf(2, 3000));
  await job.drain();
  assert.deepEqual([job.rows, job.entries], [[], []]);
});

test('a filter on the clock that would fail in a far future shows its row today', async () => {
  const { scenario } = timedScenario(1, () => false);
  scenario.tables.commit('taps', ['upsert', [1n, 0, 2_000_000_000, null]]);
  const job = await scenario.start('SELECT id FROM taps WHERE v > CAST(UNIX_TIMESTAMP() AS INT)');
  await job.drain();
  assert.deepEqual([job.rows, job.rejected], [[[1n]], []]);
});
