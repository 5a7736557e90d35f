// Values of every type, filters and aggregates on them, and types that were widened.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { range } from '../../support/load.js';
import { type Engines, options } from './engines.js';

const cast = (type, ...texts) => [type, ...texts.map((text) => `CAST('${text}' AS ${type})`)];
const [early, late] = ['1969-12-31 23:59:59', '2031-05-06 07:08:09'];

/** A type, and a lower and a higher value. */
const scalars = [
  ['BOOLEAN', 'FALSE', 'TRUE'],
  cast('TINYINT', '-128', '127'),
  cast('SMALLINT', '-32768', '32767'),
  cast('INT', '-2147483648', '2147483647'),
  cast('BIGINT', '-9223372036854775808', '9223372036854775807'),
  cast('FLOAT', '-2.5', '0.1'),
  cast('DOUBLE', '-Infinity', '1e300'),
  cast('DECIMAL(5, 2)', '-999.99', '0.01'),
  cast('DECIMAL(18, 4)', '-0.0001', '99999999999999.9999'),
  cast('DECIMAL(38, 10)', '-7', '9999999999999999999999999999.9999999999'),
  ['CHAR(3)', "'abc'", "'é😀z'"],
  ['VARCHAR(9)', "''", "'seven..'"],
  ['STRING', `'${'long '.repeat(70)}'`, `'${'😀'.repeat(70)}'`],
  ['BINARY(2)', "X'00ff'", "X'8001'"],
  ['BYTES', "X'7f'", `X'${'ff'.repeat(40)}'`],
  cast('DATE', '1969-01-01', '9999-12-31'),
  cast('TIME(3)', '00:00:00.001', '23:59:59.999'),
  ...['TIMESTAMP', 'TIMESTAMP_LTZ'].flatMap((kind) => [
    cast(`${kind}(0)`, early, late),
    cast(`${kind}(3)`, `${early}.999`, `${late}.123`),
    cast(`${kind}(6)`, `${early}.999999`, `${late}.123456`),
    cast(`${kind}(9)`, `${early}.999999`, `${late}.123456`),
  ]),
];

const nested = [
  ['ARRAY<DECIMAL(5, 2)>', 'ARRAY[1.25, NULL]', 'ARRAY[0.5]'],
  ['MAP<STRING, BIGINT>', "MAP['a', 1, 'b', NULL]", "MAP['', 5000000000]"],
  ['ROW<n INT, born DATE>', "ROW(1, DATE '2031-05-06')", 'ROW(NULL, NULL)'],
  ['ARRAY<MAP<INT, ROW<tag BYTES>>>', "ARRAY[MAP[1, ROW(X'ff')]]", 'ARRAY[NULL, MAP[2, ROW(NULL)]]'],
  ['VARIANT', `PARSE_JSON('[1,"two",{"three":3.5,"a":null}]')`, `PARSE_JSON('"text"')`],
  ['VARIANT', `PARSE_JSON('{"n":1,"s":"x","o":{"b":true},"list":[1]}')`, `PARSE_JSON('{"n":"stray","o":7}')`],
];

/** The old type, the new one, and a value. */
const widenings = [
  ['TINYINT', 'INT', '-7'],
  ['SMALLINT', 'FLOAT', '-7'],
  ['INT', 'BIGINT', '-7'],
  ['INT', 'DOUBLE', '-7'],
  ['INT', 'DECIMAL(12, 2)', '-7'],
  ['BIGINT', 'DECIMAL(25, 2)', '9007199254740993'],
  ['FLOAT', 'DOUBLE', '0.1'],
  ['DECIMAL(5, 2)', 'DECIMAL(30, 4)', '-1.25'],
  ['CHAR(2)', 'CHAR(5)', "'ab'"],
  ['CHAR(4)', 'STRING', "'ab'"],
  ['VARCHAR(2)', 'CHAR(5)', "'ab'"],
  ['VARCHAR(2)', 'VARCHAR(5)', "'ab'"],
  ['BINARY(1)', 'BINARY(3)', "X'ff'"],
  ['BINARY(1)', 'BYTES', "X'ff'"],
  ['DATE', 'TIMESTAMP(3)', "'1969-01-01'"],
  ['TIME(0)', 'TIME(3)', "'07:08:09'"],
  ['TIMESTAMP(3)', 'TIMESTAMP(6)', `'${early}.5'`],
  ['TIMESTAMP_LTZ(0)', 'TIMESTAMP_LTZ(9)', `'${late}'`],
  ['ARRAY<INT>', 'ARRAY<BIGINT>', 'ARRAY[1, NULL]'],
  ['ARRAY<TIME(0)>', 'ARRAY<TIME(3)>', "ARRAY[TIME '07:08:09']"],
  ['MAP<INT, INT>', 'MAP<INT, DOUBLE>', 'MAP[1, 2]'],
  ['MAP<INT, INT>', 'MAP<BIGINT, INT>', 'MAP[1, 2]'],
  ['ROW<n INT, s CHAR(2)>', 'ROW<n BIGINT, s STRING>', "ROW(1, 'ab')"],
];

/** Spark's spelling of a value of ours. */
const inSpark = (value) =>
  value
    .replace(/TIMESTAMP\(\d\)/, 'TIMESTAMP_NTZ')
    .replace(/TIMESTAMP_LTZ\(\d\)/, 'TIMESTAMP')
    .replace(/CAST\('(.*)' AS TIME\(3\)\)/, (_, time) => Date.parse(`1970-01-01T${time}Z`));

