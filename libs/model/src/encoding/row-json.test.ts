import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { anyType, orNull, seeded, typedRows } from '../testing/arbitraries.js';
import { stringifyJson } from '../values/json.js';
import { rowPresenter } from '../values/to-plain.js';
import { ByteReader, ByteWriter } from './bytes.js';
import { rowCodec } from './row-codec.js';
import { rowJsonWriter } from './row-json.js';

function check(types, rows) {
  const fields = types.map((type, index) => ({ name: `c"${index}é`, type }));
  const [encoded, out, write] = [new ByteWriter(), new ByteWriter(), rowJsonWriter(fields)];
  for (const row of rows) rowCodec(types).write(encoded, row);
  const input = new ByteReader(encoded.written());
  for (const _ of rows) write(input, out);
  assert.equal(out.written().toString(), rows.map((row) => stringifyJson(rowPresenter(fields)(row))).join(''));
  assert.equal(input.at, input.end);
}

test('an encoded row becomes the JSON of its presented values', () => {
  fc.assert(
    fc.property(typedRows(anyType(), orNull, { count: 3, columnsMax: 10 }), ({ types, rows }) => check(types, rows)),
    seeded,
  );
});

test('integers keep every digit around each power of ten and of two', () => {
  const powers = [10n, 2n].flatMap((base) => Array.from({ length: 64 }, (_, power) => base ** BigInt(power)));
  const near = powers.flatMap((power) => [power - 1n, power, -power, -power - 1n, 1n - power]);
  const within = (bits) => near.filter((value) => BigInt.asIntN(bits, value) === value);
  check(
    [{ kind: 'BIGINT' }],
    within(64).map((value) => [value]),
  );
  check(
    [{ kind: 'INT' }],
    within(32).map((value) => [Number(value)]),
  );
});
