/** `npm run screenshot`: runs the demo, and retakes the README's picture of its dashboard. */
import { fileURLToPath } from 'node:url';
import { startBrowser } from '../../support/browser.js';
import { startCli } from '../../support/cli.js';
import { freePort } from '../../support/process.js';
import { tempDir } from '../../support/temp-dir.js';
import { waitFor } from '../../support/wait-for.js';

const path = fileURLToPath(new URL('../../../docs/console.png', import.meta.url));
const [nats, http] = [await freePort(), await freePort()];
const browser = await startBrowser();
const dev = startCli([
  'dev',
  '--demo',
  '--no-sync',
  '--data',
  tempDir(),
  '--nats-port',
  `${nats}`,
  '--http-port',
  `${http}`,
]);
try {
  await waitFor('the demo', () => dev.stdout.includes('is ready') || dev.child.exitCode !== null, 600_000);
  if (dev.child.exitCode !== null) throw new Error(dev.stderr);
  const page = await browser.newPage({ viewport: { width: 1440, height: 900 } });
  await page.goto(`http://127.0.0.1:${http}/`);
  await page.locator('.panels').waitFor();
  await waitFor('every panel', async () => (await page.locator('.empty, .alert').count()) === 0, 120_000);
  await page.screenshot({ path });
  console.log(`Wrote ${path}`);
} finally {
  await browser.close();
  dev.child.kill('SIGINT');
  await dev.ended;
}