export function typeTests({ sql, commit, agree, spark }: Engines) {
  for (const [name, key] of [
    ['typed_log', ''],
    ['typed_keys', 'PRIMARY KEY'],
  ]) {
    test(`every type is read, filtered and aggregated alike in ${name}`, async (t) => {
      const columns = [...scalars, ...nested];
      const row = (id, pick) =>
        `(${id}, ${columns.map(([type, ...values]) => `CAST(${values[pick] ?? 'NULL'} AS ${type})`)})`;
      // Values repeat, so that files get dictionaries and bloom filters. Each of the last two files has one value.
      await commit(
        name,
        `CREATE TABLE ${name} (id INT ${key}, ${columns.map(([type], index) => `c${index} ${type}`)}) ${options({ 'bucket.num': '1' })};
          INSERT INTO ${name} VALUES ${range(18).map((id) => row(id, id % 3))}`,
        `INSERT INTO ${name} VALUES ${row(2, 0)}`,
        `INSERT INTO ${name} VALUES ${row(50, 1)}`,
      );
      await agree(`SELECT * FROM ${name}`);
      for (const [index, [type, low, high]] of scalars.entries()) {
        await t.test(type, async () => {
          const query = (spelt) =>
            [`= ${spelt(low)}`, `= ${spelt(high)}`, `> ${spelt(low)}`, `< ${spelt(high)}`, 'IS NULL']
              .map((condition, at) => `SELECT ${at}, id FROM ${name} WHERE c${index} ${condition}`)
              .join(' UNION ALL ');
          await agree(query(String), query(inSpark));
          await agree(`SELECT MIN(c${index}), MAX(c${index}) FROM ${name}`);
        });
      }
    });
  }

  test('keys of every type are sorted and hashed as Paimon expects', async (t) => {
    for (const [index, [type, low, high]] of [...scalars, ['STRING', "'\uffff'", "'😀'"]].entries()) {
      await t.test(type, async () => {
        const name = `keyed_${index}`;
        const insert = (n, ...keys) => `INSERT INTO ${name} VALUES ${keys.map((key) => `(${key}, 0, ${n})`)}`;
        // With one bucket the runs overlap, so Spark must merge them.
        await commit(
          name,
          `CREATE TABLE ${name} (k ${type}, rest INT, n INT, PRIMARY KEY (k, rest) NOT ENFORCED)
            ${options({ 'bucket.num': '1', 'bucket.key': 'k', 'deletion-vectors.enabled': 'false' })}; ${insert(1, low, high)}`,
          insert(2, high),
          insert(3, low),
        );
        await agree(`SELECT * FROM ${name}`);
        await commit(name, `ALTER TABLE ${name} SET ('bucket.num' = '7'); ${insert(4, low)}`);
        const query = (spelt) =>
          [low, high].map((key) => `SELECT n FROM ${name} WHERE k = ${spelt(key)}`).join(' UNION ALL ');
        await agree(query(String), query(inSpark));
        await sql(`DROP TABLE ${name}`);
      });
    }
  });

  test('MIN and MAX come from statistics, and take in a file that has a NaN', async () => {
    const query = 'SELECT MIN(depth), MAX(depth), MIN(swell), MAX(id), COUNT(*) FROM soundings';
    await commit(
      'soundings',
      `CREATE TABLE soundings (id INT, depth DOUBLE, swell FLOAT) ${options({ 'bucket.num': '1' })};
        INSERT INTO soundings VALUES (1, 5, 5), (2, 6, NULL)`,
    );
    assert.match((await spark.sql(`EXPLAIN ${query}`))[0][0], /LocalTableScan/);
    await agree(query);
    await commit(
      'soundings',
      "INSERT INTO soundings VALUES (3, -9, -9), (4, SQRT(-1), CAST('NaN' AS FLOAT)), (5, 99, 0)",
    );
    await agree(query);
    for (const condition of [
      'depth < 0',
      'depth > 50',
      "depth = CAST('NaN' AS DOUBLE)",
      'id = 5',
      'swell IS NOT NULL',
    ]) {
      await agree(`SELECT id FROM soundings WHERE ${condition}`);
    }
  });

  test('integers in a VARIANT stay integers beside fractions', async () => {
    const rows = ['2.5', '3', '-70000', '9007199254740993', 'null'].map((n, id) => `(${id}, PARSE_JSON('{"n":${n}}'))`);
    await commit(
      'fares',
      `CREATE TABLE fares (id INT, doc VARIANT) ${options({ 'bucket.num': '1' })}; INSERT INTO fares VALUES ${rows}`,
    );
    await agree('SELECT id, JSON_STRING(doc) FROM fares', 'SELECT id, TO_JSON(doc) FROM fares');
    await agree("SELECT id, VARIANT_GET(doc, '$.n', 'string') FROM fares");
    await agree("SELECT id, VARIANT_GET(doc, '$.n', 'double') FROM fares");
  });

  for (const [index, [from, to, value]] of widenings.entries()) {
    test(`${from} is widened to ${to}`, async () => {
      const name = `widened_${index}`;
      const insert = `INSERT INTO ${name} VALUES (CAST(${value} AS ${from}))`;
      await commit(
        name,
        `CREATE TABLE ${name} (v ${from}) ${options({ 'bucket.num': '1' })}; ${insert}`,
        `ALTER TABLE ${name} MODIFY v ${to}`,
      );
      await agree(`SELECT * FROM ${name}`);
      await commit(name, insert);
      await agree(`SELECT * FROM ${name} WHERE v IS NOT NULL`);
      await sql(`DROP TABLE ${name}`);
    });
  }
}
