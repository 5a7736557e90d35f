import assert from 'node:assert/strict';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { compileExpression } from '@millrace/sql';
import { tempDir } from '../../../test/support/index.js';
import { FunctionLibrary } from './library.js';

const root = tempDir();
const directory = join(root, 'functions');
const outside = join(root, 'functions-other');
for (const path of [join(directory, 'geo'), outside]) mkdirSync(path, { recursive: true });
const library = new FunctionLibrary(directory);

const constant = (value, returns = 'INT') => `export const returns = '${returns}'; export default () => ${value};`;
const write = (name, text) => writeFileSync(join(directory, name), text);
const callOf = (module, kind = 'INT') => ({ kind: 'user-call', name: 'f', module, type: { kind }, args: [] });
const evaluate = async (call) => compileExpression(call, await library.contextFor([call]))([]);

test('a module is found with or without its extension, also through links that stay inside', async () => {
  write('geo/one.mjs', constant(1));
  write('com.example.Two.cjs', "module.exports = () => 2; module.exports.returns = 'INT';");
  symlinkSync('geo/one.mjs', join(directory, 'alias.mjs'));
  const modules = ['geo/one', './geo/one.mjs', 'alias', 'com.example.Two'];
  assert.deepEqual(await Promise.all(modules.map((module) => evaluate(callOf(module)))), [1, 1, 1, 2]);
  symlinkSync(directory, join(root, 'mounted'));
  assert.deepEqual((await new FunctionLibrary(join(root, 'mounted')).load('alias')).type, { kind: 'INT' });
});

test('nothing is loaded from outside the directory', async () => {
  writeFileSync(join(outside, 'far.mjs'), `globalThis.wasLoaded = true; ${constant(0)}`);
  symlinkSync(join(outside, 'far.mjs'), join(directory, 'link.mjs'));
  symlinkSync(outside, join(directory, 'linked'));
  for (const module of ['link', 'linked/far.mjs'])
    await assert.rejects(library.load(module), { code: 'PERMISSION_DENIED' });
  const malformed = [
    '../functions-other/far',
    'geo/../../functions-other/far',
    join(outside, 'far'),
    'node:fs',
    'a\0',
    'a\\b',
    '%2e%2e/x',
    '',
  ];
  for (const module of malformed) await assert.rejects(library.load(module), { code: 'INVALID_NAME' });
  for (const module of ['fs', 'geo']) await assert.rejects(library.load(module), { code: 'FUNCTION_NOT_FOUND' });
  await assert.rejects(new FunctionLibrary(undefined).load('far'), {
    code: 'UNSUPPORTED',
    message: /functions directory/,
  });
  assert.equal(globalThis.wasLoaded, undefined);
});

test('a module that is not a function with a result type is refused by name', async () => {
  const faults = [
    ['export default () => 1;', /returns/],
    ["export const returns = 'INT'; export default 1;", /must be a function/],
    [constant(1, 'WHOLE'), /WHOLE/],
    ["throw new Error('no licence');", /no licence/],
  ];
  for (const [index, [text, message]] of faults.entries()) {
    write(`bad${index}.mjs`, text);
    await assert.rejects(library.load(`bad${index}`), { code: 'EVALUATION_FAILED', message });
    await assert.rejects(evaluate(callOf(`bad${index}`)), { message: new RegExp(`function 'f'.*'bad${index}'`) });
  }
});

test('a changed file is loaded anew, but must keep its type', async () => {
  for (const value of [3, 44]) {
    write('live.mjs', constant(value));
    write('live-too.cjs', `module.exports = () => ${value}; module.exports.returns = 'INT';`);
    assert.deepEqual([await evaluate(callOf('live')), await evaluate(callOf('live-too'))], [value, value]);
  }
  write('live.mjs', constant(5, 'DOUBLE'));
  await assert.rejects(evaluate(callOf('live')), { code: 'TYPE_MISMATCH', message: /now returns DOUBLE, not INT/ });
});
