/**
 * npm runs this before it packs the checkout or installs it from git. An installed package has no links between its
 * workspaces, so their built files are made to import each other by path, which means the same in the checkout.
 */
import { existsSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, relative } from 'node:path';
import { compile, compiler, installModules } from './build.js';
import { root } from './run.js';
import { workspaces } from './workspaces.js';

const workspaceImport = /(?<=\b(?:from |import |import\(|resolve\()(['"]))@millrace\/[^'"]+(?=\1)/g;

function importByPath(file) {
  const text = readFileSync(file, 'utf8');
  const pathOf = (name) => relative(dirname(file), createRequire(file).resolve(name)).replace(/^(?!\.)/, './');
  const linked = text.replace(workspaceImport, pathOf);
  if (linked === text) return;
  // A cluster may be running from these files, and the checkout's first `npx millrace` runs this too.
  const draft = `${file}.${process.pid}.new`;
  writeFileSync(draft, linked);
  renameSync(draft, file);
}

const isLinked = (directory) => existsSync(join(root, 'node_modules', '@millrace', directory.split('/')[1]));
if (!existsSync(compiler) || !workspaces.every(isLinked)) await installModules();
await compile();
for (const built of workspaces.map((directory) => join(root, directory, 'dist')).filter(existsSync)) {
  for (const name of readdirSync(built, { recursive: true })) {
    if (/\.(js|d\.ts)$/.test(name)) importByPath(join(built, name));
  }
}
