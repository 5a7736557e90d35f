import assert from 'node:assert/strict';
import { readdirSync, readFileSync, rmdirSync, writeFileSync } from 'node:fs';
import { after, test } from 'node:test';
import { DuckDBInstance } from '@duckdb/node-api';
import { seededRandom } from '../../../../test/support/random.js';
import { waitFor } from '../../../../test/support/wait-for.js';
import {
  BIGINT,
  collect,
  columnsOf,
  define,
  deletes,
  INT,
  put,
  refused,
  rowsOf,
  STRING,
  sorted,
  testWarehouse,
  VARIANT,
} from '../testing/tables.js';

const { newTable } = testWarehouse();
const range = (count: number) => Array.from({ length: count }, (_, index) => index);
const duckdb = await (await DuckDBInstance.create()).connect();
after(() => duckdb.closeSync());
const query = async (sql: string) => (await duckdb.runAndReadAll(sql)).getRows();

async function planned(table, definition, filter?) {
  return table.files(await table.latest(), { columns: columnsOf(definition), filter });
}

/** What the SQL gives in a DuckDB of the caller's, and the rows that were handed over to be loaded. */
async function throughSql(table, definition, request) {
  const read = await table.read({ snapshot: await table.latest(), columns: columnsOf(definition), ...request });
  let loaded = [];
  const sql = await read.sql(async (pages, types) => {
    loaded = await collect(pages);
    return `(SELECT ${types.map((_, index) => `NULL AS c${index}`)} WHERE FALSE)`;
  });
  const direct = await query(sql).finally(() => read.close());
  return { direct: sorted(direct), loaded: sorted(loaded) };
}

test('filters skip partitions, buckets and files', async () => {
  const table = newTable();
  const definition = define(
    { part: STRING, id: INT, text: STRING },
    { key: ['part', 'id'], partition: ['part'], buckets: 4 },
  );
  const long = 'x'.repeat(50);
  await put(
    table,
    definition,
    range(80).map((id) => [id % 2 ? 'odd' : 'even', id, `${long}${id}`]),
  );
  await put(table, definition, [
    ['odd', 1, 'z'],
    ['odd', 101, null],
  ]);
  const count = async (filter?) => (await planned(table, definition, filter)).length;
  const part = { kind: '=', column: 0, value: 'even' };
  assert.equal(await count(part), 4);
  assert.equal(await count({ kind: 'and', filters: [part, { kind: '=', column: 1, value: 40 }] }), 1);
  assert.equal(await count({ kind: '>', column: 1, value: 100 }), 1);
  assert.equal(await count({ kind: '>=', column: 2, value: 'y' }), 1);
  assert.equal(await count({ kind: 'null', column: 2 }), 1);
  assert.equal(await count({ kind: 'in', column: 1, values: [] }), 0);
  assert.deepEqual(await rowsOf(table, { filter: { kind: '=', column: 2, value: `${long}9` }, outputs: [1] }), [[9]]);
  const snapshot = await table.latest();
  const totals = (await table.partitions(snapshot)).map(({ partition, rows, maskedRows }) => [
    ...partition,
    rows,
    maskedRows,
  ]);
  assert.deepEqual(totals, [
    ['even', 40, 0],
    ['odd', 42, 1],
  ]);
  assert.deepEqual(
    (await table.buckets(snapshot)).map(({ bucket }) => bucket),
    [0, 1, 2, 3, 0, 1, 2, 3],
  );
  await refused(count({ kind: 'null', column: 9 }), 'COLUMN_NOT_FOUND');
});

for (const isOn of ['true', 'false']) {
  test(`the SQL gives each key once, with 'deletion-vectors.enabled' = '${isOn}'`, async () => {
    const table = newTable();
    const definition = define(
      { id: INT, v: INT },
      { key: ['id'], buckets: 3, options: { 'deletion-vectors.enabled': isOn } },
    );
    assert.deepEqual((await throughSql(table, definition, {})).direct, []);
    await put(
      table,
      definition,
      range(9000).map((id) => [id, 0]),
    );
    await put(
      table,
      definition,
      range(1800).map((id) => [5 * id, 1]),
    );
    await table.write({ definition, changes: [deletes(range(1000).map((id) => [9 * id, null]))] });
    const expected = range(9000).flatMap((id) => (id % 9 === 0 ? [] : [[id, id % 5 ? 0 : 1]]));
    assert.deepEqual(await throughSql(table, definition, {}), { direct: expected, loaded: [] });
    const filtered = await throughSql(table, definition, { filter: { kind: '=', column: 1, value: 0 }, outputs: [] });
    assert.equal(filtered.direct.length, expected.filter(([, v]) => v === 0).length);
  });
}

