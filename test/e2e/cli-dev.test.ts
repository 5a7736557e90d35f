import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { test } from 'node:test';
import { runCli, startCli } from '../support/cli.js';
import { startTestNats, tempDir } from '../support/index.js';

const devArgs = (data, natsPort = 0, httpPort = 0) =>
  ['dev', '--no-sync', '--data', data, '--nats-port', natsPort, '--http-port', httpPort].map(String);

async function startDev(data) {
  const run = startCli(devArgs(data));
  const [, url, pid, http] = await run.sees(/is ready.*?NATS +(\S+) .*?process (\d+).*?HTTP +(\S+).*Ctrl-C/s);
  return { run, url, serverPid: Number(pid), http };
}

test('dev stops with its server on each signal, and its data survives', async () => {
  const data = tempDir();
  for (const [count, signals] of [['SIGINT', 'SIGINT'], ['SIGTERM'], ['SIGHUP']].entries()) {
    const { run, url, serverPid, http } = await startDev(data);
    assert.equal((await fetch(`${http}/readyz`)).status, 200);
    const script = 'CREATE TABLE IF NOT EXISTS t (n INT); INSERT INTO t VALUES (1); SELECT COUNT(*) AS n FROM t';
    const { stdout } = await runCli(['sql', '--servers', url, '--format', 'json', script]);
    assert.ok(stdout.endsWith(`{"n":${count + 1}}\n`), stdout);
    for (const signal of signals) run.child.kill(signal);
    assert.equal((await run.ended).code, 0, run.stderr);
    assert.throws(() => process.kill(serverPid, 0), { code: 'ESRCH' });
  }
});

test('dev says so when its server dies', async () => {
  const { run, serverPid } = await startDev(tempDir());
  process.kill(serverPid, 'SIGKILL');
  const { code, stderr } = await run.ended;
  assert.equal(code, 3);
  assert.match(stderr, /nats-server stopped unexpectedly \(SIGKILL\)/);
});

test('dev names the flag for a port that is taken', async (t) => {
  const squatter = createServer().listen(0, '127.0.0.1');
  t.after(() => squatter.close());
  await once(squatter, 'listening');
  const { port } = squatter.address();
  for (const [args, flag] of [
    [devArgs(tempDir(), port), '--nats-port'],
    [devArgs(tempDir(), 0, port), '--http-port'],
  ]) {
    const { code, stderr } = await runCli(args);
    assert.equal(code, 1);
    assert.match(stderr, new RegExp(`IN_USE: .*${port}.*${flag}`));
  }
});

test('node takes its settings from the environment, logs JSON, and ends on SIGTERM', async (t) => {
  const nats = await startTestNats();
  t.after(() => nats.stop());
  const run = startCli(['node'], {
    env: { MILLRACE_SERVERS: nats.url, MILLRACE_DATA: tempDir(), MILLRACE_ID: 'north' },
  });
  const [line] = await run.sees(/^.*\n/);
  const { message, id } = JSON.parse(line);
  assert.deepEqual([message, id], ['ready', 'north']);
  run.child.kill('SIGTERM');
  const { code, stderr } = await run.ended;
  assert.deepEqual(
    [
      code,
      stderr
        .trimEnd()
        .split('\n')
        .map((each) => JSON.parse(each).message)
        .at(-1),
    ],
    [0, 'stopped'],
  );
});
