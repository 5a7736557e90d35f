import assert from 'node:assert/strict';
import { test } from 'node:test';
import { hasCode, WriteOp, weightOf } from '@millrace/model';
import fc from 'fast-check';
import { createMerger, decodeBitmap32, encodeBitmap32, RoaringBitmap32, validateBitmap32 } from '../index.js';
import { BYTES, keyedTable } from '../testing/tables.js';
import { decodeBitmap64, encodeBitmap64 } from './bitmap.js';
import { validateBitmap64 } from './portable-format.js';

const seeded = { seed: 11, numRuns: 200 };
const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const bytesOf = (members) => encodeBitmap32(new RoaringBitmap32(members));
const spread = (count, step, from = 0) => Array.from({ length: count }, (_, index) => from + index * step);
const upsert = (bytes) => ({ op: WriteOp.upsert, row: [1, bytes] });
const merger = (name = 'rbm32') =>
  createMerger(keyedTable({ bits: BYTES }, { 'merge-engine': 'aggregation', 'fields.bits.agg': name }));

/** Bitmaps with array, bitset and run containers. */
const anyBitmap = fc
  .array(fc.tuple(fc.constantFrom(1, 30, 4096, 4097), fc.constantFrom(1, 3), fc.nat(500_000)), { maxLength: 6 })
  .map((parts) => new RoaringBitmap32(parts.flatMap((part) => spread(...part))));

test('what the library writes is valid, with or without runs', () => {
  const property = fc.property(anyBitmap, (bitmap) => {
    for (const bytes of [bitmap.serialize('portable'), encodeBitmap32(bitmap)]) {
      assert.ok(decodeBitmap32(new Uint8Array(bytes)).isEqual(bitmap));
    }
  });
  fc.assert(property, seeded);
  validateBitmap32(encodeBitmap32(RoaringBitmap32.fromRange(0, 2 ** 32)));
});

test('damaged bytes are refused, or are still a sound bitmap', () => {
  const property = fc.property(anyBitmap, fc.nat(), fc.nat(7), (bitmap, place, bit) => {
    const bytes = Buffer.from(encodeBitmap32(bitmap));
    assert.throws(() => validateBitmap32(bytes.subarray(0, place % bytes.length)), { code: 'TYPE_MISMATCH' });
    bytes[place % Math.min(bytes.length, place % 2 ? 60 : bytes.length)] ^= 1 << bit;
    try {
      const decoded = decodeBitmap32(bytes);
      const members = decoded.toArray();
      return members.length === decoded.size && members.every((member, at) => at === 0 || member > members[at - 1]);
    } catch (error) {
      return hasCode(error, 'TYPE_MISMATCH');
    }
  });
  fc.assert(property, seeded);
});

test('each kind of unsound bitmap is named', () => {
  for (const [bytes, message] of [
    ['', /end too early/],
    ['00000000 00000000', /cookie/],
    ['3a300000 ffffffff', /end too early/],
    ['3a300000 00000000 00', /more bytes/],
    ['3a300000 01000000 00000100 10000000 28000300', /values are out of order/],
    ['3a300000 01000000 00000100 11000000 03002800', /offset/],
    ['3a300000 02000000 01000000 01000000 18000000 1a000000 0100 0100', /containers are out of order/],
    ['3b300000 01 00000100 0100 ffff0100', /leaves its container/],
    ['3b300000 01 00000300 0200 00000100 01000100', /runs touch/],
    ['3b300000 01 00000000 0000', /wrong count/],
    [`3a300000 01000000 00000010 10000000 ${'00'.repeat(8192)}`, /wrong count/],
  ]) {
    assert.throws(() => validateBitmap32(hex(bytes)), { code: 'TYPE_MISMATCH', message });
  }
});

test('64-bit bitmaps use the portable format', () => {
  const low = '3a300000 01000000 00000000 10000000 0500';
  const bytes = hex(`02000000 00000000 00000000 ${low} 07000000 ${low}`);
  const halves = new Map([7, 3, 0].map((high) => [high, new RoaringBitmap32(high === 3 ? [] : [5])]));
  assert.deepEqual(encodeBitmap64(halves), bytes);
  assert.deepEqual(
    [...decodeBitmap64(bytes)].map(([high, part]) => [high, part.toArray()]),
    [
      [0, [5]],
      [7, [5]],
    ],
  );
  for (const bad of [low, 'ffffffff ffffffff', `02000000 00000000 07000000 ${low} 07000000 ${low}`]) {
    assert.throws(() => validateBitmap64(hex(bad)), { code: 'TYPE_MISMATCH' });
  }
});

