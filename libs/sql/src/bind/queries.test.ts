import assert from 'node:assert/strict';
import { test } from 'node:test';
import { formatType } from '@millrace/model';
import { splitJoinCondition } from '../rewrite/join-keys.js';
import { parseQuery } from '../syntax/statements.js';
import { assertFails, optionsFor, planOf, rowsOf, shop } from '../testing/fixtures.js';
import { bindQuery } from './statements.js';

/** Rows as `a,b | c,d`. */
const results = {
  'SELECT * FROM buyers WHERE id = 20': '20,null,none,41',
  'SELECT any.db.orders.id, db.orders.qty FROM other.db.orders WHERE orders.id = 1': '1,5',
  'SELECT size FROM big ORDER BY no DESC LIMIT 2 OFFSET 1': '3 | 5',
  'SELECT -qty AS qty FROM orders ORDER BY qty NULLS LAST, 1 FETCH FIRST 2 ROWS ONLY': '-5 | -3',
  'SELECT DISTINCT qty FROM orders ORDER BY qty': 'null | 1 | 3 | 5',
  'WITH a AS (SELECT 1 AS x), b (y) AS (SELECT x + 1 FROM a) SELECT * FROM a, b': '1,2',
  "SELECT t.* FROM (VALUES (1, NULL), (2.5, 'b')) AS t (n, s)": '1.0,null | 2.5,b',
  'SELECT r.* FROM (SELECT CAST(ROW(1, 2) AS ROW<a INT, b INT>) AS r)': '1,2',
  'SELECT NULL UNION ALL SELECT 2 UNION ALL SELECT 0.5 ORDER BY 1': 'null | 0.5 | 2.0',
  'SELECT buyer FROM orders UNION SELECT id FROM buyers ORDER BY buyer': 'null | 10 | 20 | 30 | 99',
  'SELECT buyer FROM orders INTERSECT SELECT id FROM buyers': '10 | 20',
  'SELECT buyer FROM orders EXCEPT SELECT id FROM buyers': 'null | 99',
  'SELECT o.id, label FROM orders o LEFT JOIN buyers b ON buyer = b.id AND age > 35 WHERE qty = 3': '3,none | 5,null',
  'SELECT id, b.id FROM (SELECT buyer AS id FROM orders WHERE qty = 3) FULL JOIN buyers b USING (id) ORDER BY 1':
    '10,10 | 20,20 | 30,30 | 99,null',
  'SELECT * FROM (SELECT 1 a, 2 b) NATURAL JOIN (SELECT 3 c, 2 b)': '2,1,3',
  'SELECT o.id, label FROM orders o LEFT JOIN buyers FOR SYSTEM_TIME AS OF o.seen b ON buyer = b.id WHERE qty = 3':
    '3,none | 5,null',
  'SELECT id, tag, n FROM orders CROSS JOIN UNNEST(tags) WITH ORDINALITY AS t (tag, n)': '1,a,1 | 1,b,2 | 4,c,1',
  'SELECT id, tag FROM orders LEFT JOIN UNNEST(tags) AS tag ON TRUE WHERE id IN (2, 4)': '2,null | 4,c',
  "SELECT key, value FROM UNNEST(MAP['a', 1])": 'a,1',
  'SELECT COUNT(*), COUNT(qty), COUNT(DISTINCT qty), SUM(qty) FILTER (WHERE buyer = 10) FROM orders': '5,4,3,6',
  'SELECT COUNT(*), MAX(qty) FROM orders WHERE FALSE': '0,null',
  'SELECT 1 FROM orders HAVING COUNT(*) > 1': '1',
  'SELECT buyer / 10 + 1 AS tens, SUM(qty) s FROM orders GROUP BY buyer / 10 HAVING s > 2 ORDER BY MAX(id)':
    '2,6 | 3,3 | 10,3',
  "SELECT 'k', qty % 2 AS odd, COUNT(*) FROM orders GROUP BY 1, odd": 'k,1,4 | k,null,1',
  'SELECT buyer, page, GROUPING(buyer, page), COUNT(*) FROM clicks WHERE buyer = 10 GROUP BY ROLLUP (buyer, page)':
    '10,home,0,1 | 10,cart,0,1 | 10,null,1,2 | null,null,3,2',
  'SELECT COUNT(*) FROM (SELECT 1 FROM clicks GROUP BY CUBE (buyer, page))': '8',
  'SELECT day, page FROM clicks GROUP BY day, GROUPING SETS ((page), ()) HAVING page IS NULL': 'mon,null | tue,null',
  "SELECT TUMBLE_END(at, INTERVAL '5' MINUTE), COUNT(*) FROM clicks GROUP BY TUMBLE(at, INTERVAL '5' MINUTE)":
    '1970-01-01 00:05:00.000,2 | 1970-01-01 00:10:00.000,1',
  "SELECT window_start, COUNT(*) FROM TABLE(TUMBLE(TABLE clicks, DESCRIPTOR(at), INTERVAL '5' MINUTES)) GROUP BY window_start, window_end":
    '1970-01-01 00:00:00.000,2 | 1970-01-01 00:05:00.000,1',
  'SELECT id FROM (SELECT *, ROW_NUMBER() OVER (PARTITION BY buyer ORDER BY qty DESC) AS n FROM orders) WHERE n = 2':
    '2',
  'SELECT buyer, SUM(SUM(qty)) OVER (), ROW_NUMBER() OVER w AS n FROM orders GROUP BY buyer WINDOW w AS (ORDER BY SUM(qty) DESC) QUALIFY n = 1':
    '10,12,1',
  'SELECT id FROM orders WHERE buyer IN (SELECT buyer FROM clicks) AND qty > 1': '1 | 3',
  'SELECT id FROM orders WHERE buyer NOT IN (SELECT id FROM buyers)': '5',
  'SELECT id FROM orders WHERE buyer NOT IN (SELECT age FROM buyers)': '',
  'SELECT COUNT(*) FROM orders WHERE buyer NOT IN (SELECT id FROM buyers WHERE FALSE)': '5',
  'SELECT id FROM orders WHERE (buyer, qty) IN (SELECT id, 3 FROM buyers)': '3',
  'SELECT id FROM orders WHERE qty = (SELECT MAX(qty) FROM orders) AND EXISTS (SELECT * FROM clicks)': '1',
  'SELECT buyer, (SELECT MIN(age) FROM buyers) FROM orders GROUP BY buyer HAVING COUNT(*) > (SELECT 1)': '10,30',
  'SELECT date, value, user, count, interval, `select` FROM (VALUES (1, 2, 3, 4, 5, 6)) t (date, value, user, count, interval, `select`)':
    '1,2,3,4,5,6',
  'SELECT __proto__, constructor FROM (SELECT 1 AS __proto__, 2 AS constructor)': '1,2',
};

