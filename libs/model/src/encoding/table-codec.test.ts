import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ByteReader, ByteWriter } from './bytes.js';
import { partitionIdentity, partitionOfKey, partitionPrefix, TableCodec } from './table-codec.js';

const column = (id, name, kind) => ({ id, name, type: { kind } });
const keys = [column(0, 'street', 'STRING'), column(1, 'day', 'DATE'), column(2, 'town', 'STRING')];
const first = {
  database: 'default',
  name: 'visits',
  schemas: [{ id: 0, columns: [...keys, column(3, 'count', 'INT')] }],
  primaryKey: [0, 1, 2],
  partitionKey: [1],
  partitions: [{ id: 4, values: ['1970-01-02'] }],
  settings: { buckets: 16, bucketKey: [2] },
};
const codec = TableCodec.of(first);

test('a row is routed by its bucket key and its partition', () => {
  assert.equal(TableCodec.of(first), codec);
  assert.equal(codec.bucketOf(['any', 1, 'oslo']), 4);
  assert.equal(codec.bucketOf(['any', 1, '2025-03-09']), 14);
  assert.deepEqual([codec.partitionOf(['a', 1, 'b']), codec.partitionOf(['a', 2, 'b'])], [4, undefined]);
  assert.deepEqual(
    [4, 0].map((id) => codec.hasPartition(id)),
    [true, false],
  );
  assert.notEqual(partitionIdentity(['a,b', 'c']), partitionIdentity(['a', 'b,c']));
});

test('a key starts with its partition and its bucket key, however long that is', () => {
  const key = codec.keyOf(4, ['quay', 1, 'kristiansand']);
  assert.ok(key.startsWith(partitionPrefix(4)));
  assert.ok(key.startsWith(codec.keyOf(4, [undefined, undefined, 'kristiansand'], 1)));
  assert.ok(!key.startsWith(codec.keyOf(4, [undefined, undefined, 'kristians'], 1)));
  for (const id of [0, 255, 2 ** 31, 2 ** 32 - 1]) assert.equal(partitionOfKey(codec.keyOf(id, ['é', 1, 'b'])), id);
});

test('a missing, null or oversized key is refused by name', () => {
  assert.throws(() => codec.keyOf(4, [undefined, 1, 'b']), { code: 'MISSING_KEY', details: { column: 'street' } });
  assert.throws(() => codec.partitionOf(['a', null, 'b']), { code: 'MISSING_KEY', details: { column: 'day' } });
  assert.equal(codec.keyOf(4, ['x'.repeat(1895), 1, 'b']).length, 1904);
  assert.throws(() => codec.keyOf(4, ['x'.repeat(1896), 1, 'b']), { code: 'KEY_TOO_LARGE', message: /street/ });
});

test('rows and writes of an older schema are read in the current one', () => {
  const columns = [...keys, column(4, 'note', 'STRING'), column(3, 'total', 'BIGINT')];
  const later = TableCodec.of({ ...first, schemas: [...first.schemas, { id: 1, columns }] });
  const out = new ByteWriter();
  codec.rows.write(out, ['a', 1, 'b', 5]);
  codec.writes.write(out, { op: 2, row: ['a', 1, 'b', null] });
  codec.partialRows.write(out, ['a', 1, 'b']);
  const input = new ByteReader(out.written());
  assert.deepEqual(later.rowReader(0)(input), ['a', 1, 'b', null, 5n]);
  assert.deepEqual(later.writeReader(0)(input), { op: 2, row: ['a', 1, 'b', undefined, null] });
  assert.deepEqual(later.partialRowReader(0)(input), ['a', 1, 'b', undefined, undefined]);
  assert.throws(() => codec.rowReader(1), { code: 'BAD_REQUEST' });
});
