import type { Random } from '../../support/random.js';

export interface ColumnType {
  readonly name: string;
  /** SQL expressions of this type. There are few, so that keys meet again and filters match. */
  readonly values: readonly string[];
  /** The same values as a PARTITION clause spells them. */
  readonly texts?: readonly string[];
  readonly wider: readonly string[];
  readonly isScalar: boolean;
}

export interface Column {
  readonly name: string;
  readonly type: ColumnType;
  /** Those of its type, and of the types that it has had. */
  readonly values: readonly string[];
}

const quote = (text) => `'${text.replaceAll("'", "''")}'`;

function spelt(name, texts, wider = []): ColumnType {
  return {
    name,
    values: texts.map((text) => `CAST(${quote(text)} AS ${name})`),
    texts: texts.map(quote),
    wider,
    isScalar: true,
  };
}

function written(name, values, wider = [], isScalar = false): ColumnType {
  return { name, values: values.map((value) => `CAST(${value} AS ${name})`), wider, isScalar };
}

const floats = ['0', '-0.0', '1.5', '0.1', '-7', 'NaN', 'Infinity', '-Infinity'];
const moments = (fraction) => [
  '1970-01-01 00:00:00',
  `1969-12-31 23:59:59${fraction}`,
  `2024-02-29 12:00:00${fraction}`,
  '0001-01-01 00:00:00',
  `9999-12-31 23:59:59${fraction}`,
];
const long = 'a long text that statistics must cut short ';
const documents = [
  '{"n":1,"s":"a"}',
  '{"n":1.5}',
  '{"n":"1","o":{"k":[1,null]}}',
  '{"n":9007199254740993}',
  '{"n":null}',
  '{}',
  'null',
  '[1,"a"]',
  '7',
];

export const types: readonly ColumnType[] = [
  spelt('BOOLEAN', ['true', 'false']),
  spelt('TINYINT', ['-128', '0', '1', '127'], ['SMALLINT', 'INT', 'FLOAT']),
  spelt('SMALLINT', ['-32768', '0', '300', '32767'], ['INT', 'BIGINT', 'DECIMAL(9, 2)']),
  spelt('INT', ['-2147483648', '-1', '0', '7', '2147483647'], ['BIGINT', 'DOUBLE', 'DECIMAL(18, 4)']),
  spelt('BIGINT', ['-9223372036854775808', '0', '7', '9007199254740993', '9223372036854775807'], ['DECIMAL(38, 10)']),
  spelt('FLOAT', [...floats, '3.4e38', '1e-45'], ['DOUBLE']),
  spelt('DOUBLE', [...floats, '1.7e308', '5e-324']),
  spelt('DECIMAL(9, 2)', ['-9999999.99', '0', '0.01', '7.5'], ['DECIMAL(18, 4)', 'DECIMAL(38, 10)']),
  spelt('DECIMAL(18, 4)', ['-0.0001', '0', '7.5', '99999999999999.9999'], ['DECIMAL(38, 10)']),
  spelt('DECIMAL(38, 10)', [`-${'9'.repeat(28)}.5`, '0', '-1.28', '7.5', `${'9'.repeat(28)}.${'9'.repeat(10)}`]),
  spelt('CHAR(3)', ['abc', 'ab', 'é€😀', 'ABC'], ['VARCHAR(8)', 'STRING']),
  spelt('VARCHAR(8)', ['a', 'a ', "it's", '\uffff', '😀'], ['STRING']),
  spelt('STRING', ['a', 'A', '', ' ', 'x/y=%2F', '__DEFAULT_PARTITION__', '\uffff', '😀', `${long}1`, `${long}2`]),
  written('BINARY(2)', ["X'ff01'", "X'0000'", "X'5c78'", "X'7f80'"], ['BYTES'], true),
  written(
    'BYTES',
    ["X'ff01'", "X'00'", "X'61'", "X'5c7830'", `X'${'ff'.repeat(20)}'`, `X'${'ff'.repeat(21)}'`],
    [],
    true,
  ),
  spelt('DATE', ['0000-01-01', '1582-10-10', '1969-12-31', '2024-02-29', '9999-12-31']),
  spelt('TIME(0)', ['00:00:00', '12:30:01', '23:59:59'], ['TIME(3)']),
  spelt('TIME(3)', ['00:00:00', '12:30:01.5', '23:59:59.999']),
  spelt('TIMESTAMP(0)', moments(''), ['TIMESTAMP(3)', 'TIMESTAMP(9)']),
  spelt('TIMESTAMP(3)', moments('.999'), ['TIMESTAMP(6)', 'TIMESTAMP(9)']),
  spelt('TIMESTAMP(6)', moments('.000001'), ['TIMESTAMP(9)']),
  spelt('TIMESTAMP(9)', moments('.999999999')),
  spelt('TIMESTAMP_LTZ(3)', moments('.001'), ['TIMESTAMP_LTZ(9)']),
  spelt('TIMESTAMP_LTZ(9)', moments('.000000001')),
  written('ARRAY<INT>', ['ARRAY[1]', 'ARRAY[2, NULL, 2]', 'ARRAY[CAST(NULL AS INT)]'], ['ARRAY<BIGINT>']),
  written('ARRAY<BIGINT>', ['ARRAY[9223372036854775807]', 'ARRAY[0, NULL]']),
  written('ARRAY<ARRAY<BYTES>>', ["ARRAY[ARRAY[X'ff01', NULL], NULL]", "ARRAY[ARRAY[X'']]"]),
  written('MAP<STRING, FLOAT>', ["MAP['b', 0.1, 'a', NULL]", "MAP['', CAST('NaN' AS FLOAT)]"], ['MAP<STRING, DOUBLE>']),
  written('MAP<STRING, DOUBLE>', ["MAP['z', 0.1]", "MAP['a', CAST('-0.0' AS DOUBLE)]"]),
  written('ROW<n INT, seen TIMESTAMP(9)>', [
    "ROW(1, TIMESTAMP '1969-12-31 23:59:59.999999999')",
    'ROW(CAST(NULL AS INT), CAST(NULL AS TIMESTAMP(9)))',
  ]),
  { name: 'VARIANT', values: documents.map((json) => `PARSE_JSON('${json}')`), wider: [], isScalar: false },
];

