import assert from 'node:assert/strict';
import { test } from 'node:test';
import { CommandRun } from './commands.js';
import { CatalogContents } from './contents.js';

test('a command of a later release is refused, and not passed over as if it had been carried out', () => {
  const run = new CommandRun({ catalog: new CatalogContents() });
  run.run({ kind: 'create-database', database: { name: 'yard' }, ifNotExists: false });
  assert.throws(() => run.run({ kind: 'rename-database' }), { code: 'UNSUPPORTED', message: /rename-database/ });
  assert.deepEqual(run.writes, [['database.yard', { kind: 'database', database: { name: 'yard' } }]]);
});
