/** What each process of `npm test` runs: one test file, or a batch of them in turn. */
import { AsyncResource } from 'node:async_hooks';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
import { promiseHooks } from 'node:v8';

/** Not imported, since the first import of it settles what every later one gets, and a batch changes its exports. */
const nodeTest = createRequire(import.meta.url)('node:test');

/** The compiled packages are loaded before tsx, whose hooks would double the time that they take. */
async function loadTsx(files) {
  const text = files.map((file) => readFileSync(file, 'utf8')).join('\n');
  const packages = [...text.matchAll(/^(?:import .*|\}) from '(@millrace\/[\w-]+)';$/gm)].map(([, name]) => name);
  if (text.includes('support/cluster.js')) packages.push('@millrace/node', '@millrace/client');
  await Promise.all(packages.map((name) => import(name)));
  await import('tsx');
}

/**
 * Node 20 can limit only whole processes. This ends one in which no test has started or finished for `seconds`: a test
 * hangs, or one has left something running.
 */
function limitEachTest(seconds) {
  let place = 'before the first test';
  const timer = setTimeout(() => {
    const open = [...new Set(process.getActiveResourcesInfo())];
    console.error(`Timed out after ${seconds} s ${place}. Still open: ${open.join(', ')}`);
    process.exit(1);
  }, seconds * 1000).unref();
  const mark = (when) => (t) => {
    place = `${when} the test '${t.name}'`;
    timer.refresh();
  };
  nodeTest.beforeEach(mark('in'));
  nodeTest.afterEach(mark('after'));
}

/**
 * node:test follows every promise to know which test runs, and that slows a node by a tenth or more. Without it a stray
 * error fails the process instead of one test, and `after` within a test has to be told which test that is.
 */
function stopFollowingPromises() {
  promiseHooks.createHook = () => () => {};
  let running;
  const { after } = nodeTest;
  nodeTest.after = (...args) => (running ? running.after(...args) : after(...args));
  nodeTest.beforeEach((t) => {
    running = t;
  });
  nodeTest.afterEach(() => {
    running = undefined;
  });
}

/** Returns a function that loads a file, and gives its calls of node:test instead of making them. */
function recordDeclarations() {
  let calls;
  for (const name of ['test', 'it', 'describe', 'before', 'after', 'beforeEach', 'afterEach']) {
    const declare = nodeTest[name];
    nodeTest[name] = (...args) => (calls ? void calls.push(() => declare(...args)) : declare(...args));
  }
  return async (file) => {
    const recorded = [];
    calls = recorded;
    await import(pathToFileURL(file).href).catch((error) => nodeTest.test('loads', () => Promise.reject(error)));
    calls = undefined;
    return recorded;
  };
}

export async function runAlone(file, testSeconds) {
  await loadTsx([file]);
  // The limit on each test is for the suites that are found by name. The others have long steps outside their tests.
  if (file.endsWith('.test.ts')) limitEachTest(testSeconds);
  await import(pathToFileURL(file).href);
}

/**
 * Each file becomes a suite, so its `after` hooks have stopped what it started before the next file is loaded. What it
 * has changed in the environment is undone.
 */
export async function runBatch(files, testSeconds) {
  const outsideTests = new AsyncResource('batch');
  stopFollowingPromises();
  await loadTsx(files);
  limitEachTest(testSeconds);
  const load = recordDeclarations();
  const env = { ...process.env };
  for (const file of files) {
    const calls = await load(file);
    await outsideTests.runInAsyncScope(() =>
      nodeTest.describe(file, () => {
        for (const call of calls) call();
      }),
    );
    for (const name of Object.keys(process.env)) if (!(name in env)) delete process.env[name];
    Object.assign(process.env, env);
  }
}
