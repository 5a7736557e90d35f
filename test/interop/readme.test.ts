import assert from 'node:assert/strict';
import { delimiter } from 'node:path';
import { after, test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { checkExamples, needsNatsCli, pagesWithExamples } from '../support/examples.js';
import { tempDir, waitFor } from '../support/index.js';
import { codeBlocks, readPage, runCommands } from '../support/pages.js';
import { Child, freePort } from '../support/process.js';
import { tools } from '../support/tools.js';

const root = fileURLToPath(new URL('../..', import.meta.url));
process.env.PATH = (await tools.natsCli()) + delimiter + process.env.PATH;
const port = await freePort();
const dev = new Child('npm', [
  'start',
  '--prefix',
  root,
  '--',
  '--demo',
  '--nats-port',
  `${port}`,
  '--http-port',
  '0',
  '--data',
  tempDir(),
]);
after(() => dev.stop());
await waitFor(
  'npm start',
  () => dev.output.includes('Millrace is ready') || (!dev.isRunning && assert.fail(dev.output)),
  240_000,
);

const servers = `nats://127.0.0.1:${port}`;

test("the README's first command is the one that runs here, and its shop has orders", async () => {
  assert.match(codeBlocks(readPage('README.md'), 'sh')[0], /^npm start -- --demo /);
  const count = 'npx millrace sql --format csv "SELECT COUNT(*) FROM shop.attribution"';
  assert.match(await runCommands(count, servers), /^[1-9]\d\d+\r?$/m);
});

for (const page of pagesWithExamples().filter(needsNatsCli)) {
  test(`the examples of ${page} print what it shows, with the stock nats CLI`, () => checkExamples(page, servers));
}
