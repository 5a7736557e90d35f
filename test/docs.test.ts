import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { errorCodes } from '@millrace/model';

const root = new URL('../', import.meta.url);
const read = (path) => readFileSync(new URL(path, root), 'utf8');

test('the errors page lists every code, under the right heading', () => {
  const [, retryable, final] = read('docs/errors.md').split('\n## ');
  const codesIn = (text) => [...text.matchAll(/^\| `([A-Z_]+)`/gm)].map(([, code]) => code).sort();
  const declared = (isRetryable) =>
    Object.keys(errorCodes)
      .filter((code) => errorCodes[code] === isRetryable)
      .sort();
  assert.deepEqual([codesIn(retryable), codesIn(final)], [declared(true), declared(false)]);
});
