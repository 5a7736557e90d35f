import { setTimeout as sleep } from 'node:timers/promises';
import { columnOf, conditionOn, types, widened } from './columns.js';
import type { Pair } from './pair.js';

interface Step {
  readonly weight: number;
  /** Always, by default. */
  when?(pair: Pair): boolean;
  run(pair: Pair): Promise<unknown>;
}

const set = (pair, option, value) => pair.sql(`ALTER TABLE t SET ('${option}' = '${value}')`);
const names = (columns) => columns.map(({ name }) => name).join(', ');
const isKeyed = ({ shape }) => shape.isKeyed;
const isSpelt = ({ partition }) => partition[0]?.type.texts !== undefined;

/** A statement of the lake turns tiering on. */
async function lake(pair, statement) {
  await pair.sql(statement);
  pair.isTiered = pair.hasBeenTiered = true;
}

/** False if it is refused, which leaves the table as it was: earlier snapshots may rely on other deletion vectors. */
async function fastForward(pair, branch) {
  try {
    await pair.sql(`CALL sys.fast_forward('t', '${branch}')`);
    return true;
  } catch (error) {
    if (/has another 'deletion-vectors.enabled' than earlier snapshots/.test(error.message)) return false;
    throw error;
  }
}

/** The lake and the buckets then have exactly these rows. */
async function become(pair, ...queries) {
  pair.twin = await pair.copy(...queries);
  pair.hasExpired = false;
}

async function alterColumns(pair, alteration, columns) {
  for (const table of ['t', pair.twin, ...pair.tags.map(({ copy }) => copy)])
    await pair.sql(`ALTER TABLE ${table} ${alteration}`);
  pair.columns = columns;
}

/** One value of the first partition column. */
function somePartition({ random, partition: [column] }) {
  const place = random.below(column.values.length);
  return { column, spec: `PARTITION (${column.name} = ${column.type.texts[place]})`, value: column.values[place] };
}

/** The rows of `table` in the partitions that `other` has no rows for. */
function outside({ partition }, table, other) {
  if (partition.length === 0) return `SELECT a.* FROM ${table} a, (SELECT COUNT(*) AS n FROM ${other}) b WHERE b.n = 0`;
  const same = partition.map(({ name }) => `a.${name} = b.${name}`);
  const others = `(SELECT DISTINCT ${names(partition)} FROM ${other}) b`;
  return `SELECT a.* FROM ${table} a LEFT JOIN ${others} ON ${same.join(' AND ')} WHERE b.${partition[0].name} IS NULL`;
}

/** A branch, empty or from a tag, with some rows of its own, and its twin. */
async function branchOff(pair) {
  const tag = pair.random.chance(0.6) ? pair.random.pick(pair.tags) : undefined;
  const branch = pair.name('b');
  const table = `\`t$branch_${branch}\``;
  const rows = pair.rows();
  await lake(pair, `CALL sys.create_branch('t', '${branch}'${tag ? `, '${tag.name}'` : ''})`);
  await pair.sql(`INSERT INTO ${table} ${rows}`);
  const copy = await pair.copy(...(tag ? [`SELECT * FROM ${tag.copy}`] : []), rows);
  await pair.compare(table, copy, 1);
  return { branch, copy };
}

