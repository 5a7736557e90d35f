// DuckDB's share of a plan against the plainest JavaScript, over every type and the edges of its range.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { batchCodec } from '@millrace/columnar';
import { compareValues, formatType, identityOf } from '@millrace/model';
import { defineTable } from '@millrace/schema';
import { bindQuery, compileExpression, mapInputs, parseQuery } from '@millrace/sql';
import fc from 'fast-check';
import { isFullRun } from '../../../test/support/full-run.js';
import { tempDir } from '../../../test/support/index.js';
import { anyType, orNull, scalarType } from '../../model/src/testing/arbitraries.js';
import { interpret } from '../../sql/src/testing/interpreter.js';
import { Database } from './duckdb/database.js';
import { isTranslatable, translate } from './duckdb/expressions.js';
import { pagesOf } from './flow.js';
import { flowOf, smallFlowOf } from './planner.js';

const database = await Database.open({ memoryBytes: 2 ** 30, spillDir: tempDir(), spillBytes: 2 ** 30 });
after(() => database.close());

const seeded = (runs) => ({ seed: 4, numRuns: isFullRun ? runs : runs / 2, endOnFailure: true });
const INT = { kind: 'INT' };
const oddDoubles = [Number.NaN, Number.POSITIVE_INFINITY, Number.NEGATIVE_INFINITY, 0];

/** Rows of an id and three columns of one type, drawn from a few values so that they often tie. */
const tables = (types) =>
  types.chain((type) => {
    const value = type.kind === 'DOUBLE' ? fc.oneof(orNull(type), fc.constantFrom(...oddDoubles)) : orNull(type);
    return fc.array(value, { minLength: 2, maxLength: 5 }).chain((pool) => {
      const cell = fc.constantFrom(null, ...pool);
      const rows = fc.array(fc.tuple(cell, cell, cell), { maxLength: 14, size: 'max' });
      return rows.map((all) => ({ type, pool, rows: all.map((row, id) => [id, ...row]) }));
    });
  });

async function gather(pages) {
  const rows = [];
  for await (const page of pages) rows.push(...page);
  return rows;
}

/** The plan of a query over t (id, a, b, c), with the rows in place of each scan. */
function planOf(sql, { type, rows }) {
  const columns = [{ name: 'id', type: INT }, ...['a', 'b', 'c'].map((name) => ({ name, type }))];
  const { definition } = defineTable({ columns, primaryKey: [], partitionKey: [], options: [] });
  const catalog = { table: () => ({ ...definition, database: 'default', name: 't', partitions: [] }) };
  const inline = (plan) => {
    if (plan.kind !== 'scan') return mapInputs(plan, inline);
    const cells = (row) =>
      plan.columns.map((index, place) => ({ kind: 'literal', type: plan.fields[place].type, value: row[index] }));
    return { kind: 'values', fields: plan.fields, rows: rows.map(cells) };
  };
  return inline(bindQuery(parseQuery(sql), { catalog, database: 'default' }).plan);
}

const execute = (plan) => gather(pagesOf(flowOf(plan), { evaluation: {}, database: async () => database }));
const sorted = (rows) => rows.map(identityOf).sort();

test('a small query in the node gives what DuckDB gives', async () => {
  const queries = [
    'SELECT * FROM t ORDER BY a DESC, b NULLS LAST, c DESC NULLS FIRST, id LIMIT 9 OFFSET 1',
    'SELECT COUNT(*) AS n, COUNT(DISTINCT b) AS d, MIN(id) AS first FROM t GROUP BY a HAVING MAX(id) > 1 ORDER BY a',
    'SELECT MIN(id) AS i, COUNT(c) AS n, GROUPING(a) AS g FROM t GROUP BY CUBE (a, b) ORDER BY a, b, i, n, g',
  ];
  const agrees = async (table) => {
    for (const sql of queries) {
      const plan = planOf(sql, table);
      assert.deepEqual(await gather(pagesOf(smallFlowOf(plan), { evaluation: {} })), await execute(plan), sql);
    }
  };
  const comparable = anyType().filter((type) => !formatType(type).includes('VARIANT'));
  await fc.assert(fc.asyncProperty(tables(comparable), agrees), seeded(40));
});

