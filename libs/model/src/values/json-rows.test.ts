import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { parseJson } from './json.js';
import { JsonRowScanner } from './json-rows.js';

const names = ['id', 'i', 'id2', 'naïve', 'a"b', '__proto__', '7', ''];
const scanner = new JsonRowScanner(names);
const utf8 = new TextDecoder('utf-8', { fatal: true });
const membersOf = (row) => names.map((name) => (Object.hasOwn(row, name) ? row[name] : undefined));

/** Whatever the scanner gives must be what `parseJson` gives. Returns whether it gave anything. */
function agrees(bytes) {
  const [row, rows] = [scanner.row(bytes), scanner.rows(bytes)];
  if (!row && !rows) return false;
  const parsed = parseJson(utf8.decode(bytes));
  assert.equal(Array.isArray(parsed), rows !== undefined);
  for (const each of [parsed].flat()) assert.ok(Object.keys(each).every((name) => names.includes(name)));
  assert.deepEqual(rows ?? [row], [parsed].flat().map(membersOf));
  return true;
}

const space = fc.constantFrom('', '', '', ' ', '\n', '\t\r ');
const spaced = (text) => fc.tuple(space, text, space).map((parts) => parts.join(''));
const numbers = fc.oneof(
  fc.stringMatching(/^-?(0|[1-9]\d{0,20})(\.\d{1,18})?([eE][+-]?\d{1,3})?$/),
  fc.stringMatching(/^-?(0|[1-9]\d{0,8})\.\d{1,8}$/),
  fc.double({ noNaN: true, noDefaultInfinity: true }).map(String),
);
const strings = fc.oneof(fc.string({ maxLength: 50, size: 'max' }), fc.string({ unit: 'binary' })).map(JSON.stringify);
const values = fc.oneof(
  numbers,
  strings,
  fc.json({ maxDepth: 2 }),
  fc.constantFrom('"\\ud800"', '[1e400,{"}":"\\\\"}]'),
);
const member = fc.tuple(
  spaced(fc.constantFrom(...names.map((name) => JSON.stringify(name)), '"\\u0069d"')),
  spaced(values),
);
const object = fc
  .array(member, { minLength: 1, maxLength: names.length })
  .map((members) => `{${members.map((pair) => pair.join(':'))}}`);
const body = spaced(
  fc.oneof(
    object,
    fc.array(spaced(object), { minLength: 1, maxLength: 3 }).map((rows) => `[${rows}]`),
  ),
);

test('rows of known columns are scanned to the values that parseJson gives', () => {
  fc.assert(
    fc.property(body, (text) => agrees(Buffer.from(text))),
    { seed: 1, numRuns: 1500 },
  );
});

test('a damaged body is given up, unless it is still JSON and scanned rightly', () => {
  const byte = fc.oneof(fc.nat(255), fc.constantFrom(...Buffer.from('"\\,:.-+0eE{}[] ')));
  const harm = fc.tuple(fc.nat(), fc.nat(2), fc.array(byte, { maxLength: 2 }), fc.nat(9));
  fc.assert(
    fc.property(body, harm, (text, [place, removed, added, cuts]) => {
      const bytes = [...Buffer.from(text)];
      bytes.splice(place % bytes.length, cuts === 0 ? bytes.length : removed, ...added);
      agrees(Buffer.from(bytes));
    }),
    { seed: 2, numRuns: 3000 },
  );
});

test('what is no row of these columns is given up', () => {
  const numbers = ['01', '-', '1.', '.5', '-.5', '1.2.3', '1e', '+1', '1-1', '00.5', 'tru', 'nul', 'NaN'];
  const bodies = [
    '',
    '{}',
    '[]',
    '5',
    '[5]',
    '{"other":1}',
    '{"id":1,}',
    '{"id":1}{"id":2}',
    '[{"id":1},]',
    '{"id":"\n"}',
  ];
  for (const text of [...bodies, ...numbers.map((number) => `{"id":${number}}`)])
    assert.equal(agrees(Buffer.from(text)), false, text);
  assert.equal(agrees(Buffer.from('{"id":"\xff"}', 'latin1')), false);
});

test('a body that would expand to much is given up', () => {
  const rows = (count) => Buffer.from(JSON.stringify(Array(count).fill({ id: 1 })));
  assert.equal(scanner.rows(rows(16_384)).length, 16_384);
  assert.equal(scanner.rows(rows(16_385)), undefined);
});
