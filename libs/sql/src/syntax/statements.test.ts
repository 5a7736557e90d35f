import assert from 'node:assert/strict';
import { test } from 'node:test';
import { formatType } from '@millrace/model';
import { assertFails, parseOne } from '../testing/fixtures.js';
import { splitStatements } from './split.js';
import { parseScript } from './statements.js';
import { parseType } from './types.js';

/** A statement without its positions, its text, its query and what is absent. */
function essence(text) {
  const hidden = ['at', 'query'];
  const { text: _text, ...statement } = parseScript(text)[0];
  return JSON.parse(JSON.stringify(statement, (name, value) => (hidden.includes(name) ? undefined : value)));
}

test('CREATE TABLE gives a spec', () => {
  const { name, spec, ifNotExists } = essence(`create table if not exists \`cat\`.db.\`a\`\`b\` ( -- a comment
    user BIGINT NOT NULL COMMENT 'it''s', date DATE, /* more */ value ROW<count INT, \`x y\` ARRAY<STRING>>,
    ts AS TO_TIMESTAMP( 'x' ) COMMENT 'made', watermark INT, constraint INT,
    WATERMARK FOR ts AS ts - INTERVAL '5' SECOND, CONSTRAINT pk PRIMARY KEY (user, date) NOT ENFORCED
  ) COMMENT 'all' PARTITIONED BY (date) DISTRIBUTED BY HASH (user) INTO 4 BUCKETS WITH ('a' = 'b')`);
  assert.deepEqual([name, ifNotExists], [{ database: 'db', name: 'a`b' }, true]);
  assert.deepEqual(
    spec.columns.map((column) => column.name),
    ['user', 'date', 'value', 'ts', 'watermark', 'constraint'],
  );
  assert.deepEqual(spec.columns[0], { name: 'user', type: { kind: 'BIGINT', notNull: true }, comment: "it's" });
  assert.deepEqual(spec.columns[3], { name: 'ts', expression: "TO_TIMESTAMP( 'x' )", comment: 'made' });
  assert.deepEqual(
    { ...spec, columns: [] },
    {
      columns: [],
      primaryKey: ['user', 'date'],
      partitionKey: ['date'],
      watermark: { column: 'ts', expression: "ts - INTERVAL '5' SECOND" },
      comment: 'all',
      options: [
        ['bucket.key', 'user'],
        ['bucket.num', '4'],
        ['a', 'b'],
      ],
    },
  );
});

test('types', () => {
  const spellings = {
    varchar: 'STRING',
    'VARCHAR(2147483647)': 'STRING',
    'varbinary(3)': 'VARBINARY(3)',
    char: 'CHAR(1)',
    numeric: 'DECIMAL(10, 0)',
    'double precision': 'DOUBLE',
    time: 'TIME(0)',
    timestamp: 'TIMESTAMP(6)',
    'timestamp(3) with local time zone': 'TIMESTAMP_LTZ(3)',
    'int not null array': 'ARRAY<INT NOT NULL>',
    'map<string,array<row(a variant)>>': 'MAP<STRING, ARRAY<ROW<`a` VARIANT>>>',
  };
  for (const [text, spelt] of Object.entries(spellings)) assert.equal(formatType(parseType(text)), spelt);
  assertFails(() => parseType('DECIMAL(39)'), 'SQL_INVALID', /1 to 38/);
  assertFails(() => parseType('MULTISET<INT>'), 'UNSUPPORTED', /MULTISET/);
  assertFails(() => parseType('ROW<a INT, a INT>'), 'SQL_INVALID', /two fields/);
  assertFails(() => parseType(`INT${' ARRAY'.repeat(100)}`), 'LIMIT_EXCEEDED', /nested/);
});

