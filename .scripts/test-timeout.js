/**
 * Loaded into each test file's process, since Node 20 can limit only whole files. It ends a file in which no test has
 * started or finished for MILLRACE_TEST_SECONDS: a test hangs, or the last one left something running.
 */
import { isMainThread } from 'node:worker_threads';

// The runner itself, and the threads and processes that a test starts, load this too.
if (isMainThread && process.env.NODE_TEST_CONTEXT && process.argv[1]?.endsWith('.test.ts')) {
  const { afterEach, beforeEach } = await import('node:test');
  const seconds = Number(process.env.MILLRACE_TEST_SECONDS);
  let place = 'before the first test';
  const timer = setTimeout(() => {
    console.error(`Timed out after ${seconds} s ${place}. Still open: ${process.getActiveResourcesInfo().join(', ')}`);
    process.exit(1);
  }, seconds * 1000).unref();
  const mark = (when) => (t) => {
    place = `${when} the test '${t.name}'`;
    timer.refresh();
  };
  beforeEach(mark('in'));
  afterEach(mark('after'));
}
