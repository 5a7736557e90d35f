import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { MillraceError, quoted } from './errors.js';
import { checkName } from './names.js';
import { didYouMean, nearestName } from './suggest.js';
import { seeded } from './testing/arbitraries.js';
import { divideHalfUp } from './values/decimal.js';
import { floorDivide } from './values/temporal.js';
import { formatType } from './values/types.js';

test('division rounds halves away from zero, or down', () => {
  const small = fc.integer({ min: -50, max: 50 });
  const property = fc.property(small, small.filter(Boolean), (a, b) => {
    assert.equal(divideHalfUp(BigInt(a), BigInt(b)), BigInt(Math.sign(a / b) * Math.round(Math.abs(a / b))));
    assert.equal(floorDivide(BigInt(a), BigInt(Math.abs(b))), BigInt(Math.floor(a / Math.abs(b))));
  });
  fc.assert(property, seeded);
});

test('an error survives a trip through its body', () => {
  const error = new MillraceError('OVERLOADED', 'full', { column: 'a' }).within('row 3', { row: 3 });
  const body = { code: 'OVERLOADED', message: 'row 3: full', retryable: true, column: 'a', row: 3 };
  assert.deepEqual(MillraceError.fromBody(error.toBody()).toBody(), body);
  assert.equal(MillraceError.from(error), error);
  assert.equal(MillraceError.from(new TypeError('odd')).code, 'INTERNAL');
});

test('long text is cut in messages, never inside a character', () => {
  const cut = quoted(`a${'😀'.repeat(500)}`);
  assert.ok(cut.length < 210 && cut.isWellFormed());
});

test('names are single subject tokens', () => {
  for (const name of ['a', 'A-b_9', '_x', 'x'.repeat(200)]) checkName('table', name);
  for (const name of ['', 'a.b', 'a b', '*', '>', 'a\n', '__own', 'é', 'x'.repeat(201)]) {
    assert.throws(() => checkName('table', name), { code: 'INVALID_NAME' });
  }
});

test('the nearest name is suggested only when it is near', () => {
  const names = ['id', 'price', 'prices', 'order_total'];
  assert.equal(nearestName('pirce', names), 'price');
  assert.equal(nearestName('PRICES', names), 'prices');
  assert.equal(nearestName('orderTotal', names), 'order_total');
  assert.equal(didYouMean('ID', names), "; did you mean 'id'?");
  for (const name of ['ix', 'colour', 'x'.repeat(100_000)]) assert.equal(didYouMean(name, names), '');
});

test('types are spelt as SQL', () => {
  const fields = [{ name: 'a`b', type: { kind: 'ARRAY', element: { kind: 'BYTES', length: 4, notNull: true } } }];
  const type = { kind: 'MAP', key: { kind: 'STRING', length: 3 }, value: { kind: 'ROW', fields } };
  assert.equal(formatType(type), 'MAP<VARCHAR(3), ROW<`a``b` ARRAY<VARBINARY(4) NOT NULL>>>');
});
