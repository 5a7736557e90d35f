import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MillraceError } from '@millrace/model';
import fc from 'fast-check';
import { isFullRun } from '../../../test/support/full-run.js';
import { bindQuery } from './bind/statements.js';
import { bindDelete, bindInsert, bindUpdate } from './bind/writes.js';
import { evaluateValues } from './expr/compile.js';
import { sqlLimits } from './limits.js';
import { splitStatements } from './syntax/split.js';
import { parseScript } from './syntax/statements.js';
import { assertFails, optionsFor, parseOne, planOf, rowsOf, shop } from './testing/fixtures.js';

const times = (count, part, separator = '') => Array.from({ length: count }, (_, index) => part(index)).join(separator);
const nest = (count, open, core, close) => open.repeat(count) + core + close.repeat(count);
const chainOfWith = (count, step) =>
  `WITH t0 AS (SELECT id FROM orders), ${times(count, (n) => `t${n + 1} AS (${step(`t${n}`)})`, ',')} SELECT * FROM t${count}`;

const absurd = {
  parentheses: () => `SELECT ${nest(100_000, '(', '1', ')')}`,
  sums: () => `SELECT 1${' + 1'.repeat(100_000)}`,
  'sums within sums': () => `SELECT ${nest(100, '(', 'id', `${' + 1'.repeat(90)})`)} FROM orders`,
  negations: () => `SELECT ${'NOT '.repeat(100_000)} TRUE`,
  signs: () => `SELECT ${'- '.repeat(100_000)} id`,
  fields: () => `SELECT a${'.a'.repeat(100_000)}`,
  subscripts: () => `SELECT a${'[1]'.repeat(100_000)}`,
  subqueries: () => nest(100_000, 'SELECT * FROM (', 'SELECT 1', ')'),
  joins: () => `SELECT 1 FROM orders${times(100_000, (n) => ` JOIN orders o${n} ON TRUE`)}`,
  unions: () => times(100_000, () => 'SELECT 1', ' UNION ALL '),
  'mixed set operators': () => times(50_000, () => 'SELECT 1 UNION SELECT 2', ' EXCEPT '),
  'a long WITH': () => chainOfWith(900, (name) => `SELECT * FROM ${name}`),
  'a doubling WITH': () => chainOfWith(60, (name) => `SELECT * FROM ${name} UNION ALL SELECT * FROM ${name}`),
  'a widening WITH': () => chainOfWith(60, (name) => `SELECT *, * FROM ${name}`),
  'a WITH that nests types': () => chainOfWith(100, (name) => `SELECT ARRAY[ARRAY[id]] id FROM ${name}`),
  'a WITH that doubles types': () => chainOfWith(60, (name) => `SELECT ROW(id, id) id FROM ${name}`),
  'a doubling CASE': () => `SELECT ${nest(60, 'CASE ', 'id', ' WHEN 1 THEN 2 WHEN 2 THEN 1 END')} FROM orders`,
  'a CASE that doubles its results': () => `SELECT ${nest(60, 'CASE id WHEN 1, 2 THEN ', '1', ' END')} FROM orders`,
  'many subqueries': () => `SELECT ${times(900, () => '(SELECT 1)', ',')}`,
  cube: () => `SELECT 1 FROM orders GROUP BY CUBE (${times(40, (n) => `id + ${n}`, ',')})`,
  length: () => ' '.repeat(sqlLimits.scriptCharsMax + 1),
};

for (const [name, sql] of Object.entries(absurd)) {
  test(`refuses absurd size: ${name}`, () => assertFails(() => planOf(sql()), 'LIMIT_EXCEEDED', /./));
}

test('views cannot multiply the depth', () => {
  const views = times(
    50,
    (n) => `CREATE VIEW v${n} AS ${nest(90, 'SELECT * FROM (', `SELECT * FROM v${n + 1}`, ')')};`,
  );
  assertFails(() => planOf('SELECT * FROM v0', optionsFor(views)), 'LIMIT_EXCEEDED', /levels deep/);
});

