import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { hasCode } from '../errors.js';
import { orNull, scalarType, seeded, typedRows } from '../testing/arbitraries.js';
import { ByteReader } from './bytes.js';
import { RowArena } from './encoded-row.js';
import { rowCodec, writeCodec } from './row-codec.js';
import { OverlayRule, RowOverlay } from './row-overlay.js';
import { writeScanner } from './write-scanner.js';

const arena = new RowArena();
const bytesOf = ({ buffer, start, end }) => buffer.subarray(start, end);

function encode(codec, value) {
  codec.write(arena.open(), value);
  return arena.close();
}

function laidOver(types, nullClears, before, { encoded, isFull }) {
  const rules = types.map(() => (nullClears ? OverlayRule.set : OverlayRule.setNonNull));
  return { named: new RowOverlay(types, rules).write(arena.open(), before, encoded, isFull), after: arena.close() };
}

const cases = typedRows(scalarType, (type) => fc.option(orNull(type), { nil: undefined, freq: 3 }), {
  count: 2,
  columnsMax: 12,
});

test('a write that is laid over a row as bytes gives the bytes of the merged row', () => {
  const property = fc.property(cases, fc.boolean(), fc.boolean(), ({ types, rows: [old, row] }, isNew, nullClears) => {
    const rows = rowCodec(types);
    const stored = old.map((value) => (isNew ? null : (value ?? null)));
    const input = new ByteReader(bytesOf(encode(writeCodec(types), { op: 0, row })));
    const scanned = writeScanner(types, [0])(input);
    assert.equal(input.at, input.end);
    assert.deepEqual(scanned.row[0], row[0]);
    const before = isNew ? null : encode(rows, stored);
    const { named, after } = laidOver(types, nullClears, before, scanned);
    const isSet = (value) => value !== undefined && (nullClears || value !== null);
    const merged = row.map((value, index) => (isSet(value) ? value : stored[index]));
    assert.deepEqual(bytesOf(after), bytesOf(encode(rows, merged)));
    assert.equal(named, row.filter((value) => value !== undefined).length);
  });
  fc.assert(property, seeded);
});

test('whatever bytes a client sends, the scanner takes what the decoder takes, and for the same row', () => {
  const attempt = (read) => {
    try {
      return read();
    } catch (error) {
      assert.ok(hasCode(error, 'MALFORMED_BODY') || error instanceof RangeError, error);
      return undefined;
    }
  };
  const damage = fc.array(fc.tuple(fc.nat(), fc.constantFrom(0, 1, 2, 4, 0x7f, 0x80, 0xc3, 0xff)), { maxLength: 3 });
  const property = fc.property(cases, damage, ({ types, rows: [row] }, changes) => {
    const bytes = Buffer.from(bytesOf(encode(writeCodec(types), { op: 0, row })));
    for (const [place, byte] of changes) bytes[place % bytes.length] = byte;
    const [first, second] = [new ByteReader(bytes), new ByteReader(bytes)];
    const [decoded, scanned] = [
      attempt(() => writeCodec(types).read(first)),
      attempt(() => writeScanner(types, [])(second)),
    ];
    assert.equal(scanned === undefined, decoded === undefined);
    if (!scanned) return;
    assert.equal(second.at, first.at);
    if (!scanned.encoded) return assert.deepEqual(scanned, decoded);
    const stored = rowCodec(types).read(new ByteReader(bytesOf(laidOver(types, true, null, scanned).after)));
    assert.deepEqual(
      stored,
      decoded.row.map((value) => value ?? null),
    );
  });
  fc.assert(property, { ...seeded, numRuns: 1000 });
});

test('an integer that may be out of range is decoded, and text that is not UTF-8 is never left encoded', () => {
  const types = [{ kind: 'BIGINT' }, { kind: 'STRING' }];
  const scan = (bytes) => writeScanner(types, [])(new ByteReader(bytes));
  assert.equal(scan(bytesOf(encode(writeCodec(types), { op: 0, row: [2n ** 63n, 'a'] }))).row[0], 2n ** 63n);
  assert.deepEqual(scan(Buffer.of(0, 4, 1, 0xff, 0)), { op: 0, row: [undefined, '\ufffd'] });
});

test('rows of an arena stay as they are while it moves on', () => {
  const rows = [1, 70_000, 3000, 62_000, 5].map((length, index) => {
    arena.open().raw(Buffer.alloc(9, 0xff));
    arena.open().raw(Buffer.alloc(length, index));
    return [arena.close(), Buffer.alloc(length, index)];
  });
  for (const [row, expected] of rows) assert.deepEqual(bytesOf(row), expected);
});

test('rows that are dropped leave no gap in an arena, however large they were', () => {
  const own = new RowArena();
  const add = (length, byte) => {
    own.open().raw(Buffer.alloc(length, byte));
    return own.close();
  };
  const kept = [10, 62_000, 200_000, 10].map((length, index) => {
    const row = add(3, index);
    add(length, 0xff);
    add(length, 0xff);
    own.dropAfter(row);
    return row;
  });
  assert.ok(kept.every(({ buffer }) => buffer === kept[0].buffer));
  assert.deepEqual([...kept[0].buffer.subarray(0, 12)], [0, 0, 0, 1, 1, 1, 2, 2, 2, 3, 3, 3]);
});
