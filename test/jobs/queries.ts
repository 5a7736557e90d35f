// Random queries over the tables below. Every relation has the INT columns k, g, v and w, so any can feed any other.
import type { Random } from '../support/index.js';

export function tablesFor(random: Random) {
  const buckets = () => `'bucket.num' = '${random.pick([1, 2, 2, 3, 4])}'`;
  return {
    parents: `(k INT PRIMARY KEY, g INT, v INT, w INT) WITH (${buckets()})`,
    children: `(k INT, g INT, v INT, w INT, PRIMARY KEY (k, g) NOT ENFORCED) WITH ('bucket.key' = 'k', ${buckets()})`,
    strays: `(k INT, g INT PRIMARY KEY, v INT, w INT) WITH (${buckets()}, 'table.changelog.image' = '${random.pick(['full', 'wal'])}')`,
    parted: `(k INT, g INT, v INT, w INT, PRIMARY KEY (k, g) NOT ENFORCED) PARTITIONED BY (g) WITH (${buckets()})`,
    events: `(k INT, g INT, v INT, w INT) WITH (${buckets()})`,
  };
}

/** Never changes, so a lookup gives the same at any time. */
export const dimension = `
  CREATE TABLE fixed (k INT, g INT, v INT, PRIMARY KEY (k, g) NOT ENFORCED) WITH ('bucket.key' = 'k', 'bucket.num' = '2');
  INSERT INTO fixed VALUES (0, 0, 5), (0, 1, 6), (1, 1, 7), (3, 0, NULL), (3, 2, 1), (3, 3, 2)`;

const tables = ['parents', 'parents', 'children', 'children', 'strays', 'parted', 'events'];

const calls = [
  'COUNT(*)',
  'COUNT(v)',
  'SUM(v)',
  'AVG(w)',
  'MIN(v)',
  'MAX(w)',
  'COUNT(DISTINCT v)',
  'SUM(DISTINCT w)',
  'SUM(v) FILTER (WHERE w > 3)',
  'SUM(v / 4e0) * 4',
  'RB_CARDINALITY(RB_BUILD_AGG(ABS(v)))',
  'RB_CARDINALITY(RB_OR_AGG(RB_BUILD(ARRAY[ABS(v), ABS(w)])))',
  'CHAR_LENGTH(LISTAGG(CAST(v AS STRING)))',
];

function join(random: Random, from: () => string): string {
  const type = random.pick(['INNER', 'LEFT', 'RIGHT', 'FULL']);
  const on = random.pick([
    'a.k = b.k',
    'a.k = b.k',
    'a.k = b.k',
    'a.k = b.k AND a.g = b.g',
    'a.k = b.g',
    'a.v = b.k',
    'a.v IS NOT DISTINCT FROM b.w',
  ]);
  const residual = random.pick(['', '', '', ' AND a.v <= b.v', ' AND b.w > 2', ' AND a.w <> 1']);
  const columns = random.pick([
    'a.k, a.g, b.g AS v, a.v + b.v AS w',
    'b.k, b.g, a.v, b.w',
    'a.k, a.g, a.v, b.w',
    'COALESCE(a.k, b.k) AS k, a.g, b.v, a.w',
  ]);
  return `SELECT ${columns} FROM ${from()} a ${type} JOIN ${from()} b ON ${on}${residual}`;
}

function aggregate(random: Random, from: () => string): string {
  const [v, w] = [0, 1].map(() => `CAST(${random.pick(calls)} AS INT)`);
  const [keys, grouping] = random.pick([
    ['k, 0 AS g', 'GROUP BY k'],
    ['k, 0 AS g', 'GROUP BY k HAVING COUNT(*) > 1'],
    ['k, g', 'GROUP BY k, g'],
    ['k, g', 'GROUP BY ROLLUP (k, g)'],
    ['g % 2 AS k, 1 AS g', 'GROUP BY g % 2'],
    ['0 AS k, 0 AS g', ''],
  ]);
  return `SELECT ${keys}, ${v} AS v, ${w} AS w FROM ${from()} t ${grouping}`;
}

function top(random: Random, from: () => string): string {
  const order = `v ${random.pick(['ASC', 'DESC'])}, w, g DESC, k`;
  if (random.chance(0.2)) return `SELECT * FROM ${from()} t ORDER BY ${order} LIMIT 3 OFFSET ${random.below(2)}`;
  const numbered = `SELECT *, ROW_NUMBER() OVER (PARTITION BY ${random.pick(['k', 'g', 'w'])} ORDER BY ${order}) AS n FROM ${from()} t`;
  return `SELECT k, ${random.pick(['g', 'CAST(n AS INT) AS g'])}, v, w FROM (${numbered}) WHERE ${random.pick(['n = 1', 'n <= 2', 'n < 4'])}`;
}

