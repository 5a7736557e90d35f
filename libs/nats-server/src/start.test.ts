import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { versionAtLeast } from '@millrace/model';
import { connect } from 'nats';
import { tempDir, waitFor } from '../../../test/support/index.js';
import { configText, versionWarnings } from './config.js';
import { startNatsServer } from './index.js';

async function start(t, options) {
  const server = await startNatsServer({ dataDir: tempDir(), port: 0, sync: false, ...options });
  t.after(() => server.kill());
  return server;
}

async function withClient(port, use) {
  const client = await connect({ servers: `127.0.0.1:${port}`, reconnect: false });
  try {
    return await use(client);
  } finally {
    await client.close();
  }
}

const store = (port) => withClient(port, async (client) => (await client.jetstream().views.kv('kept')).put('a', 'b'));
const load = (port) =>
  withClient(port, async (client) => (await (await client.jetstream().views.kv('kept')).get('a'))?.string());

test('data survives a stop and a kill, in a directory with any name', async (t) => {
  const dataDir = join(tempDir(), `a "b" 'c' $HOME \\n é😀 #{d}\n}`);
  const first = await start(t, { dataDir, sync: true });
  assert.equal(first.url, `nats://127.0.0.1:${first.port}`);
  await store(first.port);
  assert.ok(existsSync(join(dataDir, 'jetstream')));
  await first.stop();
  assert.equal((await first.exited).code, 0);
  await first.stop();

  const second = await start(t, { dataDir, port: first.port });
  await second.kill();
  assert.equal((await second.exited).signal, 'SIGKILL');
  assert.equal(await load((await start(t, { dataDir, port: first.port })).port), 'b');
});

test('extra configuration applies, and keeps the store and the sync setting', async (t) => {
  const dataDir = tempDir();
  const config = 'max_payload: 4096\njetstream { max_file_store: 100MB }\nhttp: "127.0.0.1:-1"';
  const server = await start(t, { dataDir, sync: true, config: `${config}\nports_file_dir: "${dataDir}"` });
  const info = await withClient(server.port, (client) => client.info);
  assert.deepEqual([info.host, info.max_payload, info.version], ['127.0.0.1', 4096, server.version]);
  const portsFile = await waitFor('the ports file', () => readdirSync(dataDir).find((name) => name.endsWith('.ports')));
  const { monitoring } = await waitFor('its content', () => JSON.parse(readFileSync(join(dataDir, portsFile), 'utf8')));
  const jetstream = (await (await fetch(`${monitoring[0]}/jsz`)).json()).config;
  assert.equal(jetstream.store_dir, join(dataDir, 'jetstream'));
  assert.equal(jetstream.max_storage, 100 * 2 ** 20);
  assert.equal(jetstream.sync_always ?? false, versionAtLeast(server.version, '2.10.0'));
});

test('a port in use is named', async (t) => {
  const holder = createServer().listen(0, '127.0.0.1');
  await once(holder, 'listening');
  t.after(() => holder.close());
  const { port } = holder.address();
  await assert.rejects(start(t, { port }), { code: 'IN_USE', message: new RegExp(`port ${port} .* in use`) });
});

test('of several servers started on one directory, one runs', async (t) => {
  const dataDir = tempDir();
  const results = await Promise.allSettled([1, 2, 3].map(() => start(t, { dataDir })));
  const winners = results.filter(({ status }) => status === 'fulfilled');
  assert.equal(winners.length, 1);
  for (const { reason } of results.filter(({ status }) => status === 'rejected')) {
    assert.equal(reason.code, 'IN_USE');
    assert.ok(reason.message.includes(`the data directory ${dataDir} is in use`));
  }
  await store(winners[0].value.port);
});

test('a claim whose process id now belongs to another process does not block', async (t) => {
  const dataDir = tempDir();
  const claim = join(dataDir, 'lock', `v1.${process.pid}.0123456789abcdef.old`);
  mkdirSync(join(dataDir, 'lock'));
  writeFileSync(claim, '');
  await start(t, { dataDir });
  assert.ok(!existsSync(claim));
});

for (const [victim, sign] of [
  ['owner', 1],
  ["owner's process group", -1],
]) {
  test(`after SIGKILL of its ${victim}, a server restarts at once on the same port and data`, async (t) => {
    const dataDir = tempDir();
    const args = ['--import', 'tsx', fileURLToPath(new URL('testing/owner.ts', import.meta.url)), dataDir];
    const owner = spawn(process.execPath, args, { detached: true, stdio: ['ignore', 'pipe', 'inherit'] });
    t.after(() => owner.kill('SIGKILL'));
    const port = Number(String((await once(owner.stdout, 'data'))[0]));
    await store(port);
    process.kill(sign * owner.pid, 'SIGKILL');
    await start(t, { dataDir, port });
    assert.equal(await load(port), 'b');
  });
}

test('bad options get errors that name the cause', async (t) => {
  const file = join(tempDir(), 'file');
  writeFileSync(file, '');
  await assert.rejects(start(t, { port: 70_000 }), { code: 'INVALID_OPTION', message: /70000/ });
  await assert.rejects(start(t, { config: 'no_such_key: 1' }), { code: 'UNAVAILABLE', message: /no_such_key/ });
  await assert.rejects(start(t, { dataDir: file }), { code: 'UNAVAILABLE', message: /not a directory/ });
  await assert.rejects(start(t, { binary: `${file}-gone` }), { code: 'UNAVAILABLE', message: /gone was not found/ });
});

test('an old version is not asked to sync, and the user is told what it lacks', () => {
  assert.doesNotMatch(configText('/data', true, '2.9.10', ''), /sync_interval/);
  assert.doesNotMatch(configText('/data', false, '2.15.3', ''), /sync_interval/);
  assert.match(versionWarnings('2.9.10', true)[0], /one replica.*cannot sync/);
  assert.doesNotMatch(versionWarnings('2.10.27', true)[0], /cannot sync/);
  assert.deepEqual(versionWarnings('2.11.0-RC.1', true), []);
});
