import assert from 'node:assert/strict';
import { test } from 'node:test';
import { fullRunOnly } from '../support/full-run.js';
import { runChaos } from './chaos.js';

const timeout = 600_000;

test('two nodes keep every guarantee through a kill -9 and a cut link', { timeout }, async () => {
  const kinds = ['kill-node', 'cut-link'];
  const shape = { servers: 1, nodes: 2, leaseMs: 2000 };
  const { violations, applied, outcome } = await runChaos({ seed: 1, count: kinds.length, kinds, ...shape });
  assert.deepEqual(violations.slice(0, 5), []);
  assert.equal(applied.length, kinds.length);
  for (const rows of Object.values(outcome)) assert.ok(rows.length > 0);
});

test('three NATS servers and three nodes keep every guarantee through one fault of each main kind', {
  ...fullRunOnly,
  timeout,
}, async () => {
  const kinds = ['kill-node', 'pause-node', 'cut-link', 'kill-nats-leader', 'wipe-disk', 'rolling-restart'];
  const { violations, applied, outcome } = await runChaos({ seed: 1, count: kinds.length, kinds, leaseMs: 2000 });
  assert.deepEqual(violations.slice(0, 5), []);
  assert.equal(applied.length, kinds.length);
  for (const rows of Object.values(outcome)) assert.ok(rows.length > 0);
});

test('a backup that is taken under load, overwrites, rescales and trims restores every guarantee', {
  ...fullRunOnly,
  timeout,
}, async () => {
  const { violations, applied } = await runChaos({
    seed: 1,
    count: 1,
    kinds: ['backup-restore'],
    servers: 1,
    nodes: 1,
  });
  assert.deepEqual(violations.slice(0, 5), []);
  assert.equal(applied.length, 1);
});