function lookup(random: Random, from: () => string): string {
  const on = random.pick(['a.k = d.k', 'a.k = d.k AND a.g = d.g', 'a.v = d.k AND d.v > a.w']);
  const type = random.pick(['INNER', 'LEFT']);
  return `SELECT a.k, a.g, d.v, d.g AS w FROM ${from()} a ${type} JOIN fixed FOR SYSTEM_TIME AS OF PROCTIME() d ON ${on}`;
}

/** Tables that are bucketed on k, which need no copy however many there are. */
function chain(random: Random): string {
  const table = () => random.pick(['parents', 'parents', 'children', 'parted']);
  const type = () => random.pick(['INNER', 'LEFT', 'LEFT', 'RIGHT', 'FULL']);
  const more = (alias) => random.pick(['', '', ` AND a.v <= ${alias}.v`, ` AND a.g = ${alias}.g`]);
  const joined = (alias, to) => `${type()} JOIN ${table()} ${alias} ON ${random.pick(to)}.k = ${alias}.k${more(alias)}`;
  const fourth = random.chance(0.3) ? joined('d', ['a', 'c']) : '';
  const last = fourth ? 'd' : 'c';
  const columns = random.pick([`a.k, a.g, b.g AS v, ${last}.g AS w`, `a.k, a.g, b.v, ${last}.w`]);
  return `SELECT ${columns} FROM ${table()} a ${joined('b', ['a'])} ${joined('c', ['a', 'b'])} ${fourth}`;
}

const forms = [
  chain,
  chain,
  join,
  join,
  join,
  join,
  aggregate,
  aggregate,
  top,
  lookup,
  (random, from) =>
    `SELECT k, g, v + 1 AS v, w FROM ${from()} t WHERE ${random.pick(['v > 2', 'w IS NOT NULL', '(k + v) % 2 = 0'])}`,
  (random, from) =>
    `SELECT * FROM ${from()} t ${random.pick(['UNION ALL', 'UNION', 'EXCEPT'])} SELECT * FROM ${from()} t`,
  (_, from) => `SELECT k, g, item AS v, w FROM ${from()} t CROSS JOIN UNNEST(ARRAY[v, w]) AS u (item)`,
  (random, from) =>
    `SELECT * FROM ${from()} t WHERE ${random.pick(['k IN (SELECT v', 'v >= (SELECT AVG(w)'])} FROM ${from()} s)`,
];

function relation(random: Random, depth: number): string {
  const from = () => (depth > 1 && random.chance(0.55) ? `(${relation(random, depth - 1)})` : random.pick(tables));
  return random.pick(forms)(random, from);
}

/** The statements that start a job into the table `name`, and two queries that must then agree. */
export function caseFor(random: Random, name: string): { start: string; actual: string; expected: string } {
  const query = relation(random, random.pick([1, 2, 2, 3]));
  const table = (columns, options) => `CREATE TABLE ${name} (${columns}) WITH ('bucket.num' = '2'${options})`;
  const kind = random.below(10);
  if (kind < 6)
    return { start: `CREATE MATERIALIZED VIEW ${name} AS ${query}`, actual: `SELECT * FROM ${name}`, expected: query };
  const grouped = `SELECT COALESCE(k, -1), COUNT(*), SUM(COALESCE(v, 0)) FROM (${query}) GROUP BY COALESCE(k, -1)`;
  if (kind < 8) {
    const sums = table(
      'k INT PRIMARY KEY, n BIGINT, v BIGINT',
      ", 'merge-engine' = 'aggregation', 'fields.default-aggregate-function' = 'sum'",
    );
    const rows = kind === 6 ? grouped : `SELECT COALESCE(k, -1), 1, COALESCE(v, 0) FROM (${query})`;
    return {
      start: `${sums}; INSERT INTO ${name} ${rows}`,
      actual: `SELECT * FROM ${name} WHERE n <> 0 OR v <> 0`,
      expected: grouped,
    };
  }
  // One row for each g, whose k and so whose actor changes.
  const moving = `SELECT a.g, b.v, a.w FROM strays a ${random.pick(['', 'LEFT'])} JOIN (SELECT k, MAX(v) AS v FROM (${query}) GROUP BY k) b ON a.k = b.k`;
  const latest = table('g INT PRIMARY KEY, v INT, w INT', kind === 8 ? '' : ", 'merge-engine' = 'partial-update'");
  return { start: `${latest}; INSERT INTO ${name} ${moving}`, actual: `SELECT * FROM ${name}`, expected: moving };
}
