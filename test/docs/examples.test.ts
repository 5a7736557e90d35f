import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { startTestCluster } from '../support/cluster.js';
import { checkExamples, needsNatsCli, pagesWithExamples } from '../support/examples.js';

const cluster = await startTestCluster();
after(() => cluster.stop());

// test/interop/readme.test.ts runs the other pages.
const pages = pagesWithExamples().filter((page) => !needsNatsCli(page));
assert.ok(pages.includes('docs/quickstart.md'));

for (const page of pages) {
  test(`the examples of ${page} print what it shows`, () => checkExamples(page, cluster.nats.url));
}