for (const [sql, expected] of Object.entries(results)) {
  test(sql, () =>
    assert.equal(
      rowsOf(sql)
        .map((row) => row.map(String).join())
        .join(' | '),
      expected,
    ),
  );
}

const refusals = [
  ['SELECT * FROM nope', 'TABLE_NOT_FOUND', /'db.nope' does not exist \(line 1, column 15\)/],
  ['SELECT * FROM `orders$nope`', 'TABLE_NOT_FOUND', /\$nope/],
  ['SELECT * FROM `clicks$binlog`', 'SQL_INVALID', /primary key/],
  ['SELECT\n  QTY FROM orders', 'COLUMN_NOT_FOUND', /did you mean 'qty'\? \(line 2, column 3\)/],
  ['SELECT id FROM orders, buyers', 'SQL_INVALID', /'id' is ambiguous/],
  ['SELECT 1 FROM orders, orders', 'SQL_INVALID', /twice/],
  ['SELECT 1, qty FROM orders GROUP BY buyer', 'SQL_INVALID', /'qty' must be in GROUP BY.*column 11/],
  ['SELECT id FROM orders WHERE SUM(qty) > 1', 'SQL_INVALID', /SUM cannot be used in WHERE/],
  ['SELECT SUM(MAX(qty)) FROM orders', 'SQL_INVALID', /MAX cannot be used in an aggregate/],
  ['SELECT COUNT(*) FROM orders GROUP BY 1', 'SQL_INVALID', /cannot use an aggregate/],
  ['SELECT id FROM orders ORDER BY 2', 'SQL_INVALID', /no item 2/],
  ['SELECT RANK() FROM orders', 'SQL_INVALID', /needs an OVER/],
  ['SELECT RANK() OVER w FROM orders', 'SQL_INVALID', /unknown window 'w'/],
  ['SELECT SUM(qty) OVER (ROWS qty PRECEDING) FROM orders', 'SQL_INVALID', /constant/],
  ['SELECT SUM(town) FROM buyers', 'TYPE_MISMATCH', /SUM takes NUMBER/],
  ['SELECT GROUPING(qty) FROM orders GROUP BY id', 'SQL_INVALID', /keys of GROUP BY/],
  ['SELECT id FROM orders WHERE qty', 'TYPE_MISMATCH', /must be BOOLEAN/],
  ['SELECT 1 FROM clicks WHERE day = 20300101', 'TYPE_MISMATCH', /cannot mix/],
  ['SELECT DISTINCT id FROM orders ORDER BY qty', 'SQL_INVALID', /select list/],
  ['SELECT 1 UNION ALL SELECT 1, 2', 'SQL_INVALID', /as many columns/],
  [
    'SELECT * FROM broken',
    'COLUMN_NOT_FOUND',
    /^in the view 'db.broken': unknown column 'gone' \(line 1, column 15\)$/,
  ],
  ['SELECT * FROM loop', 'SQL_INVALID', /reads itself/],
  [
    'SELECT 1 FROM orders o WHERE EXISTS (SELECT 1 FROM buyers WHERE id = o.buyer)',
    'UNSUPPORTED',
    /outer column 'o.buyer'/,
  ],
  ['SELECT 1 FROM clicks c JOIN buyers FOR SYSTEM_TIME AS OF c.at b ON TRUE', 'UNSUPPORTED', /event time/],
  ['SELECT 1 FROM orders FULL JOIN buyers FOR SYSTEM_TIME AS OF PROCTIME() ON TRUE', 'UNSUPPORTED', /INNER or LEFT/],
  ['SELECT * FROM TABLE(SLIDE(TABLE clicks))', 'UNSUPPORTED', /SLIDE/],
];

