import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createWriteReader } from '@millrace/merge';
import {
  ByteReader,
  ByteWriter,
  currentSchema,
  MillraceError,
  parseJson,
  typesOf,
  valuePresenter,
  WriteOp,
  writeCodec,
} from '@millrace/model';
import { defineTable } from '@millrace/schema';
import { parseType } from '@millrace/sql';
import fc from 'fast-check';
import { ChangeEventReader, formatOfEvent } from './reader.js';

const opNames = Object.keys(WriteOp);

/** Reads events for a table of `id` and `types`, and shows each write as its op and its named columns. */
function readerOf(format, types, options = {}, primaryKey = ['id']) {
  const columns = Object.entries({ id: 'INT', ...types }).map(([name, type]) => ({ name, type: parseType(type) }));
  const table = defineTable({ columns, primaryKey, partitionKey: [], options: Object.entries(options) }).definition;
  const reader = new ChangeEventReader(table, format, createWriteReader(table).read);
  const codec = writeCodec(typesOf(currentSchema(table).columns));
  const show = (write) => {
    const out = new ByteWriter();
    codec.write(out, write);
    const { op, row } = codec.read(new ByteReader(out.written()));
    const named = currentSchema(table).columns.flatMap(({ name, type }, index) =>
      row[index] === undefined ? [] : [[name, valuePresenter(type)(row[index])]],
    );
    return [opNames[op], Object.fromEntries(named)];
  };
  return (event) => reader.split(event).flatMap((part) => reader.read(part).map(show));
}

function debeziumValue(type, value, field, { options = {}, connector = 'postgresql' } = {}) {
  const payload = { op: 'c', before: null, after: { id: 1, v: value }, source: { connector } };
  const schema = { type: 'struct', fields: [{ field: 'after', type: 'struct', fields: [{ field: 'v', ...field }] }] };
  return readerOf('debezium-json', { v: type }, options)(field ? { schema, payload } : payload)[0][1].v;
}

const time = (name) => ({ name: `io.debezium.time.${name}` });
const decimal = (scale) => ({ name: 'org.apache.kafka.connect.data.Decimal', parameters: { scale: String(scale) } });

test("Debezium's values are read by their schema, whatever the column's precision", () => {
  const cases = [
    ['DATE', 20224, time('Date'), '2025-05-16'],
    ['STRING', -1, { name: 'org.apache.kafka.connect.data.Date' }, '1969-12-31'],
    ['DATE', '2025-05-16Z', time('IsoDate'), '2025-05-16'],
    ['TIME(3)', 33_302_250, time('Time'), '09:15:02.250'],
    ['TIME(3)', 33_302_250_999, time('MicroTime'), '09:15:02.250'],
    ['TIME(3)', 33_302_250_000_001, time('NanoTime'), '09:15:02.250'],
    ['TIME', '00:15:02+02:00', time('ZonedTime'), '22:15:02'],
    ['TIMESTAMP(6)', 1_747_386_902_250, time('Timestamp'), '2025-05-16 09:15:02.250000'],
    ['TIMESTAMP(6)', -1, time('MicroTimestamp'), '1969-12-31 23:59:59.999999'],
    ['TIMESTAMP(9)', 1_747_386_902_000_000_001n, time('NanoTimestamp'), '2025-05-16 09:15:02.000000001'],
    ['BIGINT', 1_747_386_902_250, time('Timestamp'), 1_747_386_902_250n],
    ['TIMESTAMP_LTZ(0)', '2025-05-16T11:15:02+02:00', time('ZonedTimestamp'), '2025-05-16 09:15:02'],
    ['DECIMAL(8, 3)', 'A7Y=', decimal(2), '9.500'],
    ['DECIMAL(8, 2)', '/Eo=', decimal(2), '-9.50'],
    ['DECIMAL(8, 2)', 9.5, decimal(2), '9.50'],
    ['BIGINT', 'AIA=', decimal(-2), 12_800n],
    ['DOUBLE', { scale: 1, value: 'Xw==' }, { name: 'io.debezium.data.VariableScaleDecimal' }, 9.5],
    ['ARRAY<DATE>', [0, null], { type: 'array', items: time('Date') }, ['1970-01-01', null]],
    ['ROW<d DATE>', { d: 1, e: 2 }, { type: 'struct', fields: [{ field: 'd', ...time('Date') }] }, { d: '1970-01-02' }],
    ['VARIANT', '{"a":[1]}', { name: 'io.debezium.data.Json' }, { a: [1] }],
    ['VARIANT', 'word', { type: 'string' }, 'word'],
    ['INT', 'AQI=', { name: 'io.debezium.data.Bits' }, 513],
    ['BOOLEAN', 1, { type: 'int16' }, true],
  ];
  for (const [type, value, field, expected] of cases)
    assert.deepEqual(debeziumValue(type, value, field), expected, type);
});

