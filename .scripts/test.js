/** `npm test [-- FILE_OR_DIRECTORY… --runner-flag=value…]`, and with `--interop` first, `npm run test:interop`. */
import './prepare.js';
import { existsSync, readdirSync, statSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join, relative, resolve } from 'node:path';
import { fail, root, run } from './run.js';

const isInterop = process.argv[2] === '--interop';
const args = process.argv.slice(isInterop ? 3 : 2);
const interopDirectory = join(root, 'test', 'interop');
const separateSuites = [interopDirectory, join(root, 'test', 'bench')];

/** Interop tests may first have to fetch and build a client in another language. */
const testSecondsMax = Number(process.env.MILLRACE_TEST_SECONDS) || (isInterop ? 600 : 360);
/** The runner's own limit ends a file that blocks its event loop, where the limit on each test cannot fire. */
const fileSecondsMax = testSecondsMax * 4;
/** One more file than there are cores runs at once, since many wait for leases and timers. A file may run a whole cluster. */
const filesAtOnceMax = 8;

function testsUnder(directory) {
  return readdirSync(directory, { withFileTypes: true }).flatMap((entry) => {
    const path = join(directory, entry.name);
    if (!entry.isDirectory()) return entry.name.endsWith('.test.ts') ? [path] : [];
    const isSkipped = /^(node_modules|dist|\..*)$/.test(entry.name) || separateSuites.includes(path);
    return isSkipped ? [] : testsUnder(path);
  });
}

function namedTests(name) {
  const path = [resolve(process.env.INIT_CWD ?? '.', name), resolve(root, name)].find(existsSync);
  if (!path) fail(`There is no test file or directory ${name}.`);
  return statSync(path).isDirectory() ? testsUnder(path) : [path];
}

function chooseTests() {
  const names = args.filter((arg) => !arg.startsWith('-'));
  if (names.length > 0) return names.flatMap(namedTests);
  if (!isInterop) return ['test', 'services', 'libs'].flatMap((name) => testsUnder(join(root, name)));
  if (existsSync(interopDirectory)) return testsUnder(interopDirectory);
  console.log('There are no interop tests.');
  process.exit(0);
}

function runnerFlags() {
  const [major, minor] = process.versions.node.split('.').map(Number);
  const concurrency = Math.min(availableParallelism() + 1, filesAtOnceMax);
  const limits = [`--test-concurrency=${concurrency}`, `--test-timeout=${fileSecondsMax * 1000}`];
  return [
    ...['--import', new URL('test-preload.js', import.meta.url).href],
    ...['--import', 'tsx', '--import', new URL('test-timeout.js', import.meta.url).href],
    ...['--test', '--test-reporter=spec'],
    ...(major > 20 || minor >= 11 ? limits : []),
    ...args.filter((arg) => arg.startsWith('-')),
  ];
}

const files = chooseTests().map((path) => relative(root, path));
if (files.length === 0) fail('No test files were found.');

const { findNatsServer } = await import('@millrace/nats-server');
const server = await findNatsServer({ onProgress: console.error }).catch((error) => fail(error.message));
console.error(`Testing with nats-server ${server.version}`);

const env = {
  ...process.env,
  MILLRACE_NATS_SERVER: server.path,
  MILLRACE_TEST_SECONDS: String(testSecondsMax),
  AWS_EC2_METADATA_DISABLED: 'true',
};
process.exitCode = await run(process.execPath, [...runnerFlags(), ...files], { env });
