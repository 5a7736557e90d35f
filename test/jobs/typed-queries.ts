// Random queries over columns of every type, with names that collide and change places. None of them can fail.
import type { Random } from '../support/index.js';

const literals = {
  INT: ['0', '1', '2', '3', '-4'],
  BIGINT: ['0', '1', '3', '9007199254740993', '-7'],
  SMALLINT: ['0', '1', '-2'],
  DOUBLE: ['0e0', '-0e0', '1.5e0', '-2.25e0', "'NaN'", "'Infinity'", '1e15', '0.1e0'],
  FLOAT: ['0e0', '1.5e0', '0.1e0', "'NaN'"],
  'DECIMAL(8, 2)': ['0', '1.5', '-2.25', '3', '999.99'],
  STRING: ["''", "'a'", "'A'", "'a '", "'é'", "'🐟'", "'ｚ'", "'null'"],
  'VARCHAR(3)': ["'a'", "'abc'", "''"],
  BOOLEAN: ['TRUE', 'FALSE'],
  DATE: ["'1969-12-31'", "'2024-02-29'", "'2024-03-01'"],
  'TIME(3)': ["'00:00:00'", "'23:59:59.999'"],
  'TIMESTAMP(3)': ["'1969-12-31 23:59:59.999'", "'2024-03-01 00:00:00'", "'2024-03-01 00:59:59.5'"],
  'TIMESTAMP_LTZ(9)': ["'1970-01-01 00:00:00.000000001'", "'2024-03-01 00:00:00'"],
  BYTES: ["X''", "X'00'", "X'ff01'", "X'ff'"],
  'ARRAY<INT>': ['ARRAY[1]', 'ARRAY[1, 1]', 'ARRAY[2, CAST(NULL AS INT), 3]'],
  'MAP<STRING, INT>': ["MAP['a', 1]", "MAP['a', 2, 'b', 1]"],
  'ROW<x INT, y STRING>': ["ROW(1, 'a')", 'ROW(2, CAST(NULL AS STRING))'],
  VARIANT: ["PARSE_JSON('1')", `PARSE_JSON('{"n": 2}')`, "PARSE_JSON('null')"],
};

type Type = keyof typeof literals;
type Column = { sql: string; type: Type };
export type Relation = { sql: string; columns: Column[] };

const types = Object.keys(literals) as Type[];
const numbers = ['INT', 'BIGINT', 'SMALLINT', 'DOUBLE', 'FLOAT', 'DECIMAL(8, 2)'];
const isScalar = ({ type }: Column) => !/^(ARRAY|MAP|ROW|VARIANT)/.test(type);
const names = ['a', 'b', 'c', 'd', 'e', 'id', 'A', '`order`', '`two words`', '`größe`', '`a.b`', '`EXPR$1`'];

export function literal(random: Random, type: Type, nullChance = 0.15): string {
  return `CAST(${random.chance(nullChance) ? 'NULL' : random.pick(literals[type])} AS ${type})`;
}

export interface Source extends Relation {
  definition: string;
  /** Empty for a log table. */
  key: string[];
  required: string[];
}

/** Each has `id` and `a` as INT, so that joins match, and four columns of any type. */
export function sourcesFor(random: Random): Source[] {
  const source = (name: string, key: string[], clauses = '', options = ''): Source => {
    const columns = ['id', 'a', 'b', 'c', 'd', 'e'].map((sql, index) => ({
      sql,
      type: index < 2 ? 'INT' : random.pick(types),
    }));
    const required = [...key, ...(random.chance(0.5) ? ['b'] : [])];
    const declared = columns.map(({ sql, type }) => `${sql} ${type}${required.includes(sql) ? ' NOT NULL' : ''}`);
    if (key.length > 0) declared.push(`PRIMARY KEY (${key}) NOT ENFORCED`);
    const definition = `(${declared}) ${clauses} WITH ('bucket.num' = '${1 + random.below(2)}'${options})`;
    return { sql: name, columns, key, required, definition };
  };
  return [
    source('keyed', ['id'], '', `, 'table.changelog.image' = '${random.pick(['full', 'full', 'wal'])}'`),
    source('paired', ['id', 'a'], random.pick(['', 'PARTITIONED BY (a)']), ", 'bucket.key' = 'id'"),
    source('logged', []),
  ];
}