test('an aggregate takes deletion vectors from a scratch file, or from its SQL if that cannot be written', async () => {
  const { warehouse, newTable } = testWarehouse();
  const [table, definition] = [newTable(), define({ id: INT, doc: VARIANT }, { key: ['id'], buckets: 3 })];
  const ids = range(50_001);
  const docOf = (id) => `{"n":${id === 3 || id === 7 ? '"stray"' : id}}`;
  await put(
    table,
    definition,
    ids.map((id) => [id, docOf(id)]),
  );
  await table.write({ definition, changes: [deletes(ids.filter((id) => id % 7 === 0).map((id) => [id, null]))] });
  const live = ids.filter((id) => id % 7 !== 0 && id !== 3);
  const masks = warehouse.directories.at(-1);
  const check = async (maskFiles) => {
    const read = await table.read({
      snapshot: await table.latest(),
      columns: columnsOf(definition),
      isAggregated: true,
      outputs: [0],
    });
    const sql = await read.sql(assert.fail);
    assert.equal(sql.split(masks).length - 1, maskFiles);
    assert.deepEqual(
      (await query(`${sql} ORDER BY c0`)).flat(),
      ids.filter((id) => id % 7 !== 0),
    );
    await read.close();
  };
  await check(1);
  const paths = await throughSql(table, definition, { isAggregated: true, outputs: [0, pathOf(['n'], BIGINT)] });
  assert.deepEqual(paths, { direct: live.map((id) => [id, BigInt(id)]), loaded: [[3, 'stray from JavaScript']] });
  await waitFor('the masks to go', () => readdirSync(masks).length === 0);
  rmdirSync(masks);
  writeFileSync(masks, '');
  await check(0);
});

test('a Z-order lets filters on either column skip files, and a sort on the first', async () => {
  const table = testWarehouse({ fileBytes: 1024 }).newTable();
  const definition = define({ x: INT, y: INT });
  const rows = range(1024).map((index) => [index >> 5, index & 31]);
  await put(table, definition, seededRandom(1).shuffled(rows));
  const shares = async () => {
    const all = (await planned(table, definition)).length;
    return Promise.all(
      [0, 1].map(async (column) => (await planned(table, definition, { kind: '=', column, value: 3 })).length / all),
    );
  };
  assert.deepEqual(await shares(), [1, 1]);
  await table.compact({ order: { strategy: 'zorder', columns: [0, 1] } });
  assert.deepEqual(await shares(), [1 / 4, 1 / 4]);
  await table.compact({ order: { strategy: 'order', columns: [0, 1] } });
  assert.deepEqual([await shares(), await rowsOf(table, { isOrdered: true })], [[1 / 16, 1], rows]);
  const keyed = newTable();
  await keyed.evolve(define({ x: INT }, { key: ['x'] }));
  await refused(keyed.compact({ order: { strategy: 'order', columns: [0] } }), 'UNSUPPORTED', /primary key/);
});

test('NaN, infinities and long strings do not mislead the skipping of files', async () => {
  const [table, definition] = [newTable(), define({ x: { kind: 'DOUBLE' }, text: STRING })];
  const rows = [
    [Number.NEGATIVE_INFINITY, `a${'😀'.repeat(20)}`],
    [1, '\u{10ffff}'.repeat(20)],
    [Number.NaN, `${'b'.repeat(31)}😀`],
  ];
  await put(table, definition, rows.slice(0, 1));
  await put(table, definition, rows.slice(1));
  for (const row of rows) {
    for (const [column, value] of row.entries())
      assert.deepEqual(await rowsOf(table, { filter: { kind: '=', column, value } }), [row]);
  }
  assert.deepEqual(await rowsOf(table, { filter: { kind: '>', column: 0, value: 5 } }), [rows[2]]);
});

test('a minor compaction merges small files in order, and leaves a few alone', async () => {
  const [table, definition] = [newTable(), define({ id: INT })];
  for (const id of [4, 3, 2, 1]) await put(table, definition, [[id]]);
  assert.equal(await table.compact({ strategy: 'minor' }), undefined);
  await put(table, definition, [[0]]);
  assert.equal((await table.compact({ strategy: 'minor' })).commitKind, 'COMPACT');
  assert.deepEqual(
    [(await planned(table, definition)).length, await rowsOf(table, { isOrdered: true })],
    [1, [[4], [3], [2], [1], [0]]],
  );
});

const pathOf = (path: string[], type) => ({
  column: 1,
  path,
  type,
  evaluate: (text) => `${path.reduce((value, name) => value?.[name], JSON.parse(text))} from JavaScript`,
});

test('integers among doubles stay integers in the file, and are read as doubles in SQL', async () => {
  const [table, definition] = [newTable(), define({ id: INT, doc: VARIANT })];
  const numbers = ['0.5', '7', '-1', '-200', '70000', '-5000000000', '9007199254740993', '0', 'null', '1e+300'];
  const rows = [...numbers, '"x"'].map((number, id) => [id, `{"n":${number}}`]);
  await put(table, definition, rows);
  assert.deepEqual(await rowsOf(table), rows);
  const [{ path }] = await planned(table, definition);
  const typed = await query(`SELECT id FROM '${path}' WHERE doc.typed_value.n.typed_value IS NOT NULL`);
  assert.deepEqual(typed.flat(), [0, 9]);
  assert.deepEqual(await throughSql(table, definition, { outputs: [0, pathOf(['n'], { kind: 'DOUBLE' })] }), {
    direct: numbers.map((number, id) => [id, JSON.parse(number)]),
    loaded: [[10, 'x from JavaScript']],
  });
});

