/** Part of `npm run format`. Installing from git reads the committed package.json, so packing would be too late. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { root, run } from './run.js';
import { manifestOf, registryDependencies } from './workspaces.js';

const manifest = manifestOf('.');
const dependencies = registryDependencies();
if (!isDeepStrictEqual(manifest.dependencies, dependencies)) {
  writeFileSync(join(root, 'package.json'), `${JSON.stringify({ ...manifest, dependencies }, null, 2)}\n`);
  process.exitCode = await run('npm', ['install', '--ignore-scripts', '--no-audit', '--no-fund']);
}
