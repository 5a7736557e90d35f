import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { chosen, reportOf } from '../bench/report/page.js';
import { readResults } from '../bench/report/results.js';
import { headlineRows, resultRows } from '../bench/report/rows.js';
import { linesOf } from '../support/generated-page.js';
import { readPage, root } from '../support/pages.js';

const results = readResults(join(root, 'docs/benchmarks.json'));

test('the pages show the figures of benchmarks.json; `npm run bench -- --report` rewrites them', () => {
  for (const [path, text] of Object.entries(reportOf(results)))
    assert.deepEqual(linesOf(readPage(path)), linesOf(text));
});

test('every row names a saved figure, so that renaming one hides no result', () => {
  const missing = [...resultRows, ...headlineRows].filter((row) => chosen(results, [row]).length === 0);
  assert.deepEqual(missing, []);
});
