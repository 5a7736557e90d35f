// Any generated query, as a view, has the names, types and rows that it has in batch. `npm run test:views` runs this long.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { stringifyJson } from '@millrace/model';
import { startTestCluster } from '../support/cluster.js';
import { seededRandom } from '../support/index.js';
import { seedsOf } from '../support/seeds.js';
import { literal, narrowed, queryOver, sourcesFor } from './typed-queries.js';

const viewsPerRound = 10;

const cluster = await startTestCluster();
after(() => cluster.stop());

function change(random, { sql: table, columns, key, required }) {
  if (key.length > 0 && random.chance(0.25))
    return `DELETE FROM ${table} WHERE ${random.pick(key)} = ${random.below(4)}`;
  const row = () => `(${columns.map(({ sql, type }) => literal(random, type, required.includes(sql) ? 0 : 0.15))})`;
  return `INSERT INTO ${table} VALUES ${Array.from({ length: 1 + random.below(key.length > 0 ? 4 : 2) }, row)}`;
}

/** The two zeros of a double are one value to SQL, so either may stand for their group. */
const textOf = (row) => stringifyJson(row).replace(/-0(\.0)?(?=[,\]])/g, '0');

/** Only a table says which of its columns cannot be NULL. */
const shapeOf = ({ columns, rows }) => ({
  columns: columns.map(({ name, type }) => `${name} ${type.replace(/ NOT NULL$/, '')}`),
  rows: rows.map(textOf).sort(),
});

async function round(seed) {
  const random = seededRandom(seed);
  const database = `views_${seed}`;
  const run = (text) =>
    cluster.client.sql(text, { database }).catch((error) => {
      throw Object.assign(error, { message: `${error.message}\n${text}` });
    });
  const sources = sourcesFor(random);
  const churn = (count) => run(Array.from({ length: count }, () => change(random, random.pick(sources))).join(';\n'));
  /** In the order of their creation. Some read earlier ones. */
  const views = new Map();
  const compare = async () => {
    await run('CALL sys.sync()');
    for (const [name, { sql }] of views) {
      const [actual, expected] = (await Promise.all([run(`SELECT * FROM ${name}`), run(sql)])).map(shapeOf);
      const tables = sources.map((source) => `CREATE TABLE ${source.sql} ${source.definition}`).join('\n');
      const [got, wanted] = [actual, expected].map((shape) => JSON.stringify(shape));
      assert.equal(got, wanted, `${tables}\n${name}: ${sql}\ngot    ${got}\nwanted ${wanted}`);
    }
  };

  await cluster.sql(`CREATE DATABASE ${database}`);
  await run(sources.map(({ sql, definition }) => `CREATE TABLE ${sql} ${definition}`).join(';'));
  await churn(10);
  for (let index = 0; index < viewsPerRound; index++) {
    const earlier = [...views].map(([sql, { columns }]) => ({ sql, columns }));
    const query = queryOver(random, index % 3 === 2 ? earlier : sources);
    await run(`CREATE MATERIALIZED VIEW v${index} AS ${query.sql}`);
    views.set(`v${index}`, query);
  }
  await churn(20);
  await compare();
  for (const [name, old] of random.shuffled([...views]).slice(0, 4)) {
    const isRead = [...views.values()].some(({ sql }) => sql.includes(` ${name} `));
    const query = isRead || random.chance(0.5) ? narrowed(random, old) : queryOver(random, sources);
    const replace = run(`CREATE OR REPLACE MATERIALIZED VIEW ${name} AS ${query.sql}`).then(
      () => views.set(name, query),
      // The jobs that read a log table, or one whose key changes, cannot be given a difference.
      (error) => assert.ok(isRead && /log table|its key changes/.test(error.message), error),
    );
    await Promise.all([replace, churn(4)]);
  }
  await churn(10);
  await compare();
  assert.deepEqual(
    (await run(`SHOW JOBS FROM ${database}`)).rows.filter((job) => job[7] > 0),
    [],
  );
}

for (const seed of seedsOf([1])) {
  test(`views agree with batch, seed ${seed}`, (t) => {
    t.after(() => cluster.sql(`DROP DATABASE IF EXISTS views_${seed} CASCADE`));
    return round(seed);
  });
}
