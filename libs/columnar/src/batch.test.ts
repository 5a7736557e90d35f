import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ByteWriter, nanosMax, nanosMin, rowCodec } from '@millrace/model';
import fc from 'fast-check';
import { batchCodec, batchPruner, RowRun } from './index.js';
import { compressions, everyType, tables } from './testing/tables.js';

const damaged = { code: 'DATA_DAMAGED' };

function assertRoundTrip(types, rows) {
  const codec = batchCodec(types);
  for (const compression of compressions) assert.deepEqual(codec.decode(codec.encode(rows, compression)), rows);
  const [run, stored] = [new RowRun(new ByteWriter()), rowCodec(types)];
  for (const row of rows) stored.write(run.next(), row);
  assert.deepEqual(RowRun.of(types, run.out.written()).starts, run.starts);
  assert.deepEqual(codec.transcode(run, 'none'), codec.encode(rows, 'none'));
  const odd = [...types.keys()].filter((index) => index % 2 === 1);
  for (const keep of [[], odd, odd.toReversed()])
    assert.deepEqual(codec.transcode(run, 'none', keep), pruneBatch(codec.encode(rows, 'none'), types, keep));
}

const pruneBatch = (batch, types, keep) => batchPruner(types, keep)(batch);

test('rows of random types round-trip', () => {
  const property = fc.property(tables, ({ types, rows }) => assertRoundTrip(types, rows));
  fc.assert(property, { seed: 1, numRuns: 150 });
  const { types, rows } = everyType();
  assertRoundTrip(types, rows);
});

test('extreme values round-trip', () => {
  const nines = 10n ** 38n - 1n;
  const cases = [
    [{ kind: 'DOUBLE' }, [-0, Number.NaN, Number.NEGATIVE_INFINITY, Number.MIN_VALUE]],
    [{ kind: 'BIGINT' }, [2n ** 63n - 1n, -(2n ** 63n), 2n ** 31n, -(2n ** 27n) - 1n, 2n ** 34n, -1n]],
    [{ kind: 'INT' }, [2 ** 31 - 1, -(2 ** 31)]],
    [{ kind: 'FLOAT' }, [-0, Number.NaN, Number.POSITIVE_INFINITY]],
    [{ kind: 'DECIMAL', precision: 38, scale: 0 }, [nines, -nines, 2n ** 63n, -(2n ** 63n) - 1n, 2n ** 64n, -1n]],
    [{ kind: 'TIMESTAMP', precision: 9 }, [nanosMin, nanosMax, -1n]],
    [{ kind: 'TIMESTAMP', precision: 6 }, [nanosMin, nanosMax - 999n, -1000n]],
    [{ kind: 'STRING' }, ['', '\0', '\ufeffa', 'a😀', 'é'.repeat(5000)]],
  ];
  for (const [type, values] of cases) {
    const rows = [...values, null].map((value) => [value]);
    assertRoundTrip([type], rows);
  }
});

test('a batch may have no columns, no rows, or buffers of many compression blocks', () => {
  assertRoundTrip([], [[], [], []]);
  assertRoundTrip(everyType().types, []);
  for (const size of [2 ** 16, 2 ** 16 + 1, 2 ** 18, 2 ** 22, 9e6]) {
    assertRoundTrip([{ kind: 'BYTES' }], [[Buffer.alloc(size, 'millrace')]]);
  }
});

test('the bytes of a batch depend on its rows alone, and outlast later batches', () => {
  const { types, rows } = everyType();
  const codec = batchCodec(types);
  const first = codec.encode(rows.slice(0, 3), 'zstd');
  codec.encode(rows, 'none');
  assert.deepEqual(codec.encode(rows.slice(0, 3), 'zstd'), first);
});

test('repetitive columns shrink, and incompressible ones stay raw', () => {
  const codec = batchCodec([{ kind: 'BYTES' }]);
  const noise = Buffer.from(fc.sample(fc.noBias(fc.nat(255)), { seed: 2, numRuns: 2000 }));
  for (const compression of ['zstd', 'lz4']) {
    assert.ok(codec.encode([[Buffer.alloc(50_000)]], compression).length < 1000);
    assert.ok(Buffer.from(codec.encode([[noise]], compression)).includes(Buffer.concat([Buffer.alloc(8, 255), noise])));
  }
});

test('a batch decodes at any alignment, into bytes of their own', () => {
  const codec = batchCodec([{ kind: 'BYTES' }, { kind: 'DOUBLE' }]);
  const shifted = new Uint8Array([0, ...codec.encode([[Buffer.from('abc'), 1.5]], 'none')]).subarray(1);
  const rows = codec.decode(shifted);
  shifted.fill(0);
  assert.deepEqual(rows, [[Buffer.from('abc'), 1.5]]);
  assert.equal(rows[0][0].buffer.byteLength, 3);
});

test('pruning keeps the chosen columns in the chosen order', () => {
  const choices = fc.tuple(tables, fc.array(fc.nat(), { maxLength: 5 }), fc.constantFrom(...compressions));
  const property = fc.property(choices, ([{ types, rows }, picks, compression]) => {
    const keep = types.length === 0 ? [] : picks.map((pick) => pick % types.length);
    const kept = (row) => keep.map((index) => row[index]);
    const pruned = pruneBatch(batchCodec(types).encode(rows, compression), types, keep);
    assert.deepEqual(pruned, batchCodec(kept(types)).encode(rows.map(kept), compression));
    assert.deepEqual(batchCodec(kept(types)).decode(pruned), rows.map(kept));
  });
  fc.assert(property, { seed: 3, numRuns: 100 });
});

test('a cut or lengthened batch, or one of another schema, is DATA_DAMAGED', () => {
  const types = [{ kind: 'INT' }, { kind: 'STRING' }];
  const codec = batchCodec(types);
  const batch = codec.encode([[1, 'one']], 'zstd');
  for (let length = 0; length < batch.length; length++) {
    assert.throws(() => codec.decode(batch.subarray(0, length)), damaged);
    assert.throws(() => pruneBatch(batch.subarray(0, length), types, [0]), damaged);
  }
  assert.throws(() => codec.decode(Buffer.concat([batch, Buffer.alloc(8)])), damaged);
  assert.throws(() => batchCodec([types[0]]).decode(batch), damaged);
  assert.throws(() => batchCodec([{ kind: 'BIGINT' }, types[1]]).decode(batch), damaged);
});

test('a changed byte gives DATA_DAMAGED or rows of the same shape', () => {
  const types = [{ kind: 'INT' }, { kind: 'ARRAY', element: { kind: 'STRING' } }];
  const rows = Array.from({ length: 70 }, (_, index) => [index % 9 ? 7 : null, index % 5 ? ['abcdef'] : null]);
  const codec = batchCodec(types);
  for (const compression of compressions) {
    const batch = codec.encode(rows, compression);
    for (let at = 0; at < batch.length; at++) {
      const changed = Buffer.from(batch);
      changed[at] ^= 1 << (at % 7);
      try {
        assert.equal(codec.decode(changed).length, rows.length);
      } catch (error) {
        assert.equal(error.code, 'DATA_DAMAGED', `byte ${at} under ${compression}: ${error.stack}`);
      }
    }
  }
});

test('counts past the bound are refused in both directions', () => {
  const codec = batchCodec([]);
  assert.throws(() => codec.encode(new Array(2 ** 25 + 1), 'none'), { code: 'BATCH_TOO_LARGE' });
  const batch = Buffer.from(codec.encode([[]], 'none'));
  batch.writeInt32LE(2 ** 31 - 1, 64);
  assert.throws(() => codec.decode(batch), damaged);
});
