/** Importing or running this installs and builds the checkout. It runs before any dependency exists, so it uses none. */
import { createHash } from 'node:crypto';
import { cpSync, existsSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { compile, compiler, installModules, npm } from './build.js';
import { keepInCache, takeFromCache } from './native-cache.js';
import { fail, root, run } from './run.js';
import { manifestOf, workspaces } from './workspaces.js';

const stampFile = join(root, 'node_modules', '.millrace-installed');

/** Changes whenever an install could give a different result. */
function fingerprint() {
  const packages = workspaces.map((directory) => join(directory, 'package.json'));
  const hash = createHash('sha256').update(`${process.platform} ${process.arch} ${process.versions.modules}`);
  for (const file of ['package.json', 'package-lock.json', ...packages]) {
    if (existsSync(join(root, file))) hash.update(readFileSync(join(root, file)));
  }
  return hash.digest('hex');
}

async function loads(name) {
  return (await run(process.execPath, ['-e', 'require(process.argv[1])', name], { stdio: 'ignore' })) === 0;
}

/** Generated makefiles break on a path with a space or a quote, so such a checkout compiles a copy elsewhere. */
async function buildNative(name) {
  if (/^[\w./-]+$/.test(root)) return npm(['rebuild', '--ignore-scripts=false', name]);
  const scratch = mkdtempSync(join(tmpdir(), 'millrace-build-'));
  process.once('exit', () => rmSync(scratch, { recursive: true, force: true }));
  const [installed, copy] = [join(root, 'node_modules', name), join(scratch, name)];
  symlinkSync(join(root, 'node_modules'), join(scratch, 'node_modules'));
  cpSync(installed, copy, { recursive: true });
  if (!(await npm(['run', 'install', `--prefix=${copy}`], copy))) return false;
  cpSync(copy, installed, { recursive: true, dereference: true });
  return true;
}

async function install() {
  await installModules();
  // Loading is the test, since npm cannot tell a build that was interrupted or made for another version of Node.
  const { allowScripts } = manifestOf('.');
  for (const name of Object.keys(allowScripts)) {
    if ((await loads(name)) || (takeFromCache(name) && (await loads(name)))) continue;
    console.error(`Fetching or compiling the native module ${name}; this happens once, and can take a few minutes`);
    if (!(await buildNative(name)) || !(await loads(name))) {
      fail(`${name} could not be built. Compiling it needs python3, make and a C++ compiler.`);
    }
    keepInCache(name);
  }
  writeFileSync(stampFile, fingerprint());
}

if (Number.parseInt(process.versions.node, 10) < 20) fail(`Millrace needs Node 20 or newer, not ${process.version}.`);

if (!existsSync(compiler) || !existsSync(stampFile) || readFileSync(stampFile, 'utf8') !== fingerprint())
  await install();
await compile();
