import assert from 'node:assert/strict';
import { test } from 'node:test';
import { connect } from '@millrace/client';
import { demoDashboard } from '@millrace/demo';
import { Traffic } from '../../services/demo/src/traffic.js';
import { startCli } from '../support/cli.js';
import { fullRunOnly } from '../support/full-run.js';
import { tempDir, waitFor } from '../support/index.js';
import { runCommands } from '../support/pages.js';

async function startDev(t, data, ...flags) {
  const run = startCli(['dev', '--no-sync', '--data', data, '--nats-port', '0', '--http-port', '0', ...flags]);
  t.after(() => run.child.kill('SIGTERM'));
  await waitFor('dev', () => run.stdout.includes('Ctrl-C') || run.child.exitCode !== null, 240_000);
  const [, servers] = /NATS +(\S+)/.exec(run.stdout) ?? assert.fail(run.stderr);
  const client = await connect({ servers, database: demoDashboard.database });
  t.after(() => client.close());
  return { run, servers, query: async (sql) => (await client.sql(sql)).rows };
}

test('traffic depends on the seed and the time, and not on how it is cut into steps', () => {
  const start = 1_800_000_000;
  const whole = new Traffic(1, 100).advance(start, start + 60);
  const stepped = new Traffic(1, 100);
  assert.deepEqual([...stepped.advance(start, start + 7), ...stepped.advance(start + 7, start + 60)], whole);
  assert.notDeepEqual(new Traffic(2, 100).advance(start, start + 60), whole);
});

const data = tempDir();

test('the demo opens with full charts, and what it suggests works', async (t) => {
  const first = await startDev(t, data, '--demo');
  for (const { title, chart, sql } of demoDashboard.panels) {
    const rows = await first.query(sql);
    assert.ok(rows.length >= (chart === 'number' ? 1 : title === 'Funnel' ? 4 : 15), title);
    for (let column = chart === 'number' ? 0 : 1; column < rows[0].length; column++) {
      assert.ok(
        rows.some((row) => typeof row[column] !== 'string' && row[column] > 0),
        `${title}, column ${column}`,
      );
    }
  }
  await first.query("CALL sys.tier('orders')");
  const suggested = first.run.stdout.match(/npx millrace sql .*/g);
  assert.match(await runCommands(suggested.join('\n'), first.servers), /android.*APPEND.*slow-deliveries/s);
  first.run.child.kill('SIGINT');
  const { code, stderr } = await first.run.ended;
  assert.equal(code, 0, stderr);
  assert.doesNotMatch(stderr, /demo's traffic|Warning/);
});

test('it carries on after a restart, and writes nothing twice', fullRunOnly, async (t) => {
  const { run, query } = await startDev(t, data, '--demo');
  const launches = "SELECT COUNT(*), COUNT(DISTINCT session_id) FROM app_log WHERE step = 'launch'";
  const [[atStart]] = await query(launches);
  const [all, different] = await waitFor('new traffic', async () => (await query(launches)).find(([n]) => n > atStart));
  assert.equal(all, different);
  const jobs = await query('SHOW JOBS');
  assert.deepEqual(
    jobs.map(([, , state, , , , , rejected]) => [state, rejected]),
    Array(18).fill(['RUNNING', 0n]),
  );
  run.child.kill('SIGKILL');
  await run.ended;
});

test('after a kill its jobs run without the flag', fullRunOnly, async (t) => {
  const { run, query } = await startDev(t, data);
  const order = "INSERT INTO orders VALUES ('me', 1, 'Crust', 'app', 9, TIMESTAMP '2020-01-01 00:14:00')";
  const forecast = "SELECT expected FROM forecast WHERE slot_start = TIMESTAMP '2020-01-01 00:00:00'";
  assert.deepEqual(await query(`${order}; CALL sys.sync(); ${forecast}`), [[1]]);
  run.child.kill('SIGINT');
  await run.ended;
});
