import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { registryDependencies } from '../.scripts/workspaces.js';

const root = fileURLToPath(new URL('..', import.meta.url));
const read = (path) => readFileSync(join(root, path), 'utf8');
/** Lowest first, as the map of the packages lists them. A package may depend only on those before it. */
const layers = [...read('docs/architecture.md').matchAll(/^\| `((?:libs|services)\/[\w-]+)`/gm)].map(
  ([, path]) => path,
);
const packageName = (layer) => `@millrace/${basename(layer)}`;
const dependenciesOf = (layer) => Object.keys(JSON.parse(read(`${layer}/package.json`)).dependencies ?? {});
const referencesOf = (directory) =>
  (JSON.parse(read(join(directory, 'tsconfig.json'))).references ?? []).map(({ path }) => join(directory, path));
const isTestCode = (file) => file.endsWith('.test.ts') || file.includes('/src/testing/');

const filesOf = (layer) =>
  readdirSync(join(root, layer, 'src'), { recursive: true })
    .filter((file) => /\.[cm]?[jt]sx?$/.test(file))
    .map((file) => join(layer, 'src', file));

/** Relies on the formatter: statements start a line, and strings have single quotes. */
function importsOf(text) {
  const pattern = /(?:^import |^(?:import|export) [^;'"`=]*?\bfrom |\b(?:import|require)\(\s*)'([^']+)'/gm;
  return [...text.matchAll(pattern)].map(([, specifier]) => specifier);
}

function importFault(layer, file, specifier) {
  if (specifier.startsWith('.') || specifier.startsWith('/')) {
    const target = specifier.startsWith('/') ? specifier : join(dirname(file), specifier);
    const isTestHelper = target.startsWith('test/support/') || target.includes('/src/testing/');
    if (isTestHelper) return isTestCode(file) ? undefined : 'source imports test code';
    return target.startsWith(`${layer}/`) ? undefined : 'the path leaves its package';
  }
  if (specifier.startsWith('node:') || isTestCode(file)) return undefined;
  const [name] = /^(@[^/]+\/)?[^/]+/.exec(specifier);
  if ((name === 'nats' || name.startsWith('@nats-io/')) && layer !== 'libs/bus') return 'only libs/bus imports nats';
  return dependenciesOf(layer).includes(name) ? undefined : 'it is not a declared dependency';
}

test('every package has a place in the layers and in the build', () => {
  const packages = ['libs', 'services']
    .flatMap((group) => readdirSync(join(root, group)).map((name) => `${group}/${name}`))
    .filter((directory) => existsSync(join(root, directory, 'package.json')));
  assert.deepEqual(packages.toSorted(), layers.toSorted());
  assert.deepEqual(referencesOf('.').toSorted(), layers.toSorted());
  for (const layer of layers) assert.equal(JSON.parse(read(`${layer}/package.json`)).name, packageName(layer));
});

test('packages depend only on lower ones, and build after them', () => {
  for (const [index, layer] of layers.entries()) {
    const declared = dependenciesOf(layer).filter((name) => name.startsWith('@millrace/'));
    const lower = layers.slice(0, index).map(packageName);
    for (const name of declared) assert.ok(lower.includes(name), `${layer} depends on ${name}, which is not below it`);
    const referenced = referencesOf(layer)
      .filter((path) => !path.startsWith(`${layer}/`))
      .map(packageName);
    assert.deepEqual(referenced.toSorted(), declared.toSorted(), `${layer}: tsconfig.json and package.json disagree`);
  }
});

test('the installable package depends on what its parts do; `npm run format` mends that', () => {
  assert.deepEqual(JSON.parse(read('package.json')).dependencies, registryDependencies());
});

test('files import only what their package declares', () => {
  const faults = layers.flatMap((layer) =>
    filesOf(layer).flatMap((file) =>
      importsOf(read(file)).flatMap((specifier) => {
        const fault = importFault(layer, file, specifier);
        return fault ? [`${file} imports ${specifier}: ${fault}`] : [];
      }),
    ),
  );
  assert.deepEqual(faults, []);
});

test('the import check sees each form of import and each kind of fault', () => {
  const text = "import 'a';\nimport type {\n  B,\n} from 'b';\nexport * from 'c';\nawait import('d');\n// from 'e'";
  assert.deepEqual(importsOf(text), ['a', 'b', 'c', 'd']);
  const fault = (specifier) => importFault('libs/model', 'libs/model/src/types.ts', specifier);
  assert.match(fault('../../bus/src/index.js'), /leaves its package/);
  assert.match(fault('./testing/rows.js'), /test code/);
  assert.match(fault('@millrace/bus'), /not a declared/);
  assert.match(fault('nats/lib/mod.js'), /only libs\/bus/);
  assert.equal(fault('./bytes.js'), undefined);
});

test('source has no `any`, and does not switch the checks for it off', () => {
  const sources = layers.flatMap(filesOf).filter((file) => !isTestCode(file));
  const suppression = /@ts-(ignore|nocheck)|biome-ignore\S* lint(\/suspicious(\/noExplicitAny)?)?:/;
  const suppressing = sources.filter((file) => suppression.test(read(file)));
  assert.deepEqual(suppressing, []);
  const args = ['lint', '--only=suspicious/noExplicitAny', ...sources];
  const lint = spawnSync(join(root, 'node_modules/.bin/biome'), args, { cwd: root, encoding: 'utf8' });
  assert.equal(lint.status, 0, lint.stdout + lint.stderr);
});
