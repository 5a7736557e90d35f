import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { DuckDBInstance } from '@duckdb/node-api';
import { heldLiteral } from '@millrace/duckdb';
import { compareValues, formatType } from '@millrace/model';
import fc from 'fast-check';
import { seeded, valueOfType } from '../../../model/src/testing/arbitraries.js';
import { define, deletes, INT, put, rowsOf, STRING, seeds, storedTable, testWarehouse } from '../testing/tables.js';

const { newTable } = testWarehouse();
const duckdb = await (await DuckDBInstance.create()).connect();
after(() => duckdb.closeSync());
const query = async (sql: string) => (await duckdb.runAndReadAll(sql)).getRows();

const [BYTES, DOUBLE] = [{ kind: 'BYTES' }, { kind: 'DOUBLE' }];
const signedNaN = new Float64Array(BigUint64Array.of(0xfff8n << 48n).buffer)[0];
const comparisons = {
  '=': (order) => order === 0,
  '<>': (order) => order !== 0,
  '<': (order) => order < 0,
  '<=': (order) => order <= 0,
  '>': (order) => order > 0,
  '>=': (order) => order >= 0,
};

/** Every filter with `value`, and with `isThorough` each way in which a query above the read can pass it down. */
async function checkFilters(table, rows, column, value, isThorough = true) {
  const { columns } = await table.schema();
  const { type } = columns[column];
  const passing = (passes) =>
    rows.filter((row) => row[column] !== null && passes(compareValues(row[column], value))).map(([id]) => [id]);
  const check = async (filter, passes) =>
    assert.deepEqual(
      await rowsOf(table, { filter, outputs: [0] }),
      passing(passes),
      `${formatType(type)} ${filter.kind}`,
    );
  for (const [kind, passes] of Object.entries(comparisons)) {
    if (isThorough || kind === '=') await check({ kind, column, value }, passes);
  }
  if (!isThorough) return;
  await check({ kind: 'in', column, values: [value, null] }, comparisons['=']);
  await check({ kind: 'and', filters: ['>=', '<='].map((kind) => ({ kind, column, value })) }, comparisons['=']);
  const read = await table.read({ snapshot: await table.latest(), columns, outputs: [0, column] });
  const [sql, literal] = [await read.sql(assert.fail), heldLiteral(type, value)];
  await query(`CREATE OR REPLACE TABLE wanted AS SELECT ${literal} AS c1`);
  for (const rest of [`WHERE c1 = ${literal}`, 'JOIN wanted USING (c1)']) {
    const found = await query(`SELECT c0 FROM (${sql}) ${rest} ORDER BY c0`);
    assert.deepEqual(found, passing(comparisons['=']), `${formatType(type)} ${rest}`);
  }
  await read.close();
}

test('filters and joins find the rows of every type, in files whose values repeat', async () => {
  const kinds = ['BOOLEAN', 'TINYINT', 'SMALLINT', 'INT', 'BIGINT', 'FLOAT', 'DOUBLE', 'DATE', 'STRING', 'BYTES'];
  const types = [
    ...kinds.map((kind) => ({ kind })),
    ...[4, 18, 38].map((precision) => ({ kind: 'DECIMAL', precision, scale: 3 })),
    ...['CHAR', 'BINARY'].map((kind) => ({ kind, length: 3 })),
    { kind: 'TIME', precision: 3 },
    ...[3, 9].map((precision) => ({ kind: 'TIMESTAMP', precision })),
    { kind: 'TIMESTAMP_LTZ', precision: 6 },
  ];
  const edges = {
    FLOAT: [signedNaN, -0],
    DOUBLE: [signedNaN, -0],
    STRING: ['\u{10ffff}'.repeat(100)],
    BYTES: [Buffer.alloc(300, 255)],
  };
  const definition = define({ id: INT, ...Object.fromEntries(types.map((type) => [formatType(type), type])) });
  for (let round = 0; round < seeds; round++) {
    const sample = (type) => fc.sample(valueOfType(type), { seed: seeded.seed + round, numRuns: 3 });
    const pools = types.map((type) => [...(edges[type.kind] ?? []), ...sample(type)].slice(0, 3));
    const rows = Array.from({ length: 80 }, (_, id) => [id, ...pools.map((pool) => pool[id % 4] ?? null)]);
    const table = newTable();
    await put(table, definition, rows);
    for (const [index, pool] of pools.entries()) {
      for (const [place, value] of pool.entries())
        await checkFilters(table, rows, index + 1, value, place === round % 3);
    }
  }
});

test('files that have bloom filters on bytes and doubles are read right', async () => {
  const table = storedTable('bloom');
  const rows = Array.from({ length: 60 }, (_, id) => [id, Buffer.of(255, id % 3), [Number.NaN, 0, 1.5][id % 3]]);
  await checkFilters(table, rows, 1, Buffer.of(255, 1));
  for (const value of [Number.NaN, 0, 1.5]) await checkFilters(table, rows, 2, value);
});

test('a key with bytes in it replaces its row in a file that has a bloom filter on them', async () => {
  const table = storedTable('bloom');
  const definition = define({ id: INT, beacon: BYTES, level: DOUBLE }, { key: ['id', 'beacon'] });
  await put(table, definition, [[4, Buffer.of(255, 1), 9]]);
  await table.write({ definition, changes: [deletes([[5, Buffer.of(255, 2), null]])] });
  const filter = { kind: 'in', column: 0, values: [4, 5] };
  assert.deepEqual(await rowsOf(table, { filter, outputs: [0, 2] }), [[4, 9]]);
});

test('new files have no bloom filter that would mislead another reader', async () => {
  const table = newTable();
  const definition = define({ n: INT, text: STRING, bytes: BYTES, double: DOUBLE, float: { kind: 'FLOAT' } });
  await put(table, definition, Array(50).fill([1, 'é', Buffer.of(255), -0, signedNaN]));
  const [{ path }] = await table.files(await table.latest());
  const filtered = await query(`SELECT path_in_schema FROM parquet_metadata('${path}') WHERE bloom_filter_offset > 0`);
  assert.deepEqual(filtered.flat(), ['n', 'text']);
  const all = `text = 'é' AND bytes = '\\xFF'::BLOB AND double = 0 AND float = 'NaN'::FLOAT`;
  assert.deepEqual(await query(`SELECT count(*) FROM '${path}' WHERE ${all}`), [[50n]]);
});
