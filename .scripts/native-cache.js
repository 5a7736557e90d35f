/** Compiled native modules are kept in the user's cache, so that the next clone need not compile them again. */
import { cpSync, existsSync, mkdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { root } from './run.js';

function placesOf(name) {
  const installed = join(root, 'node_modules', name);
  const { version } = JSON.parse(readFileSync(join(installed, 'package.json'), 'utf8'));
  const { MILLRACE_CACHE_DIR, XDG_CACHE_HOME } = process.env;
  const cache = MILLRACE_CACHE_DIR || join(XDG_CACHE_HOME || join(homedir(), '.cache'), 'millrace');
  const build = [name, version, process.platform, process.arch, process.versions.modules].join('-');
  return { installed, kept: join(cache, 'native', build) };
}

/** Whether the cache had a build of the module. */
export function takeFromCache(name) {
  const { installed, kept } = placesOf(name);
  if (!existsSync(kept)) return false;
  cpSync(kept, installed, { recursive: true });
  return true;
}

export function keepInCache(name) {
  const { installed, kept } = placesOf(name);
  const draft = `${kept}.${process.pid}`;
  try {
    mkdirSync(dirname(kept), { recursive: true });
    cpSync(installed, draft, { recursive: true, dereference: true });
    rmSync(kept, { recursive: true, force: true });
    renameSync(draft, kept);
  } catch {
    // A cache that cannot be written only costs time.
    if (existsSync(draft)) rmSync(draft, { recursive: true, force: true });
  }
}