for (const [sql, code, message] of refusals)
  test(`refuses ${sql}`, () => assertFails(() => planOf(sql), code, message));

function typesOf(sql, options) {
  return planOf(sql, options).fields.map(({ name, type }) => `${name} ${formatType(type)}`);
}

test('aggregates and window functions have their declared types', () => {
  const options = optionsFor('CREATE TABLE t (i INT, d DECIMAL(10, 2), f FLOAT, s STRING, b BYTES)');
  const calls = {
    'SUM(i)': 'BIGINT',
    'SUM(d)': 'DECIMAL(38, 2)',
    'SUM(f)': 'DOUBLE',
    'AVG(i)': 'INT',
    'AVG(d)': 'DECIMAL(38, 6)',
    'STDDEV(i)': 'DOUBLE',
    "LISTAGG(DISTINCT i, '-' ORDER BY s)": 'STRING',
    'ARRAY_AGG(d IGNORE NULLS)': 'ARRAY<DECIMAL(10, 2)>',
    'BITMAP_TO_BYTES(BITMAP_BUILD_AGG(i))': 'BYTES',
    'BITMAP_UNION_COUNT(BITMAP_FROM_BINARY(b))': 'BIGINT',
    'LAG(i, 2, 0.5) OVER (ORDER BY s)': 'DECIMAL(11, 1)',
    'LAST_VALUE(s) OVER (ORDER BY d RANGE BETWEEN 1 PRECEDING AND CURRENT ROW)': 'STRING',
  };
  for (const [call, type] of Object.entries(calls))
    assert.deepEqual(typesOf(`SELECT ${call} x FROM t`, options), [`x ${type}`]);
  assert.equal(planOf('SELECT BITMAP_UNION_COUNT(TO_BITMAP(i)) FROM t', options).input.calls[0].name, 'RB_BUILD_AGG');
});

test('virtual tables have their own columns', () => {
  assert.deepEqual(typesOf('SELECT _log_offset, `after`.town, 1 FROM `buyers$binlog`'), [
    '_log_offset BIGINT',
    'town STRING',
    'EXPR$2 INT',
  ]);
  const { suffix, columns } = planOf('SELECT _change_type, town FROM `buyers$changelog`');
  assert.deepEqual([suffix, columns], ['changelog', [0, 4]]);
});

test('a lookup join carries its options and keys, and foreign hints give notices', () => {
  const { plan, notices } = bindQuery(
    parseQuery(`SELECT /*+ SHUFFLE_HASH(b), LOOKUP('table' = 'b') */ qty, buyer, b.id, age FROM orders
      JOIN buyers /*+ OPTIONS('lookup.cache' = 'PARTIAL') */ FOR SYSTEM_TIME AS OF PROCTIME() AS b
      ON b.id = buyer AND age = 30 AND age > qty`),
    shop,
  );
  assert.deepEqual(
    notices.map((notice) => notice.split(' ')[2]),
    ['SHUFFLE_HASH', 'LOOKUP'],
  );
  assert.deepEqual([plan.input.kind, plan.input.right.options], ['lookup-join', [['lookup.cache', 'PARTIAL']]]);
  const { keys, residual } = splitJoinCondition(plan.input);
  assert.deepEqual(
    keys.map(({ left, right }) => [left.index ?? left.value, right.index]),
    [
      [0, 0],
      [30, 1],
    ],
  );
  assert.equal(residual.name, '>');
});

test('a constant time becomes an option of the scan', () => {
  const { options } = planOf("SELECT id FROM orders FOR SYSTEM_TIME AS OF TIMESTAMP '1970-01-01 00:00:02'");
  assert.deepEqual(options, [['scan.timestamp-millis', '2000']]);
});
