/** `npm run pin-release -- CHECKOUT NAME` has a built checkout of a release write the files of `releases/NAME`. */
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { build } from 'esbuild';
import { connect as connectNats } from 'nats';
import { startTestNats, tempDir, waitFor } from '../support/index.js';
import { Child } from '../support/process.js';
import { answersOf, consumed } from './answers.js';
import * as scenario from './scenario.js';
import { surfaceOf } from './surface.js';

const [given, name] = process.argv.slice(2);
if (!name) throw new Error('usage: npm run pin-release -- CHECKOUT NAME');
const checkout = resolve(given);
const launcher = join(checkout, 'services/cli/bin/millrace.js');
const sdk = join(checkout, 'libs/client/dist/index.js');
const { connect } = await import(pathToFileURL(sdk).href);

/** The release on a directory that is laid out as `millrace dev` does it. Paths are relative, so none gets stored. */
async function start(cwd: string) {
  const nats = await startTestNats({ dataDir: join(cwd, 'data/nats') });
  const places = ['--data', 'data/node', '--lake', 'data/lake', '--functions-dir', 'functions'];
  const args = [launcher, 'node', '--servers', nats.url, '--id', 'dev', ...places];
  const node = new Child(process.execPath, args, {}, 'ignore', { cwd, detached: true });
  await waitFor('the node', () => node.output.includes('"ready"'), 90_000);
  const client = await connect({ servers: nats.url, database: scenario.database });
  const run = async (statements: string[]) => {
    for (const statement of statements) await client.sql(statement);
  };
  const kill = async () => {
    node.kill();
    await Promise.all([node.exited, nats.kill(), client.close()]);
  };
  return { client, run, kill };
}

/** With NATS alone, so the events wait. */
async function publish(cwd: string, round: number, then = (_url: string) => {}) {
  const nats = await startTestNats({ dataDir: join(cwd, 'data/nats') });
  const connection = await connectNats({ servers: nats.url });
  for (const [table, row] of scenario.events(round))
    await connection.jetstream().publish(`millrace.events.${scenario.database}.${table}`, JSON.stringify(row));
  await connection.close();
  then(nats.url);
  await nats.kill();
}

async function writeData(cwd: string) {
  mkdirSync(join(cwd, 'functions'));
  for (const [file, text] of Object.entries(scenario.functions)) writeFileSync(join(cwd, 'functions', file), text);
  const first = await start(cwd);
  await first.run([`CREATE DATABASE ${scenario.database}`, ...scenario.definitions, ...scenario.writes(0)]);
  await first.client.table('samples').write(scenario.samples);
  await first.client.table('badges').resolveMany([{ hand: 'ana' }, { hand: 'bo' }]);
  await first.run([...scenario.jobs, 'CALL sys.sync()', ...scenario.changes, ...scenario.writes(1)]);
  await consumed(first.client, 1);
  await first.kill();

  // Putting the stream back leaves what a kill does between applying events and purging them.
  await publish(cwd, 0);
  const [stream, saved] = [join(cwd, 'data/nats/jetstream/$G/streams/millrace__events'), tempDir()];
  cpSync(stream, saved, { recursive: true });
  const second = await start(cwd);
  await second.run(['CALL sys.sync()', ...scenario.writes(2)]);
  await second.kill();
  rmSync(stream, { recursive: true });
  cpSync(saved, stream, { recursive: true });

  await publish(cwd, 1, (url) =>
    execFileSync(process.execPath, [launcher, 'backup', 'backup', '--servers', url], { cwd }),
  );
  // These name the machine, and a start makes them anew.
  for (const path of ['nats/nats-server.conf', 'nats/lock', 'node/lock'])
    rmSync(join(cwd, 'data', path), { recursive: true, force: true });
}

/** What the release itself makes of a copy of the files. */
async function expectations(written: string) {
  const cwd = tempDir();
  cpSync(written, cwd, { recursive: true });
  const { client, run, kill } = await start(cwd);
  const { database, questions, sequel, views, inserts } = scenario;
  const before = await answersOf(client, questions);
  await run(sequel);
  const [after, changes] = [await answersOf(client, questions), await consumed(client, 2)];
  await kill();
  const queries = {
    ...views,
    ...Object.fromEntries(Object.entries(inserts).map(([sink, [, query]]) => [sink, query])),
  };
  return { database, before, sequel, after, changes, queries, jobs: scenario.jobs };
}

function checkNoPaths(directory: string) {
  for (const entry of readdirSync(directory, { recursive: true, withFileTypes: true })) {
    const file = join(entry.path, entry.name);
    const path = entry.isFile() && [directory, checkout].find((each) => readFileSync(file).includes(each));
    if (path) throw new Error(`${file} holds the path ${path}`);
  }
}

const written = tempDir();
await writeData(written);
await build({
  entryPoints: [sdk],
  outfile: join(written, 'sdk.mjs'),
  bundle: true,
  minify: true,
  format: 'esm',
  platform: 'node',
  external: Object.keys(JSON.parse(readFileSync(join(checkout, 'package.json'), 'utf8')).dependencies),
});
checkNoPaths(written);

const target = fileURLToPath(new URL(`releases/${name}`, import.meta.url));
mkdirSync(target, { recursive: true });
const writeJson = (file: string, value: unknown) =>
  writeFileSync(join(target, file), `${JSON.stringify(value, null, 2)}\n`);
writeJson('expected.json', await expectations(written));
writeJson('surface.json', await surfaceOf(checkout));
const anonymous = ['--owner=0', '--group=0', '--numeric-owner'];
execFileSync('tar', ['-czf', join(target, 'files.tar.gz'), ...anonymous, '--sparse', ...readdirSync(written)], {
  cwd: written,
});