export const columnOf = (name: string, type: ColumnType): Column => ({ name, type, values: type.values });

export function widened({ name, values }: Column, wider: string): Column {
  const type = types.find((each) => each.name === wider);
  return { name, type, values: [...values.map((value) => `CAST(${value} AS ${wider})`), ...type.values] };
}

/** A condition on some of the columns, with values that they may hold. */
export function conditionOn(random: Random, columns: readonly Column[], depth = 2): string {
  if (depth > 0 && random.chance(0.35)) {
    const [left, right] = [0, 1].map(() => conditionOn(random, columns, depth - 1));
    return random.pick([`(${left} AND ${right})`, `(${left} OR ${right})`, `NOT (${left})`]);
  }
  const { name, type, values } = random.pick(columns);
  const value = () => random.pick(values);
  const nullTests = [`${name} IS NULL`, `${name} IS NOT NULL`];
  if (type.name === 'VARIANT') {
    const member = (as) => `TRY_VARIANT_GET(${name}, '$.n', '${as}')`;
    return random.pick([
      ...nullTests,
      `${member('bigint')} = 1`,
      `${member('double')} > 1`,
      `${member('string')} = '1'`,
    ]);
  }
  if (!type.isScalar) return random.pick(nullTests);
  return random.pick([
    random.pick(nullTests),
    `${name} = ${value()}`,
    `${name} = ${value()}`,
    `${name} ${random.pick(['<>', '<', '<=', '>', '>='])} ${value()}`,
    `${name} ${random.pick(['IN', 'NOT IN'])} (${value()}, ${value()}, ${value()})`,
    `${name} BETWEEN ${value()} AND ${value()}`,
    /CHAR|STRING/.test(type.name) ? `${name} LIKE 'a%'` : `${name} IS DISTINCT FROM ${value()}`,
  ]);
}

/** A query with `$t` for its table, whose rows do not depend on the order in which that is read. */
export function queryOn(random: Random, columns: readonly Column[]): string {
  const { name, type } = random.pick(columns.filter((column) => column.type.isScalar));
  // Either zero may stand for both.
  const plain = (text) => (/FLOAT|DOUBLE/.test(type.name) ? `${text} + 0` : text);
  const where = `WHERE ${conditionOn(random, columns)}`;
  return random.pick([
    `SELECT * FROM $t ${where}`,
    `SELECT * FROM $t ${where}`,
    `SELECT ${random.pick(columns).name} FROM $t ${where}`,
    `SELECT COUNT(*) FROM $t ${where}`,
    `SELECT COUNT(${name}), COUNT(DISTINCT ${name}), ${plain(`MIN(${name})`)}, ${plain(`MAX(${name})`)} FROM $t ${random.pick([where, ''])}`,
    `SELECT ${plain(name)}, COUNT(*) FROM $t GROUP BY ${name}`,
    `SELECT COUNT(*) FROM (SELECT ${name} FROM $t ${where}) a JOIN (SELECT ${name} FROM $t) b ON a.${name} = b.${name}`,
  ]);
}
