import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertPageIsCurrent } from '../../../../test/support/generated-page.js';
import { functionReference } from '../testing/functions-page.js';
import { builtInFunctionNames } from './built-ins.js';

test('docs/sql-functions.md matches the declarations; MILLRACE_UPDATE_DOCS=1 rewrites it', () => {
  assertPageIsCurrent('sql-functions.md', () => functionReference());
});

test('no two functions share a name', () => {
  const names = builtInFunctionNames();
  assert.deepEqual(names, [...new Set(names)]);
  assert.ok(names.includes('RB_OR_AGG') && !names.includes('+'));
});
