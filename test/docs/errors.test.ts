import assert from 'node:assert/strict';
import { test } from 'node:test';
import { errorCodes } from '@millrace/model';
import { readPage } from '../support/pages.js';

test('the errors page lists every code, under the right heading', () => {
  const [, retryable, final] = readPage('docs/errors.md').split('\n## ');
  const codesIn = (text) => [...text.matchAll(/^\| `([A-Z_]+)`/gm)].map(([, code]) => code).sort();
  const declared = (isRetryable) =>
    Object.keys(errorCodes)
      .filter((code) => errorCodes[code] === isRetryable)
      .sort();
  assert.deepEqual([codesIn(retryable), codesIn(final)], [declared(true), declared(false)]);
});
