import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { seeded, valueOfType } from '../testing/arbitraries.js';
import { parseDecimal } from './decimal.js';
import { rowUpgrader, widening } from './evolve.js';
import { rangeChecker } from './range-check.js';
import { formatType } from './types.js';

const decimal = (precision, scale) => ({ kind: 'DECIMAL', precision, scale });
const types = [
  ...['BOOLEAN', 'TINYINT', 'SMALLINT', 'INT', 'BIGINT', 'FLOAT', 'DOUBLE', 'DATE', 'STRING', 'BYTES'].map((kind) => ({
    kind,
  })),
  ...[decimal(2, 0), decimal(3, 0), decimal(9, 0), decimal(10, 0), decimal(12, 2), decimal(18, 0), decimal(38, 19)],
  ...['CHAR', 'STRING', 'BINARY'].flatMap((kind) => [2, 5].map((length) => ({ kind, length }))),
  ...['TIME', 'TIMESTAMP', 'TIMESTAMP_LTZ'].flatMap((kind) => [0, 6].map((precision) => ({ kind, precision }))),
];

/** The same for equal values, whatever their types. */
function meaning(type, value) {
  if (type.kind === 'DATE') return BigInt(value) * 86_400_000_000_000n;
  if (type.kind === 'DECIMAL') return value * 10n ** BigInt(40 - type.scale);
  const isWhole = type.kind === 'BIGINT' || Number.isInteger(value);
  return isWhole ? parseDecimal(String(BigInt(value)), 40) : value;
}

test('widening keeps every value, and two widenings equal one', () => {
  for (const from of types) {
    const values = fc.sample(valueOfType(from), { ...seeded, numRuns: 50 });
    for (const to of types.filter((type) => widening(from, type))) {
      const widened = values.map(widening(from, to)).map(rangeChecker(to));
      const label = `${formatType(from)} to ${formatType(to)}`;
      assert.deepEqual(
        widened.map((value) => meaning(to, value)),
        values.map((value) => meaning(from, value)),
        label,
      );
      for (const last of types.filter((type) => widening(to, type))) {
        assert.deepEqual(values.map(widening(from, last)), widened.map(widening(to, last)), label);
      }
    }
  }
});

test('what could lose a value is no widening', () => {
  const row = (name) => ({ kind: 'ROW', fields: [{ name, type: { kind: 'INT' } }] });
  for (const [from, to] of [
    [{ kind: 'BIGINT' }, { kind: 'INT' }],
    [{ kind: 'BIGINT' }, { kind: 'DOUBLE' }],
    [{ kind: 'INT' }, { kind: 'FLOAT' }],
    [{ kind: 'INT' }, { kind: 'INT', notNull: true }],
    [decimal(10, 2), decimal(10, 3)],
    [{ kind: 'STRING' }, { kind: 'STRING', length: 9 }],
    [
      { kind: 'TIMESTAMP', precision: 3 },
      { kind: 'TIMESTAMP_LTZ', precision: 3 },
    ],
    [row('a'), row('b')],
  ]) {
    assert.equal(widening(from, to), undefined, formatType(to));
  }
});

test('widening reaches into nested values', () => {
  const nested = (kind) => ({
    kind: 'MAP',
    key: { kind },
    value: { kind: 'ARRAY', element: { kind: 'ROW', fields: [{ name: 'a', type: { kind } }] } },
  });
  const convert = widening(nested('INT'), nested('BIGINT'));
  assert.deepEqual(
    convert([
      [1, [[2], null, [null]]],
      [3, null],
    ]),
    [
      [1n, [[2n], null, [null]]],
      [3n, null],
    ],
  );
});

test('rows are upgraded by column id', () => {
  const column = (id, kind) => ({ id, name: 'any', type: { kind } });
  const from = [column(0, 'INT'), column(1, 'INT'), column(2, 'INT')];
  const to = [column(3, 'INT'), column(2, 'BIGINT'), column(0, 'BIGINT')];
  assert.deepEqual(rowUpgrader(from, to, null)([null, 6, 7]), [null, 7n, null]);
  assert.deepEqual(rowUpgrader(from, to, undefined)([null, 6, undefined]), [undefined, undefined, null]);
});
