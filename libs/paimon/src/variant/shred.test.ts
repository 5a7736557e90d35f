import assert from 'node:assert/strict';
import { test } from 'node:test';
import { seededRandom } from '../../../../test/support/random.js';
import { assemble, shred } from './shred.js';
import { shredder } from './templates.js';

const newShredding = () => ({
  fields: [
    ['a.(', { type: 'BIGINT' }],
    [
      'b"\\',
      {
        fields: [
          ['$&', { type: 'VARCHAR' }],
          ['on', { type: 'BOOLEAN' }],
        ],
      },
    ],
    ['x', { type: 'DOUBLE' }],
  ],
});

const spellings = [
  ['7', '0', '-0', '-12', '3000000000', '999999999999999', '9007199254740993', '1.0', '1e3', 'null', '"7"'],
  ['"a"', '""', '"é,}"', '"a\\"b"', '"\\u0041"', '"😀"', '"\ud800"', '"\\n"', '"\ufeff"', 'null', '1'],
  ['true', 'false', 'null', '[]'],
  ['0.5', '3', '-0', '1.50', '1e-7', '1e+300', '0.30000000000000004', '9007199254740992', '1e999', 'null'],
];

test('a document that fits a template gets the cells and flags that parsing gives it', () => {
  const random = seededRandom(3);
  for (let round = 0; round < 50; round++) {
    const [parsed, matched] = [newShredding(), newShredding()];
    const fast = shredder(matched);
    for (let row = 0; row < 40; row++) {
      const [a, text, on, x] = spellings.map((each) => (random.chance(0.8) ? each[0] : random.pick(each)));
      const members = [`"a.(":${a}`, `"b\\"\\\\":{"$&":${text},"on":${on}}`, `"x":${x}`];
      const others = [
        members.toReversed(),
        members.slice(1),
        [...members, '"y":null'],
        [`"ab(":${a}`, ...members.slice(1)],
      ];
      const doc = `{${random.chance(0.8) ? members : random.pick(others)}}`;
      assert.deepEqual([fast(doc), matched], [shred(doc, parsed), parsed], doc);
    }
  }
});

test('headers of every width are encoded', () => {
  const members = (count) =>
    Object.fromEntries(Array.from({ length: count }, (_, index) => [`k${index}`, -(index ** 3)]));
  for (const size of [0, 63, 64, 255, 256, 70_000]) {
    const text = JSON.stringify([members(size), 'é'.repeat(size), 'e'.repeat(size), Array(size).fill(-129)]);
    const { cells, isExact } = shred(text, undefined);
    assert.ok(isExact && assemble(cells, undefined) === text, `size ${size}`);
  }
});