test('sorts, joins, groups and windows compare values of any type as JavaScript does', async () => {
  const unordered = [
    'SELECT a, COUNT(*), COUNT(DISTINCT b), MIN(b), MAX(c) FROM t GROUP BY a',
    'SELECT a, b, COUNT(c) FILTER (WHERE c > a) FROM t GROUP BY CUBE (a, b)',
    'SELECT * FROM t l FULL JOIN t r ON l.a = r.b AND l.c <= r.c',
    'SELECT l.id, r.id FROM t l LEFT JOIN t r ON l.a < r.a AND l.b >= r.c',
    'SELECT l.id, r.id FROM t l RIGHT JOIN t r ON l.a IS NOT DISTINCT FROM r.b AND (l.id + r.id) % 2 = 0',
    'SELECT id, ROW_NUMBER() OVER (PARTITION BY a ORDER BY b DESC, id), MIN(c) OVER (PARTITION BY b) FROM t',
  ];
  const agrees = async (table) => {
    const order = planOf('SELECT * FROM t ORDER BY a DESC, b NULLS LAST, c, id LIMIT 9 OFFSET 1', table);
    assert.deepEqual((await execute(order)).map(identityOf), interpret(order).map(identityOf));
    for (const sql of unordered) {
      const plan = planOf(sql, table);
      assert.deepEqual(sorted(await execute(plan)), sorted(interpret(plan)), sql);
    }
  };
  const comparable = anyType().filter((type) => !formatType(type).includes('VARIANT'));
  await fc.assert(fc.asyncProperty(tables(comparable), agrees), seeded(20));
});

test('each expression that DuckDB may evaluate gives what the compiler gives', async () => {
  const BOOLEAN = { kind: 'BOOLEAN' };
  const call = (name, args, type = BOOLEAN) => ({ kind: 'call', name, args, type });
  const agrees = async ({ type, pool, rows }, other) => {
    const [a, b, c] = [1, 2, 3].map((index) => ({ kind: 'column', index, type }));
    const literals = pool.map((value) => ({ kind: 'literal', type, value }));
    const tests = [
      ...['=', '<>', '<', '<=', '>', '>=', 'IS NOT DISTINCT FROM'].flatMap((name) => [
        call(name, [a, b]),
        call(name, [a, literals[0]]),
      ]),
      ...[
        call('IN', [a, ...literals, ...literals, ...literals]),
        call('IN', [a, b, literals[1]]),
        call('BETWEEN', [a, b, c]),
      ],
      ...[call('IS NULL', [a]), call('IS NOT NULL', [a])],
    ];
    const [p, q] = [tests[0], tests[5]];
    const logic = [
      call('AND', [p, q]),
      call('OR', [p, q]),
      ...['NOT', 'IS TRUE', 'IS FALSE'].map((name) => call(name, [q])),
    ];
    const choices = [
      call('COALESCE', [a, b], type),
      { kind: 'case', type, branches: [{ test: q, result: c }], otherwise: literals[1] },
    ];
    const wider = [
      other,
      { kind: 'BIGINT' },
      { kind: 'STRING' },
      { kind: 'DOUBLE' },
      { ...type, precision: type.kind === 'DECIMAL' ? 38 : 9 },
    ];
    const casts = wider.map((to) => ({ kind: 'cast', mode: 'cast', operand: a, type: to })).filter(isTranslatable);
    const exprs = [...tests, ...logic, ...choices, ...literals, ...casts];
    assert.ok(exprs.every(isTranslatable));
    const source = await database.load([rows], [INT, type, type, type]);
    const sqls = exprs.map((expr) => translate(expr, ['i.c0', 'i.c1', 'i.c2', 'i.c3']));
    const list = sqls.map((sql, index) => `${sql} AS c${index}`);
    const got = await gather(
      database.read(
        `SELECT ${list} FROM ${source} i`,
        exprs.map((expr) => expr.type),
      ),
    );
    assert.deepEqual(
      got,
      rows.map((row) => exprs.map((expr) => compileExpression(expr)(row))),
    );
    // A filter takes other paths through DuckDB's optimizer.
    const filters = tests.map((_, index) => `SELECT ${index} AS c0, i.c0 AS c1 FROM ${source} i WHERE ${sqls[index]}`);
    const passed = tests.flatMap((each, index) =>
      rows.filter((row) => compileExpression(each)(row)).map(([id]) => [index, id]),
    );
    assert.deepEqual(sorted(await gather(database.read(filters.join(' UNION ALL '), [INT, INT]))), sorted(passed));
  };
  await fc.assert(fc.asyncProperty(tables(scalarType), scalarType, agrees), seeded(100));
});