test('a settled union is portable and run-optimised', () => {
  const { merge, settle } = merger();
  const union = (...sets) => settle(sets.reduce((row, set) => merge(row, upsert(bytesOf(set))), null));
  assert.deepEqual(union([3, 40], [40, 700])[1], hex('3a300000 01000000 00000200 10000000 0300 2800 bc02'));
  const dense = union(spread(5000, 2), spread(5000, 2, 1));
  assert.deepEqual(dense[1], hex('3b300000 01 00000f27 0100 00000f27'));
  assert.equal(settle(dense), dense);
});

test('bytes that are no bitmap fail in merge, written or stored, so that settle cannot', () => {
  const { merge } = merger();
  const fault = { code: 'TYPE_MISMATCH', details: { column: 'bits' } };
  assert.throws(() => merge(null, upsert(hex('01'))), fault);
  assert.throws(() => merge([1, hex('01')], upsert(bytesOf([1]))), fault);
  assert.throws(() => merge([1, null], { op: WriteOp.assign, row: [1, hex('01')] }), fault);
});

test('a hot bitmap is decoded once, serialised once a commit, and safe to roll back to', (t) => {
  const { merge, settle } = merger();
  const inputs = spread(100, 3, 1).map((member) => bytesOf([member]));
  const commits = [[1, bytesOf(spread(3000, 3))]];
  const decodes = t.mock.method(RoaringBitmap32, 'deserialize');
  for (let commit = 0; commit < 10; commit++) {
    const batch = inputs.slice(10 * commit, 10 * commit + 10);
    const merged = batch.reduce((row, bytes) => merge(row, upsert(bytes)), commits.at(-1));
    assert.ok(!(merged[1] instanceof Uint8Array));
    commits.push(settle(merged));
  }
  assert.equal(decodes.mock.calls.filter(({ arguments: [bytes] }) => bytes.length > 1000).length, 1);
  for (const [commit, row] of commits.entries()) {
    assert.equal(decodeBitmap32(settle(merge(row, upsert(bytesOf([2]))))[1]).size, 3001 + 10 * commit);
  }
});

for (const name of ['rbm32', 'rbm64']) {
  test(`${name}: the weight of a union stays near its size however often inputs repeat`, () => {
    const { merge, settle } = merger(name);
    const encode = (members) =>
      name === 'rbm32' ? bytesOf(members) : encodeBitmap64(new Map([[9, new RoaringBitmap32(members)]]));
    const repeated = encode(spread(10_000, 40));
    const rows = [merge(null, upsert(repeated))];
    for (let count = 1; count <= 60; count++)
      rows.push(merge(merge(rows.at(-1), upsert(repeated)), upsert(encode([40 * count + 1]))));
    for (const [count, row] of [...rows.entries()].reverse()) {
      const bytes = settle(row)[1];
      assert.deepEqual(bytes, encode([...spread(10_000, 40), ...spread(count, 40, 41)]));
      assert.ok(weightOf(row) >= bytes.length && weightOf(row) < 1.25 * bytes.length + 70_000);
    }
  });
}

test('a union of small bitmaps has the bytes that the library gives', () => {
  const member = fc
    .tuple(fc.constantFrom(0, 65_530, 2 ** 31, 2 ** 32 - 13), fc.nat(12))
    .map(([from, step]) => from + step);
  const members = fc.array(member, { maxLength: 25, size: 'max' });
  const { merge, settle } = merger();
  const property = fc.property(members, members, (left, right) => {
    const [, united] = settle(merge([1, bytesOf(left)], upsert(bytesOf(right))));
    assert.deepEqual(decodeBitmap32(united).toArray(), new RoaringBitmap32([...left, ...right]).toArray());
    // Where runs and an array take the same room, the library keeps whichever it had.
    const hasRuns = [left, right].some((each) => bytesOf(each)[0] === 0x3b);
    if (!hasRuns) assert.deepEqual(united, bytesOf([...left, ...right]));
  });
  fc.assert(property, { ...seeded, numRuns: 2000 });
});
