import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from './run.js';

/** Each package's directory, from the top of the checkout. */
export const workspaces = ['libs', 'services']
  .flatMap((group) => readdirSync(join(root, group)).map((name) => join(group, name)))
  .filter((directory) => existsSync(join(root, directory, 'package.json')))
  .sort();

export function manifestOf(directory) {
  return JSON.parse(readFileSync(join(root, directory, 'package.json'), 'utf8'));
}

/** What the workspaces need from the registry. The installable package holds them all, so it needs the same. */
export function registryDependencies() {
  const versions = new Map();
  for (const directory of workspaces) {
    for (const [name, version] of Object.entries(manifestOf(directory).dependencies ?? {})) {
      if (name.startsWith('@millrace/')) continue;
      const other = versions.get(name) ?? version;
      if (other !== version) throw new Error(`${directory} wants ${name} ${version}, and another package ${other}`);
      versions.set(name, version);
    }
  }
  return Object.fromEntries([...versions].sort(([a], [b]) => a.localeCompare(b, 'en')));
}