export const steps: Record<string, Step> = {
  insert: { weight: 10, run: (pair) => pair.both(`INSERT INTO $t ${pair.rows()}`) },
  'insert some columns': {
    weight: 2,
    run: (pair) => {
      const columns = pair.columns.filter((_, index) => index < pair.fixed || pair.random.chance(0.5));
      return pair.both(`INSERT INTO $t (${names(columns)}) ${pair.rows(columns)}`);
    },
  },
  delete: {
    weight: 4,
    when: isKeyed,
    run: (pair) => pair.both(`DELETE FROM $t WHERE ${conditionOn(pair.random, pair.columns)}`),
  },
  update: {
    weight: 3,
    when: isKeyed,
    run: (pair) => {
      const { name, values } = pair.random.pick(pair.columns.slice(pair.fixed));
      return pair.both(
        `UPDATE $t SET ${name} = ${pair.random.pick(values)} WHERE ${conditionOn(pair.random, pair.columns)}`,
      );
    },
  },

  tier: {
    weight: 8,
    run: async (pair) => {
      await lake(pair, "CALL sys.tier('t')");
      if (!pair.hasExpired) await pair.compare('`t$lake`', pair.twin, 1);
    },
  },
  'filter each column': {
    weight: 3,
    run: async (pair) => {
      await lake(pair, "CALL sys.tier('t')");
      const count = (column) =>
        `SELECT '${column.name}', COUNT(*) FROM $t WHERE ${conditionOn(pair.random, [column], 0)}`;
      await pair.agree([[...pair.columns, ...pair.columns].map(count).join(' UNION ALL ')]);
    },
  },
  compact: {
    weight: 3,
    run: (pair) => {
      const by = names(pair.columns.filter(({ type }) => type.isScalar).slice(-2));
      const sorts = isKeyed(pair)
        ? []
        : ['order', 'zorder'].map((curve) => `order_strategy => '${curve}', order_by => '${by}'`);
      const how = pair.random.pick(["compact_strategy => 'full'", "compact_strategy => 'minor'", ...sorts]);
      return lake(pair, `CALL sys.compact(\`table\` => 't', ${how})`);
    },
  },
  'expire snapshots': { weight: 1, run: (pair) => lake(pair, "CALL sys.expire_snapshots('t', 1)") },
  'trim the log': {
    weight: 2,
    when: (pair) => pair.isTiered || isKeyed(pair),
    run: async (pair) => {
      await set(pair, 'table.log.ttl', '1ms');
      await pair.sql("CALL sys.maintain('t')");
      await set(pair, 'table.log.ttl', '0');
      pair.isTrimmed = !isKeyed(pair);
    },
  },
  'expire the rows': {
    weight: 1,
    when: isKeyed,
    run: async (pair) => {
      await set(pair, 'table.row.ttl', '1ms');
      await sleep(5);
      if (pair.random.chance(0.5)) await pair.sql("CALL sys.maintain('t')");
      await become(pair);
      pair.hasExpired = true;
      await pair.compare();
      await pair.sql("ALTER TABLE t RESET ('table.row.ttl')");
    },
  },

  'add a column': {
    weight: 2,
    run: (pair) => {
      const column = columnOf(pair.name('v'), pair.random.pick(types));
      return alterColumns(pair, `ADD ${column.name} ${column.type.name}`, [...pair.columns, column]);
    },
  },
  'drop a column': {
    weight: 1,
    when: ({ columns, fixed }) => columns.length > fixed + 1,
    run: async (pair) => {
      const { name } = pair.random.pick(pair.columns.slice(pair.fixed));
      await alterColumns(
        pair,
        `DROP ${name}`,
        pair.columns.filter((column) => column.name !== name),
      );
      const namesake = columnOf(name, pair.random.pick(types));
      if (pair.random.chance(0.5))
        await alterColumns(pair, `ADD ${name} ${namesake.type.name}`, [...pair.columns, namesake]);
    },
  },
  'rename a column': {
    weight: 1,
    run: async (pair) => {
      const column = pair.random.pick(pair.columns);
      const name = pair.name('r');
      await alterColumns(pair, `RENAME ${column.name} TO ${name}`, pair.columns);
      Object.assign(column, { name });
    },
  },
  'widen a column': {
    weight: 3,
    when: ({ columns, fixed }) => columns.slice(fixed).some(({ type }) => type.wider.length > 0),
    run: (pair) => {
      const column = pair.random.pick(pair.columns.slice(pair.fixed).filter(({ type }) => type.wider.length > 0));
      const wider = widened(column, pair.random.pick(column.type.wider));
      return alterColumns(
        pair,
        `MODIFY ${column.name} ${wider.type.name}`,
        pair.columns.with(pair.columns.indexOf(column), wider),
      );
    },
  },
  'set an option': {
    weight: 3,
    run: (pair) => {
      const [option, ...values] = pair.random.pick([
        ['deletion-vectors.enabled', true, false],
        ['deletion-vectors.enabled', true, false],
        ['table.datalake.auto-compaction', true, false],
        ['table.datalake.freshness', '200ms', '1d'],
        ['variant.inferShreddingSchema', true, false],
      ]);
      return set(pair, option, pair.random.pick(values));
    },
  },
  'turn tiering off': {
    weight: 3,
    when: ({ isTiered, isTrimmed }) => isTiered && !isTrimmed,
    run: async (pair) => {
      // The lake must first have followed a change of the bucket count.
      if (pair.rescales > 0) await pair.sql("CALL sys.tier('t')");
      await set(pair, 'table.datalake.enabled', false);
      pair.isTiered = false;
    },
  },
  'turn tiering on': {
    weight: 4,
    when: ({ isTiered }) => !isTiered,
    run: (pair) => lake(pair, "ALTER TABLE t SET ('table.datalake.enabled' = 'true')"),
  },
  rescale: {
    weight: 2,
    when: (pair) => pair.rescales < 4 && (pair.isTiered || !pair.hasBeenTiered || isKeyed(pair)),
    run: (pair) => {
      pair.rescales++;
      return set(pair, 'bucket.num', 1 + pair.random.below(4));
    },
  },

  overwrite: {
    weight: 4,
    run: async (pair) => {
      const rows = pair.rows();
      await lake(pair, `INSERT OVERWRITE t ${rows}`);
      const fresh = await pair.copy(rows);
      pair.twin = await pair.copy(outside(pair, pair.twin, fresh), rows);
      if (!pair.shape.isPartitioned) pair.isTrimmed = pair.hasExpired = false;
    },
  },
  'overwrite a partition': {
    weight: 2,
    when: isSpelt,
    run: async (pair) => {
      const { column, spec, value } = somePartition(pair);
      const fresh = await pair.copy(pair.rows(pair.columns, new Map([[column, value]])));
      const some = `FROM ${fresh} WHERE ${conditionOn(pair.random, pair.columns)}`;
      const rest = names(pair.columns.filter((each) => each !== column));
      await lake(
        pair,
        `INSERT OVERWRITE t /*+ OPTIONS('dynamic-partition-overwrite' = 'false') */ ${spec} SELECT ${rest} ${some}`,
      );
      await pair.sql(`ALTER TABLE ${pair.twin} DROP IF EXISTS ${spec}; INSERT INTO ${pair.twin} SELECT * ${some}`);
    },
  },
  'drop a partition': {
    weight: 3,
    when: isSpelt,
    run: (pair) => pair.both(`ALTER TABLE $t DROP IF EXISTS ${somePartition(pair).spec}`),
  },
  truncate: {
    weight: 1,
    when: (pair) => pair.isTiered || isKeyed(pair),
    run: async (pair) => {
      await pair.sql('TRUNCATE TABLE t');
      pair.twin = await pair.copy();
      if (pair.isTiered) pair.isTrimmed = pair.hasExpired = false;
    },
  },

  tag: {
    weight: 4,
    when: ({ hasExpired, tags }) => !hasExpired && tags.length < 3,
    run: async (pair) => {
      const name = pair.name('tag');
      await lake(pair, `CALL sys.create_tag('t', '${name}')`);
      pair.tags.push({ name, copy: await pair.copy(`SELECT * FROM ${pair.twin}`) });
    },
  },
  'read a tag': {
    weight: 3,
    when: ({ tags }) => tags.length > 0,
    run: (pair) => {
      const { name, copy } = pair.random.pick(pair.tags);
      return pair.compare(`t VERSION AS OF '${name}'`, copy);
    },
  },
  'roll back': {
    weight: 4,
    when: ({ tags }) => tags.length > 0,
    run: async (pair) => {
      pair.tags.length = 1 + pair.random.below(pair.tags.length);
      const { name, copy } = pair.tags.at(-1);
      await lake(pair, `CALL sys.rollback_to('t', '${name}')`);
      await become(pair, `SELECT * FROM ${copy}`);
    },
  },
  'fast-forward': {
    weight: 1,
    run: async (pair) => {
      const { branch, copy } = await branchOff(pair);
      const isTaken = await fastForward(pair, branch);
      await pair.sql(`CALL sys.delete_branch('t', '${branch}')`);
      if (!isTaken) return;
      await become(pair, `SELECT * FROM ${copy}`);
      pair.tags = [];
    },
  },
  'fall back': {
    weight: 2,
    run: async (pair) => {
      const { branch, copy } = await branchOff(pair);
      await set(pair, 'scan.fallback-branch', branch);
      const [column] = pair.partition;
      if (isKeyed(pair))
        await pair.both(`DELETE FROM $t ${column ? `WHERE ${column.name} = ${pair.random.pick(column.values)}` : ''}`);
      await pair.compare('t', await pair.copy(`SELECT * FROM ${pair.twin}`, outside(pair, copy, pair.twin)));
      await pair.sql(`ALTER TABLE t RESET ('scan.fallback-branch'); CALL sys.delete_branch('t', '${branch}')`);
    },
  },

  'read the log': {
    weight: 2,
    when: (pair) => !isKeyed(pair) && !pair.isTrimmed,
    run: (pair) => pair.compare(`(SELECT ${names(pair.columns)} FROM \`t$changelog\`)`, pair.twin, 0),
  },
  'start a job': {
    weight: 1,
    run: async (pair) => {
      const view = pair.name('view');
      await pair.sql(`CREATE MATERIALIZED VIEW ${view} AS SELECT * FROM t; CALL sys.sync()`);
      await pair.compare(view, pair.twin, 0);
      await pair.sql(`DROP MATERIALIZED VIEW ${view}`);
    },
  },
};
