/**
 * `npm test [-- FILE_OR_DIRECTORY… --runner-flag=value…]`. With `--slow`, `--full` or `--interop` first, it is
 * `npm run test:slow`, `test:full` or `test:interop`.
 */
import './prepare.js';
import { existsSync, mkdtempSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { availableParallelism, tmpdir } from 'node:os';
import { join, relative, resolve, sep } from 'node:path';
import { fail, root, run } from './run.js';
import { batchesOf, needsOwnProcess } from './test-batches.js';

const isInterop = process.argv[2] === '--interop';
const isFull = process.argv[2] === '--full';
const isSlow = process.argv[2] === '--slow';
const args = process.argv.slice(isInterop || isFull || isSlow ? 3 : 2);
const interopDirectory = join(root, 'test', 'interop');
const separateSuites = [interopDirectory, join(root, 'test', 'bench')];
const slowSuites = ['chaos', 'compat', 'docs', 'lake', 'scenarios'].map((name) => join(root, 'test', name, sep));

/** Interop tests may first have to fetch and build a client in another language. */
const testSecondsMax = Number(process.env.MILLRACE_TEST_SECONDS) || (isInterop ? 600 : 360);
/** The runner's own limit ends a process that blocks its event loop, where the limit on each test cannot fire. */
const processSecondsMax = testSecondsMax * 4;
/** Two more processes than there are cores run at once, since many wait for leases and timers. Each may run a whole cluster. */
const processesMax = 8;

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
  if (isInterop) return testsUnder(interopDirectory);
  const all = ['test', 'services', 'libs'].flatMap((name) => testsUnder(join(root, name)));
  return isFull ? all : all.filter((path) => slowSuites.some((suite) => path.startsWith(suite)) === isSlow);
}

function runnerFlags() {
  const [major, minor] = process.versions.node.split('.').map(Number);
  const concurrency = Math.min(availableParallelism() + (isInterop ? 1 : 2), processesMax);
  const limits = [`--test-concurrency=${concurrency}`, `--test-timeout=${processSecondsMax * 1000}`];
  return [
    ...['--test', '--test-reporter=spec'],
    ...(major > 20 || minor >= 11 ? limits : []),
    ...args.filter((arg) => arg.startsWith('-')),
  ];
}

/** Not for the interop and fault suites, which fetch tools and run their nodes as users do. */
function quickenProcesses(env) {
  // Node parses these certificates at the start of every process.
  delete env.NODE_EXTRA_CA_CERTS;
  // Later versions of V8 lack the flag that this sets.
  if (!process.version.startsWith('v20.')) return;
  env.NODE_OPTIONS = `${env.NODE_OPTIONS ?? ''} --require=${JSON.stringify(join(root, '.scripts', 'test-jit.cjs'))}`;
}

/** Writes a program for each process. The runner starts them in the order of their names. */
function writePrograms(batches) {
  const directory = mkdtempSync(join(tmpdir(), 'millrace-tests-'));
  process.once('exit', () => rmSync(directory, { recursive: true, force: true }));
  const library = JSON.stringify(new URL('test-process.js', import.meta.url).href);
  return batches.map((batch, index) => {
    const [first] = batch;
    const [call, subject] = needsOwnProcess(first) ? ['runAlone', first] : ['runBatch', batch];
    const path = join(directory, `${String(index).padStart(3, '0')}-${first.replace(/\W+/g, '-')}.mjs`);
    writeFileSync(
      path,
      `import { ${call} } from ${library};\nawait ${call}(${JSON.stringify(subject)}, ${testSecondsMax});\n`,
    );
    return path;
  });
}

const files = chooseTests().map((path) => relative(root, path));
if (files.length === 0) fail('No test files were found.');

const { findNatsServer } = await import('@millrace/nats-server');
const server = await findNatsServer({ onProgress: console.error }).catch((error) => fail(error.message));
console.error(`Testing with nats-server ${server.version}`);

const env = { ...process.env, MILLRACE_NATS_SERVER: server.path, AWS_EC2_METADATA_DISABLED: 'true' };
if (isFull) env.MILLRACE_FULL_RUN = '1';
if (!files.some((file) => /^test\/(interop|faults)\//.test(file))) quickenProcesses(env);
process.chdir(root);
process.exitCode = await run(process.execPath, [...runnerFlags(), ...writePrograms(batchesOf(files))], { env });