/** A query's rows or the code of its error: with its input in DuckDB, as a scan's is, and all in JavaScript. */
async function outcomesOf(sql, table) {
  const plan = planOf(sql.replace('FROM t', 'FROM (SELECT * FROM t ORDER BY id LIMIT 99)'), table);
  const outcomeOf = (run) => run().then(sorted, (error) => error.code ?? Promise.reject(error));
  const inJavaScript = () => gather(pagesOf(smallFlowOf(plan), { evaluation: {} }));
  return [await outcomeOf(() => execute(plan)), await outcomeOf(inJavaScript), flowOf(plan)];
}

const engines = ({ engine, inputs, label }) => [...(label ? [engine] : []), ...inputs.flatMap(engines)];

test('arithmetic in DuckDB gives the same values and the same errors, whether or not it fits 64 bits', async () => {
  const queries = [
    'SELECT id > 3, SUM(a * (1 - b) * (2.5 + c)), AVG(a - 0.25), SUM(a * b) FROM t GROUP BY id > 3',
    'SELECT c, SUM(CASE WHEN a < b THEN a * 3 ELSE 0 END), SUM(a + b) FILTER (WHERE id > 2), SUM(a) FROM t GROUP BY c',
    'SELECT a, b, SUM(a * b - c) FROM t GROUP BY ROLLUP (a, b)',
    'SELECT id, a + b, a * 1.5 - c FROM t WHERE a - b > 0.5 OR a * b <= c',
  ];
  const decimals = [
    [4, 2],
    [15, 2],
    [18, 0],
    [20, 9],
    [38, 4],
  ].map(([precision, scale]) => ({ kind: 'DECIMAL', precision, scale }));
  const types = fc.constantFrom(...decimals, INT, { kind: 'SMALLINT' }, { kind: 'BIGINT' }, { kind: 'DOUBLE' });
  const agrees = async (table, isSmall) => {
    const shrunk = (value) => (typeof value === 'bigint' ? value % 1000n : value && (value % 100) + 0);
    const rows = isSmall ? table.rows.map(([id, ...row]) => [id, ...row.map(shrunk)]) : table.rows;
    for (const sql of queries) {
      const [got, expected] = await outcomesOf(sql, { ...table, rows });
      assert.deepEqual(got, expected, sql);
    }
  };
  await fc.assert(fc.asyncProperty(tables(types), fc.boolean(), agrees), seeded(120));
  const [, , flow] = await outcomesOf('SELECT c, SUM(a * (1 - b) * (1 + c)) FROM t GROUP BY c', {
    type: decimals[1],
    rows: [],
  });
  assert.deepEqual(new Set(engines(flow).slice(0, -1)), new Set(['DuckDB']));
});

test('LIKE and the fields of a date are the same in DuckDB', async () => {
  const letters = (...more) =>
    fc.string({ unit: fc.constantFrom('a', 'A', 'é', '😀', '\\', '\n', ...more), maxLength: 5 });
  const likeAgrees = async (texts, pattern) => {
    const table = { type: { kind: 'STRING' }, rows: texts.map((text, id) => [id, text, null, null]) };
    const sql = `SELECT id, a LIKE '${pattern}' FROM t WHERE a NOT LIKE '${pattern}' OR id < 9`;
    const [got, expected, flow] = await outcomesOf(sql, table);
    assert.deepEqual([got, flow.engine], [expected, 'DuckDB'], sql);
  };
  const texts = fc.array(letters('%', '_'), { minLength: 20, maxLength: 20 });
  await fc.assert(fc.asyncProperty(texts, letters('%', '%', '%'), likeAgrees), seeded(80));
  const days = [-719_528, -719_469, -719_163, -719_162, -141_428, -1, 0, 59, 11_016, 11_017, 2_932_896, null];
  const fields = ['YEAR', 'QUARTER', 'MONTH', 'DAY'].map((field) => `EXTRACT(${field} FROM a)`);
  const table = { type: { kind: 'DATE' }, rows: days.map((day, id) => [id, day, null, null]) };
  const [got, expected, flow] = await outcomesOf(`SELECT ${fields}, CAST(a AS TIMESTAMP(3)) FROM t`, table);
  assert.deepEqual([got, flow.engine], [expected, 'DuckDB']);
});

