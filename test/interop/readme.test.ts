import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { delimiter } from 'node:path';
import { after, test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { tempDir, waitFor } from '../support/index.js';
import { codeBlocks, readPage, runCommands } from '../support/pages.js';
import { Child, freePort } from '../support/process.js';
import { tools } from '../support/tools.js';

const root = fileURLToPath(new URL('../..', import.meta.url));
const natsCli = await tools.natsCli();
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

/** The first block of a language under the heading. Its comments are what it prints. */
async function check(page, heading, language, command) {
  const text = readPage(page);
  const [code] = codeBlocks(text.slice(text.indexOf(heading)), language);
  const env = { ...process.env, NATS_URL: `nats://127.0.0.1:${port}`, PATH: natsCli + delimiter + process.env.PATH };
  const { stdout } = await promisify(execFile)(command[0], [...command.slice(1), code], { cwd: root, env });
  const promised = [...code.matchAll(/(?:^#|\s\/\/) (.*)$/gm)].map(([, line]) => line);
  assert.ok(promised.length > 0);
  for (const line of promised) assert.ok(stdout.includes(line), stdout);
}

test("the README's first command is the one that runs here, and its shop has orders", async () => {
  assert.match(codeBlocks(readPage('README.md'), 'sh')[0], /^npm start -- --demo /);
  const count = 'npx millrace sql --format csv "SELECT COUNT(*) FROM shop.attribution"';
  assert.match(await runCommands(count, `nats://127.0.0.1:${port}`), /^[1-9]\d\d+\r?$/m);
});

const node = [process.execPath, '--input-type=module', '--eval'];

test("the README's first example works with the stock nats CLI", () =>
  check('README.md', '## First example', 'sh', ['bash', '-ec']));

test("the README's first example works with the SDK", () => check('README.md', '## First example', 'js', node));

test("the SDK page's example works", () => check('docs/sdk.md', '# The TypeScript SDK', 'js', node));