function condition(random: Random, columns: Column[]): string {
  const column = random.pick(columns);
  if (!isScalar(column) || random.chance(0.2)) return `${column.sql} IS ${random.pick(['NOT', 'NOT', ''])} NULL`;
  const value = () => literal(random, column.type, 0.03);
  const other = random.pick(columns.filter(({ type }) => type === column.type)).sql;
  return random.pick([
    () => `${column.sql} ${random.pick(['<>', '<=', '>=', '>', '='])} ${value()}`,
    () => `${column.sql} IS DISTINCT FROM ${value()}`,
    () => `${column.sql} ${random.pick(['IN', 'NOT IN'])} (${value()}, ${value()})`,
    () => `${column.sql} >= ${other}`,
    () => `(${condition(random, columns)} OR ${condition(random, columns)})`,
  ])();
}

function expression(random: Random, columns: Column[]): Column {
  const { sql, type } = random.pick(columns);
  if (random.chance(0.55)) return { sql, type };
  const ofType: Partial<Record<Type, Column[]>> = {
    INT: [
      { sql: `${sql} % 2`, type },
      { sql: `CAST(${sql} AS BIGINT)`, type: 'BIGINT' },
      { sql: `ARRAY[${sql}, 1]`, type: 'ARRAY<INT>' },
    ],
    DOUBLE: [{ sql: `-(${sql})`, type }],
    'DECIMAL(8, 2)': [{ sql: `CAST(${sql} AS DOUBLE)`, type: 'DOUBLE' }],
    STRING: [
      { sql: `UPPER(${sql})`, type },
      { sql: `CHAR_LENGTH(${sql})`, type: 'INT' },
    ],
    'TIMESTAMP(3)': [{ sql: `CAST(${sql} AS DATE)`, type: 'DATE' }],
    'ARRAY<INT>': [{ sql: `CARDINALITY(${sql})`, type: 'INT' }],
    'MAP<STRING, INT>': [{ sql: `${sql}['a']`, type: 'INT' }],
    'ROW<x INT, y STRING>': [{ sql: `${sql}.y`, type: 'STRING' }],
    VARIANT: [{ sql: `TRY_VARIANT_GET(${sql}, '$.n', 'int')`, type: 'INT' }],
  };
  const constant = random.pick(types);
  return random.pick([
    ...(ofType[type] ?? []),
    { sql: `COALESCE(${sql}, ${literal(random, type, 0)})`, type },
    { sql: `CASE WHEN ${condition(random, columns)} THEN ${sql} END`, type },
    { sql: `(${condition(random, columns)})`, type: 'BOOLEAN' },
    { sql: literal(random, constant), type: constant },
  ]);
}

const some = <T>(random: Random, most: number, make: () => T): T[] =>
  Array.from({ length: 1 + random.below(most) }, make);

/** A SELECT of these items. Names are drawn afresh, so a column often takes the name of its neighbour. */
function select(random: Random, items: Column[], rest: string, distinct = ''): Relation {
  const free = random.shuffled(names).sort((left, right) => Number(left.length > 2) - Number(right.length > 2));
  const aliases = (random.chance(0.7) ? free : random.shuffled(free)).slice(0, items.length);
  return {
    sql: `SELECT ${distinct}${items.map(({ sql }, index) => `${sql} AS ${aliases[index]}`).join(', ')} ${rest}`,
    columns: items.map(({ type }, index) => ({ sql: aliases[index], type })),
  };
}

/** Its columns as they are, which leaves the optimizer a projection that only renames, or any expressions of them. */
const itemsOf = (random: Random, columns: Column[]): Column[] =>
  random.chance(0.45) ? columns.slice(0, names.length) : some(random, 4, () => expression(random, columns));