test('columns reach DuckDB with the values that their rows have', async () => {
  const agrees = async ({ type, rows }, copies) => {
    const types = [INT, type, type, type];
    const all = Array.from({ length: copies }, () => rows).flat();
    const batches = [all, [], rows].map((some) => batchCodec(types).encode(some, 'zstd'));
    const source = await database.loadBatches(batches.values(), types);
    assert.deepEqual(await gather(database.read(`SELECT * FROM ${source}`, types)), [...all, ...rows]);
  };
  await fc.assert(fc.asyncProperty(tables(scalarType), fc.constantFrom(1, 1, 1, 401), agrees), seeded(120));
});

test('a scan’s rows that fail its filter are dropped while it loads, and the rest keep their order', async () => {
  const types = [INT, { kind: 'STRING' }];
  const text = 'x'.repeat(2 ** 20);
  const batches = Array.from({ length: 70 }, (_, id) => batchCodec(types).encode([[id, text]], 'zstd'));
  const source = await database.loadBatches(batches.values(), types, 'c0 % 30 = 0');
  const ids = await gather(database.read(`SELECT c0 FROM ${source}`, [INT]));
  assert.deepEqual(ids.flat(), [0, 30, 60, 64, 65, 66, 67, 68, 69]);
});

test('every frame holds the rows that its definition says, whichever engine computes the aggregate', async () => {
  const bound = fc.constantFrom(-Infinity, -3, -1, 0, 1, 2, Infinity);
  const frames = fc
    .tuple(bound, bound)
    .filter(([start, end]) => start <= end && start !== Infinity && end !== -Infinity);
  const spell = (at) =>
    at === 0
      ? 'CURRENT ROW'
      : `${Number.isFinite(at) ? Math.abs(at) : 'UNBOUNDED'} ${at < 0 ? 'PRECEDING' : 'FOLLOWING'}`;
  const row = fc.tuple(
    fc.nat(1),
    fc.integer({ min: 2 ** 31 - 7, max: 2 ** 31 - 1 }),
    fc.option(fc.integer({ min: -9, max: 9 })),
  );
  const agrees = async (cells, unit, [start, end], sign) => {
    const rows = cells.map((each, id) => [id, ...each]);
    const order = `b ${sign < 0 ? 'DESC' : ''}${unit === 'ROWS' ? ', id' : ''}`;
    const window = `PARTITION BY a ORDER BY ${order} ${unit} BETWEEN ${spell(start)} AND ${spell(end)}`;
    const sql = `SELECT id, SUM(c) OVER w, SUM(CAST(c AS DOUBLE)) OVER w, MAX(ARRAY[c]) OVER w FROM t WINDOW w AS (${window})`;
    const expected = rows.map((own) => {
      const partition = rows.filter((other) => other[1] === own[1]).sort((x, y) => sign * (x[2] - y[2]));
      const distance = (other) =>
        unit === 'ROWS' ? partition.indexOf(other) - partition.indexOf(own) : sign * (other[2] - own[2]);
      const values = partition
        .filter((other) => distance(other) >= start && distance(other) <= end)
        .map((other) => other[3]);
      const sum = values.some((value) => value !== null) ? values.reduce((x, y) => x + y, 0) : null;
      return [
        own[0],
        sum,
        sum,
        values
          .map((value) => [value])
          .sort(compareValues)
          .at(-1) ?? null,
      ];
    });
    assert.deepEqual(sorted(await execute(planOf(sql, { type: INT, rows }))), sorted(expected), sql);
  };
  const parts = [
    fc.array(row, { maxLength: 16, size: 'max' }),
    fc.constantFrom('ROWS', 'RANGE'),
    frames,
    fc.constantFrom(1, -1),
  ];
  await fc.assert(fc.asyncProperty(...parts, agrees), seeded(60));
});

test('frames that span pages are folded like any others', async () => {
  const rows = Array.from({ length: 7000 }, (_, id) => [id, Math.floor(id / 5000), id % 7, 0]);
  const sum = (frame) =>
    `SUM(CAST(b AS DOUBLE)) OVER (PARTITION BY a ${frame}) = SUM(b) OVER (PARTITION BY a ${frame})`;
  const frames = [
    '',
    'ORDER BY id',
    'ORDER BY id ROWS BETWEEN 2500 PRECEDING AND 3 FOLLOWING',
    'ORDER BY id ROWS 5 PRECEDING',
  ];
  const result = await execute(planOf(`SELECT ${frames.map(sum)} FROM t`, { type: INT, rows }));
  assert.deepEqual(
    result,
    rows.map(() => [true, true, true, true]),
  );
});