test('a shredded path is read in SQL, from its own column; other rows and paths are decoded', async () => {
  const [table, definition] = [newTable(), define({ id: INT, doc: VARIANT })];
  const docs = [
    '{"z":1,"user":{"name":"ann","age":30}}',
    '{"user":{"age":null,"name":"bo"},"list":[1]}',
    '7',
    null,
    '{"user":{"name":5},"z":1.50}',
  ];
  const rows = docs.map((doc, id) => [id, doc]);
  await put(table, definition, rows);
  assert.deepEqual(await rowsOf(table), rows);
  const read = (path, type) => throughSql(table, definition, { outputs: [0, pathOf(path, type)] });
  const ages = [30n, null, null, null, null].map((age, id) => [id, age]);
  assert.deepEqual(await read(['user', 'age'], BIGINT), { direct: ages, loaded: [] });
  assert.deepEqual(await rowsOf(table, { outputs: [0, pathOf(['user', 'age'], BIGINT)] }), ages);
  const names = await read(['user', 'name'], STRING);
  assert.deepEqual(names, {
    direct: [
      [0, 'ann'],
      [1, 'bo'],
      [2, null],
      [3, null],
    ],
    loaded: [[4, '5 from JavaScript']],
  });
  assert.deepEqual((await read(['list'], STRING)).loaded[1], [1, '1 from JavaScript']);

  // With every other column of the file destroyed, the path still reads.
  const [{ path }] = await planned(table, definition);
  const chunks = `SELECT coalesce(dictionary_page_offset, data_page_offset), total_compressed_size FROM parquet_metadata('${path}')`;
  const bytes = readFileSync(path);
  for (const [start, size] of await query(`${chunks} WHERE path_in_schema NOT LIKE '%age, typed_value'`)) {
    bytes.fill(0xff, Number(start), Number(start + size));
  }
  writeFileSync(path, bytes);
  assert.deepEqual(await rowsOf(table, { outputs: [pathOf(['user', 'age'], BIGINT)] }), [
    [null],
    [null],
    [null],
    [null],
    [30n],
  ]);
  await assert.rejects(rowsOf(table));
});

test('random documents keep their text, whether shredded by inference, by a schema or not at all', async () => {
  const random = seededRandom(7);
  const leaves = [
    'null',
    'true',
    '-1',
    '4000000000',
    '1e+300',
    '0.5',
    '1.0',
    '"s"',
    '"\\ud800"',
    '12345678901234567890123',
    '[{"a":1}]',
  ];
  const docOf = (depth) => {
    if (depth === 0 || random.chance(0.2)) return random.pick(leaves);
    return `{${random
      .shuffled(['a', 'A', 'b', "it's", '', '__proto__', '7'])
      .slice(3)
      .map((name) => `"${name}":${docOf(depth - 1)}`)}}`;
  };
  const rows = range(300).map((id) => [id, random.chance(0.1) ? null : docOf(2)]);
  const declared = JSON.stringify({
    type: 'ROW',
    fields: [{ name: 'doc', type: { type: 'ROW', fields: [{ name: 'b', type: 'BIGINT' }] } }],
  });
  for (const options of [{}, { 'variant.shreddingSchema': declared }, { 'variant.inferShreddingSchema': 'false' }]) {
    const table = newTable();
    await put(table, define({ id: INT, doc: VARIANT }, { options }), rows);
    assert.deepEqual(await rowsOf(table), rows);
  }
  await refused(
    newTable().evolve(define({ doc: VARIANT }, { options: { 'variant.shreddingSchema': '{' } })),
    'INVALID_OPTION',
  );
});

test('fields that are NOT NULL within a value are required, in each of several row groups', async () => {
  const table = newTable();
  const definition = define({ list: { kind: 'ARRAY', element: { ...INT, notNull: true } }, tag: STRING });
  const rows = range(130_000).map((id) => [id % 1000 > 5 ? null : range(id % 3), `t${id % 7}`]);
  await put(table, definition, rows);
  assert.deepEqual(
    await rowsOf(table, { filter: { kind: '=', column: 1, value: 't3' }, isOrdered: true }),
    rows.filter(([, tag]) => tag === 't3'),
  );
  const [{ path }] = await planned(table, definition);
  assert.deepEqual(await query(`SELECT repetition_type FROM parquet_schema('${path}') WHERE name = 'element'`), [
    ['REQUIRED'],
  ]);
  assert.deepEqual(await query(`SELECT num_row_groups FROM parquet_file_metadata('${path}')`), [[2n]]);
  await refused(put(table, definition, [[[null], 'x']]), 'NULL_VALUE');
});
