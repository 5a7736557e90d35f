import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startTestCluster } from '../support/cluster.js';
import { codeBlocks, readPage, runCommands } from '../support/pages.js';

test("the quick start's commands end by printing what the page says", async (t) => {
  const cluster = await startTestCluster();
  t.after(() => cluster.stop());
  const blocks = codeBlocks(readPage('docs/quickstart.md'), 'sh');
  assert.ok(blocks.length > 0);
  for (const code of blocks) {
    const printed = await runCommands(code, cluster.nats.url);
    const promised = [...code.matchAll(/^# (.*\n)/gm)].map(([, line]) => line).join('');
    assert.ok(printed.replaceAll('\r', '').endsWith(promised), printed);
  }
});