const t = { name: 't' };
const int = { kind: 'INT' };
const expectations = {
  "CREATE CATALOG c WITH ('type' = 'x')": { kind: 'create-catalog', name: 'c', options: [['type', 'x']] },
  'USE CATALOG c': { kind: 'use-catalog', name: 'c' },
  'USE c.default': { kind: 'use-database', name: 'default' },
  'USE catalog': { kind: 'use-database', name: 'catalog' },
  'DROP DATABASE IF EXISTS d CASCADE': { kind: 'drop-database', name: 'd', ifExists: true, cascade: true },
  'DROP TEMPORARY VIEW t': { kind: 'drop-view', name: t, temporary: true },
  'CREATE VIEW t (a) AS  SELECT 1 ;': { kind: 'create-view', columns: ['a'], queryText: 'SELECT 1' },
  "CREATE MATERIALIZED VIEW t (PRIMARY KEY (a) NOT ENFORCED) FRESHNESS = INTERVAL '2' MINUTE AS SELECT 1 a": {
    primaryKey: ['a'],
    freshnessMs: 120_000,
  },
  "CREATE TEMPORARY FUNCTION t AS 'm.js' LANGUAGE JAVASCRIPT": { kind: 'create-function', module: 'm.js' },
  "SHOW TABLES IN d NOT LIKE 'a%'": {
    what: 'tables',
    database: 'd',
    filter: { pattern: 'a%', negated: true, ignoreCase: false },
  },
  'SHOW CURRENT DATABASE': { kind: 'show-current', what: 'database' },
  'SHOW CREATE VIEW t': { kind: 'show-create', what: 'view', name: t },
  "SHOW PARTITIONS t PARTITION (a = 'x', b = -1, c = DATE '2030-01-01')": {
    partition: [
      ['a', 'x'],
      ['b', '-1'],
      ['c', '2030-01-01'],
    ],
  },
  'DESC `d.t`': { kind: 'describe', table: { name: 'd.t' } },
  'ALTER TABLE t ADD (a INT FIRST, b INT AFTER a)': {
    alterations: [
      { kind: 'add-column', column: { name: 'a', type: int }, place: 'first' },
      { kind: 'add-column', column: { name: 'b', type: int }, place: { after: 'a' } },
    ],
  },
  'ALTER TABLE t RENAME COLUMN a TO b': { alterations: [{ kind: 'rename-column', from: 'a', to: 'b' }] },
  'ALTER TABLE t DROP column': { alterations: [{ kind: 'drop-column', name: 'column' }] },
  'ALTER TABLE t MODIFY a INT': { alterations: [{ kind: 'modify-column', column: { name: 'a', type: int } }] },
  "ALTER TABLE t RESET ('a', 'b')": { alterations: [{ kind: 'reset-options', names: ['a', 'b'] }] },
  'ALTER TABLE t DROP IF EXISTS PARTITION (a = 1), PARTITION (a = 2)': {
    kind: 'drop-partitions',
    lenient: true,
    partitions: [[['a', '1']], [['a', '2']]],
  },
  "INSERT OVERWRITE TABLE t /*+ OPTIONS('a'='b') */ PARTITION (p = 'x', q) (c) (SELECT 1)": {
    overwrite: true,
    hints: [{ name: 'OPTIONS', options: [['a', 'b']] }],
    partition: [['p', 'x']],
    columns: ['c'],
  },
  'TRUNCATE TABLE t': { kind: 'truncate', table: t },
  "STOP JOB 'a b'": { kind: 'job', action: 'stop', job: 'a b' },
  'PAUSE JOB insert-t-1': { action: 'pause', job: 'insert-t-1' },
  "CALL sys.tag(`table` => 'x')": {
    procedure: { database: 'sys', name: 'tag' },
    args: [{ name: 'table', value: { kind: 'string', text: 'x' } }],
  },
  'set a.b-c=dynamic': { setting: { name: 'a.b-c', value: 'dynamic' } },
  "RESET 'a'": { kind: 'reset', name: 'a' },
};

for (const [text, expected] of Object.entries(expectations)) {
  test(text, () => {
    const actual = essence(text);
    assert.deepEqual(actual, { ...actual, ...expected });
  });
}

test('a statement set is one statement, in both spellings', () => {
  const body = 'INSERT INTO a SELECT CASE WHEN x THEN 1 END; INSERT INTO b VALUES (1); END';
  for (const text of [`EXECUTE STATEMENT SET BEGIN ${body}`, `begin statement set; ${body}`]) {
    const { inserts } = parseOne('statement-set', text);
    assert.deepEqual(
      inserts.map((insert) => insert.text),
      body.split('; ').slice(0, 2),
    );
    assert.equal(parseOne('explain', `EXPLAIN ${text};`).statement.text, text);
    assert.deepEqual(splitStatements(`${text}; SHOW`), { statements: [text], starts: [0], rest: 'SHOW' });
    assert.deepEqual(splitStatements(text.slice(0, -3)).statements, []);
  }
});

test('splitting looks through quotes and comments', () => {
  assert.deepEqual(splitStatements("SELECT ';' -- ;\n; ;`;`; /* ; */"), {
    statements: ["SELECT ';'", '`;`'],
    starts: [0, 19],
    rest: '',
  });
  assert.deepEqual(splitStatements("SELECT 'a;"), { statements: [], starts: [], rest: "SELECT 'a;" });
  assert.equal(splitStatements('UPDATE statement SET a = 1;').statements.length, 1);
});

test('errors give their line and column', () => {
  const faults = [
    ['SELECT 1;\n  SELECT a,\n FROM t', 3, 2, /expected an expression, found 'FROM'/],
    ["SELECT 'a\nb', 'open", 2, 5, /quote is never closed/],
    ['CREATE TABLE t (a INTT)', 1, 19, /unknown type 'INTT'/],
    ['SELECT 1 SELECT 2', 1, 10, /expected ';'/],
    ["SELECT * FROM t /*+ OPTIONS('a' 'b') */", 1, 33, /expected '='/],
    ['SELEKT', 1, 1, /expected a statement/],
    ['SELECT (1', 1, 10, /found the end of the text/],
  ];
  for (const [text, line, column, message] of faults) {
    assert.throws(() => parseScript(text), { code: 'SQL_SYNTAX', message, details: { position: { line, column } } });
    assert.throws(() => parseScript(text), { message: new RegExp(`line ${line}, column ${column}`) });
  }
});
