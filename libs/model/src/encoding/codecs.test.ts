import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { hasCode } from '../errors.js';
import { anyType, orNull, scalarType, seeded, typedRows, valueOfType } from '../testing/arbitraries.js';
import { compareText, compareValues, identityOf } from '../values/compare.js';
import { rowWeigher, weightOf } from '../values/weight.js';
import { ByteReader, ByteWriter } from './bytes.js';
import { keyPartWriter } from './key-codec.js';
import { rowCodec, writeCodec } from './row-codec.js';

function encode(codec, value) {
  const out = new ByteWriter(1);
  codec.write(out, value);
  return out.written();
}

const rowsOf = (value) => typedRows(anyType(), value, { count: 1, columnsMax: 10 });

test('rows survive their encoding, and every shorter encoding is refused', () => {
  const property = fc.property(rowsOf(orNull), fc.nat(), ({ types, rows: [row] }, cut) => {
    const codec = rowCodec(types);
    const bytes = encode(codec, row);
    const reader = new ByteReader(bytes);
    assert.deepEqual(codec.read(reader), row);
    assert.equal(reader.at, bytes.length);
    assert.throws(() => codec.read(new ByteReader(bytes.subarray(0, cut % bytes.length))), { code: 'MALFORMED_BODY' });
  });
  fc.assert(property, seeded);
});

test('a write keeps apart the columns that are null and those that it does not name', () => {
  const partial = (type) => fc.option(orNull(type), { nil: undefined, freq: 3 });
  const property = fc.property(rowsOf(partial), fc.nat(5), ({ types, rows: [row] }, op) => {
    const codec = writeCodec(types);
    assert.deepEqual(codec.read(new ByteReader(encode(codec, { op, row }))), { op, row });
  });
  fc.assert(property, seeded);
});

test('a write to one of 2000 columns carries only that column', () => {
  const codec = writeCodec(Array(2000).fill({ kind: 'INT' }));
  const write = { op: 0, row: Array(2000).fill(undefined).with(1999, 7) };
  assert.equal(encode(codec, write).length, 5);
  assert.deepEqual(codec.read(new ByteReader(encode(codec, write))), write);
});

test('random bytes decode, or get a coded error', () => {
  const bytes = fc.oneof(
    fc.uint8Array({ maxLength: 60 }),
    fc.constant(Uint8Array.of(0, 2, ...Array(200).fill(0x80), 1)),
  );
  const property = fc.property(fc.array(anyType(), { minLength: 1 }), bytes, (types, input) => {
    try {
      return writeCodec(types).read(new ByteReader(input)).row.length === types.length;
    } catch (error) {
      return hasCode(error, 'MALFORMED_BODY');
    }
  });
  fc.assert(property, seeded);
});

test('integers around every power of two survive', () => {
  for (let bits = 0n; bits <= 130n; bits++) {
    for (const value of [-1n, 0n, 1n].flatMap((step) => [2n ** bits + step, step - 2n ** bits])) {
      const isVarint = value >= 0n && value < 2n ** 53n;
      const out = new ByteWriter(1);
      out.big(value);
      if (isVarint) out.varint(Number(value));
      const reader = new ByteReader(out.written());
      assert.equal(reader.big(), value);
      if (isVarint) assert.equal(reader.varint(), Number(value));
    }
  }
});

test('text of any length survives, and decoded bytes share no memory with their input', () => {
  for (const text of [31, 32, 33, 127, 128, 4096, 4097].flatMap((length) =>
    ['a', 'é', '€'].map((end) => 'a'.repeat(length - 1) + end),
  )) {
    const out = new ByteWriter(1);
    out.text(text);
    out.bytes(Buffer.of(1, 2));
    const reader = new ByteReader(out.written());
    const read = [reader.text(), reader.bytes()];
    out.buffer.fill(0);
    assert.deepEqual(read, [text, Buffer.of(1, 2)]);
  }
});

function keyBytes(types, row) {
  const out = new ByteWriter(1);
  for (const [index, type] of types.entries()) keyPartWriter(type)(out, row[index]);
  return out.written();
}

test('keys sort as their values do, and none is the start of another', () => {
  const property = fc.property(
    typedRows(scalarType, valueOfType, { count: 2, columnsMax: 3 }),
    fc.nat(2),
    ({ types, rows }, shared) => {
      const [left, right] = [rows[0], rows[1].map((value, index) => (index < shared ? rows[0][index] : value))];
      const [a, b] = [keyBytes(types, left), keyBytes(types, right)];
      const order = Math.sign(compareValues(left, right));
      assert.equal(Buffer.compare(a, b), order);
      assert.equal(b.subarray(0, a.length).equals(a), order === 0);
      assert.equal(identityOf(left) === identityOf(right), order === 0);
    },
  );
  fc.assert(property, { ...seeded, numRuns: 2000 });
});

test('floats order from minus infinity to NaN, with one zero', () => {
  const key = (value) => keyBytes([{ kind: 'DOUBLE' }], [value]).toString('hex');
  const ordered = [-Infinity, -1, -5e-324, 0, 5e-324, 1, Infinity, Number.NaN];
  assert.deepEqual(ordered.map(key), ordered.map(key).sort());
  assert.deepEqual(ordered.toReversed().sort(compareValues), ordered);
  assert.equal(key(-0), key(0));
  assert.equal(compareValues(null, -Infinity), -1);
  assert.throws(() => keyPartWriter({ kind: 'VARIANT' }), { code: 'INVALID_TABLE' });
});

test('text orders by its UTF-8 bytes', () => {
  const text = valueOfType({ kind: 'STRING', length: 2 });
  const property = fc.property(
    text,
    text,
    (a, b) => Math.sign(compareText(a, b)) === Buffer.compare(Buffer.from(a), Buffer.from(b)),
  );
  fc.assert(property, seeded);
});

test('the weight of a value follows its size', () => {
  assert.equal(weightOf([1, null, 'abc', Buffer.alloc(100), [2n]]), 4 + 8 + 8 + 7 + 104 + 12);
  assert.equal(weightOf([{ weight: 500 }]), 508);
});

test('a null ROW weighs as its fields do, in whatever it stands', () => {
  const row = {
    kind: 'ROW',
    fields: Array.from({ length: 100 }, (_, n) => ({ name: `f${n}`, type: { kind: 'INT' } })),
  };
  const weigh = rowWeigher([row, { kind: 'ARRAY', element: row }, { kind: 'MAP', key: { kind: 'INT' }, value: row }]);
  assert.equal(weigh([null, null, null]), 4 + 804 + 8 + 8);
  assert.equal(weigh([null, [null, null], [[1, null]]]), 4 + 804 + (4 + 2 * 804) + (4 + 4 + 8 + 804));
});