test('without a schema the column gives the unit, and a value in doubt is refused', () => {
  assert.equal(debeziumValue('DATE', 20224), '2025-05-16');
  assert.equal(debeziumValue('TIMESTAMP(0)', 1_747_386_902_000), '2025-05-16 09:15:02');
  assert.equal(debeziumValue('TIMESTAMP(6)', 1_747_386_902_000_001), '2025-05-16 09:15:02.000001');
  assert.equal(debeziumValue('TIME', 1000), '00:00:01');
  assert.equal(debeziumValue('TIME', 1_000_000, undefined, { connector: 'mysql' }), '00:00:01');
  assert.equal(debeziumValue('DECIMAL(8, 2)', '9.5'), '9.50');
  const options = { 'table.ingest.decimals': 'base64' };
  assert.equal(debeziumValue('DECIMAL(8, 2)', 'A7Y=', undefined, { options }), '9.50');
  assert.throws(() => debeziumValue('DECIMAL(8, 2)', 'A7Y='), /column 'v'.*table\.ingest\.decimals/);
  assert.throws(() => debeziumValue('TIMESTAMP(6)', 1_747_386_902_000), /not to be in the unit of TIMESTAMP\(6\)/);
  assert.throws(() => debeziumValue('TIMESTAMP(3)', 1_747_386_902_000_000), /not to be in the unit/);
  assert.throws(() => debeziumValue('TIME', -1, time('MicroTime')), { code: 'OUT_OF_RANGE' });
});

test("Debezium's operations become writes, and its bookkeeping none", () => {
  const read = readerOf('debezium-json', { v: 'STRING' });
  const [a, b] = [
    { id: 1, v: 'a' },
    { id: 2, v: 'b' },
  ];
  assert.deepEqual(read({ op: 'r', after: { ID: 1, V: 'a', extra: 0 } }), [['upsert', a]]);
  assert.deepEqual(read({ op: 'u', before: null, after: a }), [['upsert', a]]);
  assert.deepEqual(read({ op: 'u', before: { id: null }, after: a }), [['upsert', a]]);
  assert.deepEqual(read({ op: 'u', before: a, after: b }), [
    ['delete', { id: 1 }],
    ['upsert', b],
  ]);
  assert.deepEqual(read({ op: 'd', before: { id: 1, v: [] }, after: null }), [['delete', { id: 1 }]]);
  const idle = [
    null,
    { schema: null, payload: null },
    { ts_ms: 1 },
    { op: 'm' },
    { source: {}, ddl: 'ALTER' },
    { status: 'END', event_count: 1 },
  ];
  assert.deepEqual(idle.flatMap(read), []);
  assert.throws(() => read({ op: 't' }), /truncated/);
  assert.throws(() => read(a), /not a Debezium change event: its 'op'/);
  assert.throws(() => read({ op: 'd', before: null }), /'before' must be a row/);
});

test('a value that the source left out keeps the stored one, and is never stored', () => {
  const read = readerOf('debezium-json', { v: 'STRING' });
  const after = { id: 1, v: '__debezium_unavailable_value' };
  assert.deepEqual(read({ op: 'u', after }), [['upsert', { id: 1 }]]);
  assert.deepEqual(read({ op: 'u', before: { id: 2, v: 'long' }, after })[1], ['upsert', { id: 1, v: 'long' }]);
  assert.throws(() => read({ op: 'c', after }), /left the value of column 'v' out/);
});

