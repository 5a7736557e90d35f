/** The steps that running the checkout and packing it share. Neither needs a native module. */
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fail, root, run } from './run.js';

export const compiler = join(root, 'node_modules', '.bin', 'tsc');
/** Standard output is left to the command that the user asked for. */
const stdio = ['ignore', 2, 2];

export async function npm(args, cwd = root) {
  // node-pre-gyp keeps a binary that it finds, even a broken one, unless told to update it.
  const env = { JOBS: 'max', ...process.env, ...(args[0] !== 'install' && { npm_config_update_binary: 'true' }) };
  // The headers that came with this Node match it, which a configured nodedir may not, and need no download.
  const prefix = dirname(dirname(process.execPath));
  if (existsSync(join(prefix, 'include', 'node', 'node.h'))) env.npm_config_nodedir = prefix;
  // The log level is stated because an outer `npm --silent` would hide the reason for a failure.
  return (await run('npm', [...args, '--loglevel=warn'], { cwd, env, stdio })) === 0;
}

export async function installModules() {
  console.error('Installing dependencies');
  // The compiler is a development dependency, which NODE_ENV=production would leave out.
  const everything = ['--include=dev', '--include=optional', '--no-dry-run'];
  const flags = ['--ignore-scripts', '--no-save', '--no-audit', '--no-fund'];
  if (!(await npm(['install', ...everything, ...flags]))) fail('npm install failed.');
}

export async function compile() {
  if ((await run(compiler, ['-b'], { stdio })) !== 0) fail('The build failed.');
}
