import assert from 'node:assert/strict';
import { test } from 'node:test';
import {
  ByteReader,
  currentSchema,
  RowArena,
  RowOverlay,
  rowCodec,
  typesOf,
  WriteOp,
  writeCodec,
  writeScanner,
} from '@millrace/model';
import fc from 'fast-check';
import { createMerger, overlayOf } from './index.js';
import { BIGINT, INT, keyedTable, STRING } from './testing/tables.js';

const around = (...edges) =>
  fc.tuple(fc.constantFrom(0n, ...edges), fc.bigInt(0n, 3n), fc.boolean()).map(([edge, less, isNegative]) => {
    return isNegative ? less - edge : edge - less;
  });
const longs = around(64n, 2n ** 31n, 2n ** 51n, 2n ** 52n + 1n, 2n ** 53n, 2n ** 63n - 1n);
const kinds = [
  [{ kind: 'TINYINT' }, around(64n, 127n).map(Number), ['sum', 'min']],
  [INT, around(2n ** 30n, 2n ** 31n - 1n).map(Number), ['sum', 'max']],
  [BIGINT, longs, ['sum', 'min', 'max', 'last_value']],
  [{ kind: 'DECIMAL', precision: 4, scale: 1 }, around(5000n, 9999n), ['sum', 'max']],
  [{ kind: 'DECIMAL', precision: 30, scale: 2 }, longs, ['sum', 'min']],
  [{ kind: 'TIMESTAMP', precision: 6 }, around(1_800_000_000_000_000n).map((micros) => micros * 1000n), ['min', 'max']],
  [{ kind: 'DOUBLE' }, fc.constantFrom(0, -0, 0.1, -2.5, 1e308, Number.NaN, -Infinity), ['sum']],
  [STRING, fc.string(), ['last_value', 'last_non_null_value']],
];
const column = fc.constantFrom(
  ...kinds.flatMap(([type, values, names]) => names.map((name) => ({ type, values, name }))),
);
const cases = fc.array(column, { minLength: 1, maxLength: 9 }).chain((columns) => {
  const cells = columns.map(({ values }) =>
    fc.oneof({ weight: 6, arbitrary: values }, fc.constantFrom(null, undefined)),
  );
  return fc.tuple(fc.constant(columns), fc.array(fc.tuple(fc.constant(1), ...cells), { minLength: 2, maxLength: 5 }));
});

function tableOf(columns) {
  const functions = columns.map(({ name }, index) => [`fields.c${index}.aggregate-function`, name]);
  const types = Object.fromEntries(columns.map(({ type }, index) => [`c${index}`, type]));
  return keyedTable(types, { 'merge-engine': 'aggregation', ...Object.fromEntries(functions) });
}

test("folding on bytes gives the engine's row, or leaves the write to it", () => {
  const arena = new RowArena();
  const encode = (codec, value) => {
    codec.write(arena.open(), value);
    return arena.close();
  };
  const readerOf = ({ buffer, start, end }) => new ByteReader(buffer.subarray(start, end));
  let folded = 0;
  const property = fc.property(cases, ([columns, rows]) => {
    const table = tableOf(columns);
    const types = typesOf(currentSchema(table).columns);
    const [overlay, stored] = [new RowOverlay(types, overlayOf(table).rules), rowCodec(types)];
    let held = null;
    for (const row of rows) {
      const write = { op: WriteOp.upsert, row };
      const { encoded, isFull } = writeScanner(types, [])(readerOf(encode(writeCodec(types), write)));
      const before = held && encode(stored, held);
      const isFolded = overlay.write(arena.open(), before, encoded, isFull) !== undefined;
      const after = arena.close();
      try {
        held = createMerger(table).merge(held, write);
      } catch (error) {
        assert.ok(error.code === 'OUT_OF_RANGE' && !isFolded, error);
      }
      if (isFolded) assert.deepEqual(stored.read(readerOf(after)), held);
      if (isFolded && before) folded++;
    }
  });
  fc.assert(property, { seed: 15, numRuns: 600 });
  assert.ok(folded > 300, `only ${folded} writes were folded`);
});

test('a table with any other function has no overlay', () => {
  for (const [type, name] of [
    [INT, 'product'],
    [STRING, 'max'],
    [{ kind: 'FLOAT' }, 'sum'],
    [INT, 'first_value'],
  ])
    assert.equal(overlayOf(tableOf([{ type, name }])), undefined);
});
