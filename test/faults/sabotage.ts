// The chaos test's checker must fail when a hook in the nodes switches a safeguard off.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { runChaos } from '../chaos/chaos.js';

const timeout = 300_000;
const kindsOf = (violations) => violations.map(({ kind }) => kind);

test('without deduplication, lost replies double writes', { timeout }, async () => {
  const { violations } = await runChaos({
    seed: 1,
    count: 2,
    kinds: ['lose-replies'],
    servers: 1,
    nodes: 1,
    without: 'deduplication',
  });
  assert.ok(kindsOf(violations).includes('doubled'), JSON.stringify(violations.slice(0, 5)));
});

test("without fencing, a deposed owner's late append loses acknowledged writes", { timeout }, async () => {
  const { violations } = await runChaos({
    seed: 1,
    count: 1,
    kinds: ['stall-link'],
    servers: 1,
    nodes: 2,
    leaseMs: 2000,
    without: 'fencing',
  });
  assert.ok(kindsOf(violations).includes('lost'), JSON.stringify(violations.slice(0, 5)));
});
