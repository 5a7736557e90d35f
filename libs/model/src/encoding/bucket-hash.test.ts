import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { orNull, scalarType, seeded, typedRows } from '../testing/arbitraries.js';
import { bucketHasher } from './bucket-hash.js';

const hashOf = (types, row) => bucketHasher(types, [...types.keys()])(row);

test('keys hash to the values that Paimon gives them', () => {
  assert.equal(hashOf([{ kind: 'INT' }], [11]), -1585648237);
  assert.equal(hashOf([{ kind: 'STRING' }], ['oslo']), 773432468);
  assert.equal(hashOf([{ kind: 'STRING' }], ['2025-03-09']), -312111294);
  assert.equal(hashOf([{ kind: 'BIGINT' }, { kind: 'STRING' }], [-2n, 'oslo']), -553975579);
});

test('both zeros hash alike, and so does every NaN', () => {
  const otherNaN = Buffer.from('fff8000000000001', 'hex').readDoubleBE();
  for (const kind of ['FLOAT', 'DOUBLE']) {
    assert.equal(hashOf([{ kind }], [-0]), hashOf([{ kind }], [0]));
    assert.equal(hashOf([{ kind }], [otherNaN]), hashOf([{ kind }], [Number.NaN]));
  }
});

const word = (value) => BigInt.asUintN(32, value);
const rotate = (value, bits) => word((value << bits) | (value >> (32n - bits)));

function murmur(bytes) {
  let hash = 42n;
  for (let at = 0; at < bytes.length; at += 4) {
    const block = word(rotate(word(BigInt(bytes.readUInt32LE(at)) * 0xcc9e2d51n), 15n) * 0x1b873593n);
    hash = word(rotate(hash ^ block, 13n) * 5n + 0xe6546b64n);
  }
  hash ^= BigInt(bytes.length);
  hash = word((hash ^ (hash >> 16n)) * 0x85ebca6bn);
  hash = word((hash ^ (hash >> 13n)) * 0xc2b2ae35n);
  return Number(BigInt.asIntN(32, hash ^ (hash >> 16n)));
}

function little(value, width) {
  const slot = Buffer.alloc(8);
  slot.writeBigUInt64LE(BigInt.asUintN(8 * width, BigInt(value)));
  return slot;
}

function twosComplement(value) {
  const bits = (value < 0n ? ~value : value).toString(2).replace(/^0$/, '').length + 1;
  const width = Math.ceil(bits / 8);
  return Buffer.from(
    BigInt.asUintN(8 * width, value)
      .toString(16)
      .padStart(2 * width, '0'),
    'hex',
  );
}

/** A column's slot, or the low half of it and what goes in the variable area. */
function field({ kind, precision }, value) {
  const width = { BOOLEAN: 1, TINYINT: 1, SMALLINT: 2, INT: 4, DATE: 4, TIME: 4, BIGINT: 8 }[kind];
  if (width) return { slot: little(value, width) };
  if (kind === 'FLOAT') return { slot: Buffer.from(Float32Array.of(value, 0).buffer) };
  if (kind === 'DOUBLE') return { slot: Buffer.from(Float64Array.of(value).buffer) };
  if (kind === 'DECIMAL') {
    if (precision <= 18) return { slot: little(value, 8) };
    return { low: twosComplement(value).length, tail: Buffer.concat([twosComplement(value)], 16) };
  }
  if (kind.startsWith('TIMESTAMP')) {
    const nanos = ((value % 1_000_000n) + 1_000_000n) % 1_000_000n;
    const ms = little((value - nanos) / 1_000_000n, 8);
    return precision <= 3 ? { slot: ms } : { low: Number(nanos), tail: ms };
  }
  const bytes = Buffer.from(value);
  if (bytes.length > 7) return { low: bytes.length, tail: Buffer.concat([bytes], Math.ceil(bytes.length / 8) * 8) };
  return { slot: Buffer.concat([Buffer.concat([bytes], 7), Buffer.of(0x80 + bytes.length)]) };
}

function binaryRow(types, row) {
  const header = Buffer.alloc(Math.ceil((types.length + 8) / 64) * 8);
  let tails = Buffer.alloc(0);
  const slots = row.map((value, place) => {
    if (value === null) header[Math.floor((place + 8) / 8)] += 2 ** (place % 8);
    const { slot, low, tail } = value === null ? { slot: Buffer.alloc(8) } : field(types[place], value);
    if (slot) return slot;
    const offset = header.length + 8 * types.length + tails.length;
    tails = Buffer.concat([tails, tail]);
    return little(BigInt(low) + (BigInt(offset) << 32n), 8);
  });
  return Buffer.concat([header, ...slots, tails]);
}

test('any key hashes as its BinaryRow does, also when the hasher is reused', () => {
  for (const columnsMax of [3, 70]) {
    const property = fc.property(typedRows(scalarType, orNull, { count: 3, columnsMax }), ({ types, rows }) => {
      const hash = bucketHasher(types, [...types.keys()]);
      for (const row of rows) assert.equal(hash(row), murmur(binaryRow(types, row)));
    });
    fc.assert(property, { ...seeded, numRuns: columnsMax === 3 ? 500 : 40 });
  }
});