test('a table that aggregates takes old values back, and a log takes only inserts', () => {
  const sums = readerOf(
    'debezium-json',
    { n: 'INT' },
    { 'merge-engine': 'aggregation', 'fields.n.aggregate-function': 'sum' },
  );
  const [before, after] = [
    { id: 1, n: 5 },
    { id: 1, n: 7 },
  ];
  assert.deepEqual(sums({ op: 'u', before, after }), [
    ['retractUpdate', before],
    ['upsert', after],
  ]);
  assert.deepEqual(sums({ op: 'd', before }), [['retractDelete', before]]);
  assert.throws(() => sums({ op: 'u', after }), /whole row as it was before/);
  const log = readerOf('debezium-json', { n: 'INT' }, {}, []);
  assert.deepEqual(log({ op: 'c', after }), [['upsert', after]]);
  assert.throws(() => log({ op: 'u', before, after }), /give it a primary key/);
  assert.throws(() => log({ op: 'c', after: { other: 1 } }), /none of the table's columns/);
});

test("Canal's strings become values, its updates may move keys, and its DDL is skipped", () => {
  const types = { ok: 'BOOLEAN', n: 'DECIMAL(20, 0)', at: 'TIMESTAMP(0)', raw: 'BYTES', doc: 'VARIANT' };
  const read = readerOf('canal-json', types, { 'table.ingest.source-tables': 'shop.orders_*, refunds' });
  const event = (type, data, old = null, table = 'orders_7') => ({
    database: 'shop',
    table,
    isDdl: false,
    type,
    data,
    old,
  });
  const row = {
    id: '1',
    ok: '0',
    n: '18446744073709551615',
    at: '0000-00-00 00:00:00',
    raw: '\u0000\u00ff',
    doc: '{"a": 1}',
  };
  const values = { id: 1, ok: false, n: row.n, at: null, raw: Buffer.from([0, 255]), doc: { a: 1 } };
  assert.deepEqual(read(event('INSERT', [row])), [['upsert', values]]);
  assert.deepEqual(
    read(
      event(
        'UPDATE',
        [
          { id: '3', ok: '1' },
          { id: '4', ok: null },
        ],
        [{ id: '2' }, { ok: '1' }],
      ),
    ),
    [
      ['delete', { id: 2 }],
      ['upsert', { id: 3, ok: true }],
      ['upsert', { id: 4, ok: null }],
    ],
  );
  assert.deepEqual(read(event('DELETE', [row], null, 'refunds')), [['delete', { id: 1 }]]);
  assert.deepEqual(
    [event('DELETE', [row], null, 'users'), { ...event('ALTER', null), isDdl: true }, event('QUERY', null)].flatMap(
      read,
    ),
    [],
  );
  assert.throws(() => read({ ...event('TRUNCATE', null), isDdl: true }), /truncated/);
  assert.throws(() => read(event('INSERT', [{ id: '1', raw: '中' }])), /column 'raw'.*8859/);
  assert.deepEqual([event('INSERT', []), { payload: { op: 'c', after: {} } }, row].map(formatOfEvent), [
    'canal-json',
    'debezium-json',
    undefined,
  ]);
});

test('a source table is matched part by part', () => {
  const takes = (names) => {
    const read = readerOf('debezium-json', {}, { 'table.ingest.source-tables': names });
    return read({ op: 'c', after: { id: 1 }, source: { db: 'shop_1', schema: 'public', table: 'orders' } }).length > 0;
  };
  for (const names of ['orders', 'public.orders', 'shop_*.orders', 'x, shop_1.public.*'])
    assert.ok(takes(names), names);
  for (const names of ['shop_*', 'order', 'shop_2.orders']) assert.ok(!takes(names), names);
});

test('any value in any column gives a write or a coded error', () => {
  const types = [
    'BOOLEAN',
    'INT',
    'DOUBLE',
    'DECIMAL(9, 2)',
    'STRING',
    'BYTES',
    'DATE',
    'TIME',
    'TIMESTAMP(9)',
    'ARRAY<TIME>',
    'ROW<a DATE>',
    'VARIANT',
  ];
  const json = fc.json({ maxDepth: 2 }).map(parseJson);
  const value = fc.oneof(json, fc.bigInt(), fc.base64String(), fc.record({ scale: json, value: json }));
  const names = fc
    .constantFrom('Date', 'MicroTime', 'NanoTimestamp', 'Decimal', 'Bits')
    .map((name) => `io.debezium.x.${name}`);
  const field = fc.option(fc.record({ name: fc.oneof(names, json), parameters: fc.record({ scale: json }) }));
  const isCoded = (read) => {
    try {
      read();
    } catch (error) {
      assert.ok(error instanceof MillraceError && error.code !== 'INTERNAL', error.stack);
    }
  };
  const property = fc.property(fc.constantFrom(...types), value, field, (type, v, schema) => {
    isCoded(() => debeziumValue(type, v, schema));
    isCoded(() => readerOf('canal-json', { v: type })({ type: 'UPDATE', data: [{ id: '1', v }, v], old: [v] }));
  });
  fc.assert(property, { seed: 9, numRuns: 500 });
});