const clause = (random: Random, word: string, columns: Column[]) =>
  random.chance(0.5) ? ` ${word} ${condition(random, columns)}` : '';

function aggregateCall(random: Random, columns: Column[]): Column {
  const column = random.pick(columns);
  const { sql, type } = column;
  const filter = random.chance(0.2) ? ` FILTER (WHERE ${condition(random, columns)})` : '';
  const calls: Column[] = [
    { sql: `COUNT(*)${filter}`, type: 'BIGINT' },
    { sql: `COUNT(${sql})${filter}`, type: 'BIGINT' },
  ];
  if (isScalar(column)) {
    calls.push({ sql: `${random.pick(['MIN', 'MAX'])}(${sql})${filter}`, type });
    calls.push({ sql: `COUNT(DISTINCT ${sql})${filter}`, type: 'BIGINT' });
  }
  if (numbers.includes(type)) {
    const call = `${random.pick(['SUM', 'AVG'])}(${random.pick(['', '', 'DISTINCT '])}${sql})${filter}`;
    calls.push({ sql: `CAST(${call} AS DOUBLE)`, type: 'DOUBLE' });
  }
  if (type === 'BOOLEAN') calls.push({ sql: `${random.pick(['BOOL_AND', 'BOOL_OR'])}(${sql})${filter}`, type });
  if (type === 'INT') calls.push({ sql: `ARRAY_AGG(${sql} ORDER BY ${sql})`, type: 'ARRAY<INT>' });
  if (type === 'STRING') calls.push({ sql: `LISTAGG(${sql}, ',' ORDER BY ${sql} DESC)`, type });
  return random.pick(calls.reverse().slice(0, 4));
}

type From = (alias: string) => Relation;
type Form = (random: Random, from: From) => Relation | undefined;

const filtered: Form = (random, from) => {
  const { sql, columns } = from('t');
  return select(random, itemsOf(random, columns), `FROM ${sql}${clause(random, 'WHERE', columns)}`);
};

const distinct: Form = (random, from) => {
  const { sql, columns } = from('t');
  const items = itemsOf(random, columns).filter(({ type }) => !/^(MAP|VARIANT)/.test(type));
  return items.length > 0 ? select(random, items, `FROM ${sql}`, 'DISTINCT ') : undefined;
};

const grouped: Form = (random, from) => {
  const { sql, columns } = from('t');
  const keys = random.shuffled(columns.filter(isScalar)).slice(0, random.below(3));
  const items = [...keys, ...some(random, 3, () => aggregateCall(random, columns))];
  const list = keys.map((key) => key.sql).join(', ');
  const grouping =
    keys.length > 0 ? ` GROUP BY ${random.pick([list, list, list, `ROLLUP (${list})`, `CUBE (${list})`])}` : '';
  const rest = `FROM ${sql}${clause(random, 'WHERE', columns)}${grouping}${clause(random, 'HAVING', items)}`;
  return select(random, random.chance(0.7) ? items : random.shuffled(items), rest);
};

const joined: Form = (random, from) => {
  const [left, right] = [from('l'), from('r')];
  const pairs = left.columns
    .filter(isScalar)
    .flatMap((one) => right.columns.filter(({ type }) => type === one.type).map((other) => [one.sql, other.sql]));
  if (pairs.length === 0) return undefined;
  const columns = [...left.columns, ...right.columns];
  const equal = (random.chance(0.5) ? pairs[0] : random.pick(pairs)).join(
    random.pick([' = ', ' = ', ' IS NOT DISTINCT FROM ']),
  );
  const join = `${random.pick(['INNER', 'LEFT', 'RIGHT', 'FULL'])} JOIN ${right.sql} ON ${equal}`;
  const residual = random.chance(0.3) ? ` AND ${condition(random, columns)}` : '';
  return select(
    random,
    itemsOf(random, columns),
    `FROM ${left.sql} ${join}${residual}${clause(random, 'WHERE', columns)}`,
  );
};

