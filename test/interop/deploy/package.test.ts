import assert from 'node:assert/strict';
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { tempDir, waitFor } from '../../support/index.js';
import { Child } from '../../support/process.js';
import { copyOfSources, installEnv, root, run } from './checkout.js';

const [sources, env] = await Promise.all([copyOfSources(), installEnv()]);

function write(directory, files) {
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(directory, name)), { recursive: true });
    writeFileSync(join(directory, name), text);
  }
}

// A workspace that the packaging has never heard of.
write(sources, {
  'services/added/package.json': '{"name": "@millrace/added", "version": "0.1.0", "private": true}',
  'services/added/public/index.html': '',
  'services/added/src/schema.sql': '',
});
const identity = ['-c', 'user.name=Test', '-c', 'user.email=test@example.com', '-c', 'commit.gpgsign=false'];
for (const args of [['init'], ['add', '.'], [...identity, 'commit', '-m', 'Test']])
  await run('git', args, { cwd: sources, env });

const program = `import { connect, type MillraceError } from 'millrace';

const client = await connect({ servers: process.argv[2] });
await client.sql('CREATE TABLE ferries (id INT PRIMARY KEY, name STRING)');
const ferries = client.table<{ id: number; name: string }>('ferries');
await ferries.write({ id: 1, name: 'Tern' });
const name: string | undefined = (await ferries.lookup({ id: 1 }))?.name;
// @ts-expect-error A row's type is known.
(await ferries.lookup({ id: 1 }))?.berth;
const { rows } = await client.sql('SELECT UPPER(MAX(name)) FROM ferries');
const code = await client.sql('SELECT * FROM barges').catch((error: MillraceError) => error.code);
await client.close();
const { sharedObjects } = process.report.getReport() as { sharedObjects: string[] };
console.log(JSON.stringify({ name, rows, code, sharedObjects }));
`;

async function installAndUse(t, source) {
  const cwd = tempDir();
  write(cwd, { 'package.json': '{"type": "module"}', 'main.ts': program });
  await run('npm', ['install', source], { cwd, env });

  const files = readdirSync(join(cwd, 'node_modules/millrace'), { recursive: true });
  for (const file of ['public/index.html', 'src/schema.sql']) assert.ok(files.includes(`services/added/${file}`), file);
  assert.deepEqual(
    files.filter((file) => /(?<!\.d)\.tsx?$|^test|@millrace/.test(file)),
    [],
  );

  // npx passes no signal on, so its whole group is signalled, as by a terminal.
  const args = ['--no', 'millrace', 'dev', '--nats-port', '0', '--http-port', '0'];
  const dev = new Child('npx', args, {}, 'ignore', { cwd, env, detached: true });
  t.after(async () => {
    if (dev.isRunning) process.kill(-dev.pid, 'SIGTERM');
    await dev.closed;
  });
  const strictly = ['--strict', '--module', 'nodenext', '--target', 'es2023', '--types', 'node'];
  await run(join(root, 'node_modules/.bin/tsc'), [...strictly, 'main.ts'], { cwd, env });
  await waitFor('millrace dev', () => !dev.isRunning || dev.output.includes('Millrace is ready'), 120_000);
  const [url] = /(?<=NATS +)nats:\S+/.exec(dev.output) ?? assert.fail(dev.output);
  const [http] = /(?<=HTTP +)http:\S+/.exec(dev.output) ?? assert.fail(dev.output);
  for (const path of ['', 'console/main.js', 'console/frame.css', 'console/lib/preact/hooks.js'])
    assert.equal((await fetch(`${http}/${path}`)).status, 200, path);

  const { sharedObjects, ...result } = JSON.parse(await run(process.execPath, ['main.js', url], { cwd, env }));
  assert.deepEqual(result, { name: 'Tern', rows: [['TERN']], code: 'TABLE_NOT_FOUND' });
  assert.ok(
    sharedObjects.some((path) => path.endsWith('.node')),
    'the report should list native modules',
  );
  assert.deepEqual(
    sharedObjects.filter((path) => /lmdb|duckdb/i.test(path)),
    [],
  );
  const { version } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  assert.equal(await run(join(cwd, 'node_modules/.bin/millrace'), ['--version'], { cwd, env }), `${version}\n`);
}

test('the tarball of a fresh clone gives `millrace dev`, and a typed SDK that loads neither LMDB nor DuckDB', async (t) => {
  const tarball = await run('npm', ['pack', '--silent'], { cwd: sources, env });
  await installAndUse(t, join(sources, tarball.trim()));
});

test('so does a git URL', (t) => installAndUse(t, `git+file://${sources}`));
