import assert from 'node:assert/strict';
import { test } from 'node:test';
import { formatAll } from './formats.js';
import { TableDrawer } from './table.js';

const columns = [
  { name: 'n', type: 'BIGINT NOT NULL' },
  { name: 'city', type: 'STRING' },
];

test('wide, joined and combining characters line up, and control characters are escaped', () => {
  const rows = [
    [1n, '杭州市'],
    [-20n, '👩‍💻e\u0301'],
    [null, '\x1b\n'],
  ];
  assert.deepEqual(formatAll('table', columns, rows).split('\n'), [
    '+------+----------+',
    '|    n | city     |',
    '+------+----------+',
    '|    1 | 杭州市   |',
    '|  -20 | 👩‍💻e\u0301      |',
    '| NULL | \\u001b\\n |',
    '+------+----------+',
    '',
  ]);
});

test('the heading comes again only when later rows are wider', () => {
  const drawer = new TableDrawer(columns);
  drawer.rows([[1, 'Oslo']]);
  assert.equal(drawer.rows([[2, 'Ys']]), '| 2 | Ys   |\n');
  assert.match(drawer.rows([[3, 'Bergen']]), /\| n \| city {3}\|\n.*\n\| 3 \| Bergen \|\n$/);
});

test('JSON keeps both of two columns with one name', () => {
  assert.equal(
    formatAll('json', [columns[0], columns[0]], [[2n ** 63n - 1n, 2]]),
    '{"n":9223372036854775807,"n_2":2}\n',
  );
});