/** It orders by every column that it shows, so ties do not matter. */
const ranked: Form = (random, from) => {
  const { sql, columns } = from('t');
  const shown = columns.filter(isScalar).slice(0, 5);
  if (shown.length === 0) return undefined;
  const order = random
    .shuffled(shown)
    .map((column) => `${column.sql}${random.pick(['', ' DESC', ' NULLS LAST', ' DESC NULLS FIRST'])}`);
  if (random.chance(0.3))
    return select(random, shown, `FROM ${sql} ORDER BY ${order} LIMIT 3 OFFSET ${random.below(2)}`);
  const number = `ROW_NUMBER() OVER (PARTITION BY ${random.pick(shown).sql} ORDER BY ${order})`;
  const items = random.chance(0.5) ? shown : [...shown, { sql: number, type: 'BIGINT' }];
  return select(random, items, `FROM ${sql} QUALIFY ${number} ${random.pick(['= 1', '<= 2'])}`);
};

const combined: Form = (random, from) => {
  const [left, right] = [from('l'), from('r')];
  const items = itemsOf(random, left.columns).filter(isScalar);
  if (items.length === 0) return undefined;
  const twins = items.map(({ type }) => {
    const fitting = right.columns.filter((column) => column.type === type);
    return fitting.length > 0 ? random.pick(fitting) : { sql: literal(random, type), type };
  });
  const [first, second] = [select(random, items, `FROM ${left.sql}`), select(random, twins, `FROM ${right.sql}`)];
  return { ...first, sql: `${first.sql} ${random.pick(['UNION ALL', 'UNION', 'INTERSECT', 'EXCEPT'])} ${second.sql}` };
};

const unnested: Form = (random, from) => {
  const { sql, columns } = from('t');
  const [array, number] = ['ARRAY<INT>', 'INT'].map((wanted) => columns.find(({ type }) => type === wanted)?.sql);
  if (!array && !number) return undefined;
  const all = [...columns, { sql: 'u.item', type: 'INT' }];
  const join = `CROSS JOIN UNNEST(${array ?? `ARRAY[${number}, 1]`}) AS u (item)`;
  return select(random, itemsOf(random, all), `FROM ${sql} ${join}${clause(random, 'WHERE', all)}`);
};

const nested: Form = (random, from) => {
  const [outer, inner] = [from('t'), from('s')];
  const column = random.pick(outer.columns);
  const twin = isScalar(column) && inner.columns.find(({ type }) => type === column.type);
  const test = random.pick([
    `${random.pick(['', 'NOT '])}EXISTS (SELECT 1 FROM ${inner.sql} WHERE ${condition(random, inner.columns)})`,
    ...(twin
      ? [
          `${column.sql} ${random.pick(['IN', 'NOT IN'])} (SELECT ${twin.sql} FROM ${inner.sql})`,
          `${column.sql} < (SELECT MAX(${twin.sql}) FROM ${inner.sql})`,
        ]
      : []),
  ]);
  return select(random, itemsOf(random, outer.columns), `FROM ${outer.sql} WHERE ${test}`);
};

const forms = [
  filtered,
  filtered,
  distinct,
  grouped,
  grouped,
  grouped,
  joined,
  joined,
  ranked,
  ranked,
  combined,
  unnested,
  nested,
];

export function queryOver(random: Random, sources: Relation[], depth = random.pick([1, 1, 2, 2, 3])): Relation {
  const from: From = (alias) => {
    const isNested = depth > 1 && random.chance(0.6);
    const { sql, columns } = isNested ? queryOver(random, sources, depth - 1) : random.pick(sources);
    return {
      sql: `${isNested ? `(${sql})` : sql} ${alias}`,
      columns: columns.map((column) => ({ ...column, sql: `${alias}.${column.sql}` })),
    };
  };
  for (;;) {
    const query = random.pick(forms)(random, from);
    if (query) return query;
  }
}

/** A query with the same columns and key, and other rows. */
export function narrowed(random: Random, { sql, columns }: Relation): Relation {
  return { sql: `SELECT * FROM (${sql}) WHERE ${condition(random, columns)}`, columns };
}
