import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertPageIsCurrent } from '../../../test/support/generated-page.js';
import {
  byteSize,
  choice,
  list,
  parseFlags,
  port,
  required,
  text,
  toggle,
  withDefault,
  withVariables,
} from './flags.js';
import { reference, referenceHeading } from './testing/reference.js';

const flags = {
  ...withVariables({
    httpPort: withDefault(port(''), 80),
    servers: list('URL', ''),
    cacheBytes: byteSize(''),
    noSync: toggle(''),
  }),
  file: { ...text('FILE', ''), short: '-f' },
  format: choice(['table', 'json'], ''),
};
const parse = (words, env = {}) => parseFlags(flags, words, env);

test('a flag wins over its variable, and that over the default', () => {
  const env = { MILLRACE_HTTP_PORT: '81', MILLRACE_SERVERS: 'a, b', MILLRACE_NO_SYNC: '1', MILLRACE_FORMAT: 'json' };
  assert.deepEqual(parse(['--http-port=82', '-f', '-', '--cache-bytes', '2GiB'], env).values, {
    httpPort: 82,
    servers: ['a', 'b'],
    cacheBytes: 2 ** 31,
    noSync: true,
    file: '-',
    format: undefined,
  });
  assert.deepEqual([parse([], env).values.httpPort, parse([], { MILLRACE_HTTP_PORT: '' }).values.httpPort], [81, 80]);
});

test('comments, negative numbers and whatever follows -- are arguments', () => {
  assert.deepEqual(parse(['-- note\nSELECT 1', '--no-sync', '-5', '--', '--file']).args, [
    '-- note\nSELECT 1',
    '-5',
    '--file',
  ]);
});

test('a fault names the flag or the variable, and the fix', () => {
  assert.throws(() => parse(['--fromat', 'json']), /no flag --fromat; did you mean '--format'/);
  assert.throws(() => parse(['--format', 'xml']), /--format must be one of table, json, not 'xml'/);
  assert.throws(() => parse(['--file', '--no-sync']), /--file needs a value/);
  assert.throws(() => parse(['-f', 'a', '--file', 'b']), /given twice/);
  assert.throws(() => parse([], { MILLRACE_HTTP_PORT: '70000' }), /MILLRACE_HTTP_PORT must be .* 0 to 65535/);
  assert.throws(
    () => parseFlags(withVariables({ data: required(text('', '')) }), [], {}),
    /--data or MILLRACE_DATA is required/,
  );
});

test('the reference in docs/cli.md is current', async () => {
  const current = await reference();
  assertPageIsCurrent('cli.md', (old) => old.split(referenceHeading)[0] + current);
});
