import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { DOUBLE } from '../expr/typing.js';
import { plainCall } from '../steps.js';
import { nearestDouble } from './exact-sum.js';
import { foldFactory } from './registry.js';

const seeded = { seed: 11, numRuns: 2000 };
const double = fc.double().map((value) => value + 0);

function fold(name, values, removed = []) {
  const moments = foldFactory(plainCall(name, [], DOUBLE))();
  for (const value of [...removed, ...values]) moments.add(value);
  for (const value of removed) moments.remove(value);
  return moments.result();
}

test('a sum of two is what the hardware rounds it to, whatever was added and taken back', () => {
  const agrees = (a, b, others) => assert.equal(fold('SUM', [a, b], others), a + b);
  fc.assert(fc.property(double, double, fc.array(double), agrees), seeded);
});

test('a quotient is what the hardware rounds it to', () => {
  const agrees = (a, b) => assert.equal(nearestDouble(BigInt(a), 0, BigInt(b)), a / b);
  fc.assert(fc.property(fc.maxSafeInteger(), fc.integer({ min: 1 }), agrees), seeded);
  fc.assert(
    fc.property(double, (a) => assert.equal(fold('AVG', [a, 0, 0]), a / 3)),
    seeded,
  );
});

test('nothing is lost on the way', () => {
  assert.equal(fold('SUM', new Array(10).fill(0.1)), 1);
  assert.equal(fold('AVG', [Number.MAX_VALUE, Number.MAX_VALUE]), Number.MAX_VALUE);
  assert.equal(fold('VAR_SAMP', [1e15 + 1, 1e15 + 2, 1e15 + 3], [1e-300]), 1);
  assert.equal(fold('STDDEV_POP', [-3, 3]), 3);
  assert.equal(fold('VAR_POP', [1, Number.POSITIVE_INFINITY]), Number.NaN);
  assert.deepEqual([fold('VAR_SAMP', [1]), fold('SUM', [], [1])], [null, null]);
});
