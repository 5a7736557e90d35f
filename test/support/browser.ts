import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { type Browser, chromium } from 'playwright-core';

/** Names under `.test` lead to this machine, and no other name leads anywhere. */
const resolverRules = 'MAP *.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1';

/** Starts the Chromium that MILLRACE_CHROMIUM names, or else the one on PATH. The caller closes it. */
export function startBrowser(): Promise<Browser> {
  const onPath = (name) => (process.env.PATH ?? '').split(delimiter).map((directory) => join(directory, name));
  const executablePath =
    process.env.MILLRACE_CHROMIUM ?? ['chromium', 'chromium-browser'].flatMap(onPath).find((path) => existsSync(path));
  if (!executablePath) throw new Error('these tests need chromium on PATH, or its path in MILLRACE_CHROMIUM');
  const quiet = ['gpu', 'quic', 'background-networking', 'component-update', 'sync'].map((name) => `--disable-${name}`);
  const args = [...quiet, '--no-first-run', '--no-proxy-server', `--host-resolver-rules=${resolverRules}`];
  return chromium.launch({ executablePath, args });
}