test('long flat statements work', () => {
  const count = isFullRun ? 100_000 : 20_000;
  assert.deepEqual(rowsOf(`SELECT id FROM orders WHERE ${times(count, (n) => `id <> ${n + 2}`, ' AND ')}`), [[1]]);
  assert.deepEqual(rowsOf(`SELECT id FROM orders WHERE id IN (${times(2 * count, (n) => n + 5, ',')})`), [[5]]);
  assert.equal(rowsOf(times(500, (n) => `SELECT ${n}`, ' UNION ALL ')).length, 500);
  const insert = parseOne(
    'insert',
    `INSERT INTO buyers VALUES ${times(count / 2, (n) => `(${n}, 'town', NULL)`, ',')}`,
  );
  assert.deepEqual(evaluateValues(bindInsert(insert, shop).plan).at(-1), [count / 2 - 1, 'town', null]);
});

test('rewriting does not blow up what is shared', () => {
  const doubling = chainOfWith(50, (name) => `SELECT CAST(id AS BIGINT) + id AS id FROM ${name}`);
  assert.deepEqual(rowsOf(`${doubling} WHERE id < ${2 ** 51}`), [[2 ** 50]]);
  assert.deepEqual(rowsOf(`SELECT id${' + 1'.repeat(150)} FROM orders WHERE id = 1`), [[151]]);
});

const corpus = [
  "SELECT o . id , COUNT ( DISTINCT qty ) FILTER ( WHERE town LIKE 'a%' ) FROM orders o LEFT JOIN buyers b ON buyer = b . id GROUP BY CUBE ( 1 , town ) HAVING MAX ( age ) > 1 ORDER BY 2 DESC LIMIT 3",
  'WITH w AS ( SELECT * , ROW_NUMBER ( ) OVER ( PARTITION BY buyer ORDER BY qty ROWS 1 PRECEDING ) n FROM orders ) SELECT tag FROM w , UNNEST ( tags ) tag WHERE n IN ( SELECT 1 UNION ALL VALUES ( 2 ) )',
  "SELECT CASE WHEN at BETWEEN NOW ( ) - INTERVAL '1' DAY AND DATE '2030-01-01' THEN CAST ( page AS DECIMAL ( 5 , 2 ) ) ELSE MAP [ 1 , 2.5 ] [ buyer ] END FROM TABLE ( TUMBLE ( TABLE clicks , DESCRIPTOR ( at ) , INTERVAL '1' HOUR ) )",
  "INSERT INTO buyers /*+ OPTIONS ( 'a' = 'b' ) */ ( id , town ) SELECT b . id , label FROM orders JOIN buyers FOR SYSTEM_TIME AS OF seen b USING ( id )",
  "INSERT INTO clicks PARTITION ( day = 'x' ) VALUES ( 1 , NULL , TRIM ( BOTH 'a' FROM 'b' ) )",
  'UPDATE orders SET qty = - qty * 2 , tags = ARRAY [ NULL ] WHERE NOT EXISTS ( SELECT 1 ) ; DELETE FROM orders WHERE id IS NULL',
  "CREATE TABLE t ( a ROW < b INT NOT NULL > , c AS a . b , PRIMARY KEY ( a ) ) WITH ( 'k' = 'v' ) ; ALTER TABLE t ADD ( d INT )",
].map((text) => text.split(' '));

test('mangled statements bind, or fail with a code and a position', () => {
  const binders = {
    select: ({ query }) => bindQuery(query, shop),
    insert: bindInsert,
    update: bindUpdate,
    delete: bindDelete,
  };
  const word = fc.oneof(
    { weight: 9, arbitrary: fc.constantFrom(...corpus.flat()) },
    { weight: 1, arbitrary: fc.string({ unit: 'binary', maxLength: 3 }) },
  );
  const edit = fc.tuple(fc.nat(999), fc.nat(2), fc.array(word, { maxLength: 2 }));
  let bound = 0;
  const property = fc.property(
    fc.constantFrom(...corpus),
    fc.array(edit, { minLength: 1, maxLength: 2 }),
    (words, edits) => {
      const text = edits
        .reduce((list, [at, count, added]) => list.toSpliced(at % list.length, count, ...added), words)
        .join(' ');
      splitStatements(text);
      try {
        for (const statement of parseScript(text)) binders[statement.kind]?.(statement, shop);
        bound++;
      } catch (error) {
        const isCoded = error instanceof MillraceError && error.code !== 'INTERNAL' && error.details.position;
        if (!isCoded) assert.fail(`${text}\n${error.stack}`);
      }
    },
  );
  const numRuns = isFullRun ? 8000 : 3000;
  fc.assert(property, { seed: 7, numRuns });
  assert.ok(bound > numRuns / 20, `only ${bound} statements were bound`);
});
